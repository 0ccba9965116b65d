# A scan that loop closure has kept: a vertex of the pose graph. Closures refer to its id.

std_msgs/Header header  # the odometry's frame, the scan's stamp
uint32 session          # rises with each reset, after which the ids begin again
uint64 id               # the scan's number among the clouds received in this session, from 0

geometry_msgs/Pose pose  # of the LiDAR, by odometry

# Of the odometry's step from the keyframe before; zero for the first. It is diagonal, over x, y, z
# and the three rotations, and the same along any axes.
float64[36] step_covariance
