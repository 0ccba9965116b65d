# Two views to register by their landmarks. All kinds that both hold make one problem.

uint64 id  # comes back in the Registration
Landmarks source
Landmarks target

# Candidate pairs. A kind that has no entry here is matched all-to-all.
Associations[] putative

# Optional: a rough pose of the source in the target's frame, to settle a tie.
geometry_msgs/Transform[<=1] guess
