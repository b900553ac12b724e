"""Reading and validating a study file."""
