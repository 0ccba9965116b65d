"""`scripts/demo`: each job sends its data to the real node, and shows the result."""
