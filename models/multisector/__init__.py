"""The multi-sector economies behind the Hierarchical VAR, which are solved and not estimated."""
