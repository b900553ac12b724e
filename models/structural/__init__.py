"""What follows from any VAR's draws, written once. A model needs only an `Adapter`."""
