# LiDAR calibration by clipper_ros: the pose of each sensor's frame in target_frame.
# Metres, and radians about the fixed axes as in URDF.
format_version: 1
target_frame: top
sensors:
  left:
    x: 5.142486
    y: 1.525051
    z: -0.000621
    roll: 0.010922
    pitch: -0.01846
    yaw: -1.799826
    quality:
      scenes: 1
      spread_m: null
      spread_rad: null
      via: []
