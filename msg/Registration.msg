# The answer to one pair. Use the transform only if it is accepted.

std_msgs/Header header  # the target's frame, the source's stamp
uint64 id               # the pair's; 0 for clouds that were paired by stamp
string child_frame_id   # the frame under which the source's pose goes to /tf

bool accepted
string reason  # empty if accepted, otherwise "<cause>: <what was seen, and the remedy>"

# A source point p lies at scale * R p + t in the target's frame. A refusal holds its best
# hypothesis, or NaN if it has none.
geometry_msgs/Transform transform
float64 scale 1.0

# Row-major, over x, y, z and the rotations about the target's x, y and z axes.
float64[36] covariance

Associations[] inliers  # one entry for each kind that has any
NamedValue[] evidence   # the figures behind the verdict
NamedValue[] timings    # seconds in each stage; "total" is from receipt to this answer
