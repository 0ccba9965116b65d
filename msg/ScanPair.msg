# Two clouds to register, in metres, with fields x, y and z.

uint64 id  # comes back in the Registration
sensor_msgs/PointCloud2 source
sensor_msgs/PointCloud2 target

# Optional: a rough pose of the source in the target's frame, to settle a tie.
geometry_msgs/Transform[<=1] guess
