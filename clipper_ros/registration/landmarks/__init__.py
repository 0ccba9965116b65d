"""The parts of `align`: from landmarks, through cliques and poses, to a verdict."""
