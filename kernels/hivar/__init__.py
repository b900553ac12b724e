"""The Hierarchical VAR of Matthes and Schwartzman (2021). Start at `sweep`."""
