"""The Zarr run store, its checkpoints and its catalogue. Knows no model."""
