"""The steps of `register`. Poses here are between the centred frames of two views."""
