# Pairs of one kind of landmark: source[i] goes with target[i].

uint8 POINTS=0
uint8 LINES=1
uint8 PLANES=2
uint8 PATCHES=3
uint8 kind

# Indices into that kind's array of Landmarks. For a PointCloud2, row * width + column of the
# cloud as it was sent, invalid points included.
uint32[] source
uint32[] target
