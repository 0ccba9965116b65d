# An infinite line, such as a pole's axis.

geometry_msgs/Point point        # any point on it
geometry_msgs/Vector3 direction  # of either sign
