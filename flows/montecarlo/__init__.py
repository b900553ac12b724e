"""Monte Carlo experiments: simulate, estimate and score, many times over."""
