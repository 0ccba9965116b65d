"""The paper: the affinity matrix, projected gradient ascent, and rounding."""
