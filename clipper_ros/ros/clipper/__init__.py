"""`clipper_node`: pairs of scans or landmarks in, their registration out."""
