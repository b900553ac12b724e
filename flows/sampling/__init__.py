"""A run's life in the store: the chain driver, effects, and warm starts."""
