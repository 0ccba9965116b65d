# What one view holds, in metres in header.frame_id. Any of the arrays may be empty.

std_msgs/Header header
geometry_msgs/Point[] points
Line[] lines
shape_msgs/Plane[] planes
Patch[] patches
