"""The `clipper-ros` command: one module for each of its subcommands."""
