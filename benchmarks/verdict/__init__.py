"""How often `register` is right, and the fit of its verdict: `python -m benchmarks.verdict`."""
