"""The steps from tables to a panel that a model can take."""
