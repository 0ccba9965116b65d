/**:
  ros__parameters:
    autostart: true
