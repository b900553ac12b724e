"""Whether a model suits its data: checks before sampling, and checks of what the draws imply."""
