image: "grid_v1.pgm"
mode: trinary
resolution: 1.000000
origin: [-35.000000, -23.000000, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
format_version: 1
