"""`scripts/demo`: each job writes a bag, replays it to the real node, and shows the result."""
