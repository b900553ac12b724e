"""The sampler of the hierarchical common stochastic volatility model. Start at `sweep`."""
