# Two keyframes that show one place. It is sent once, after both of them.

std_msgs/Header header  # the LiDAR's frame, the source's stamp
uint32 session          # as in Keyframe

uint64 source_id  # the later keyframe
uint64 target_id  # the earlier one
builtin_interfaces/Time source_stamp
builtin_interfaces/Time target_stamp

# The pose of the LiDAR at the source, in the LiDAR's frame at the target.
geometry_msgs/Transform transform

# Row-major, over x, y, z and the rotations about the target's x, y and z axes.
float64[36] covariance
