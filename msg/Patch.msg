# A bounded piece of a plane, such as what a scan sees of a wall.

geometry_msgs/Vector3 normal  # of either sign
geometry_msgs/Point centroid
float64 area                  # square metres
