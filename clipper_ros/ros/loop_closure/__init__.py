"""`loop_closure_node`: clouds and odometry in, keyframes and loop closures out."""
