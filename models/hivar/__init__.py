"""The Hierarchical VAR: aggregate shocks, identified by their impacts on sectors."""
