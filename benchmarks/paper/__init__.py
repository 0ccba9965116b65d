"""The experiments of the CLIPPER paper (Lusk, Fathian and How, ICRA 2021), with its baselines."""
