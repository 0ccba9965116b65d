"""What the nodes share: lifecycle, parameters, inputs, TF, and the thread that works."""
