"""The search for rotations of a VAR's shocks that meet signs, zeros and events."""
