"""What a launch file needs to replay a bag to a node."""
