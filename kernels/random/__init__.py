"""Random variates, in bulk where that is faster."""
