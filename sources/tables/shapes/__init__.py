"""Other shapes of table, each rearranged into a grid with one column of dates."""
