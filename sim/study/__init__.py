"""Monte Carlo comparisons and sweeps."""
