"""Files that are not plain text, as grids of cells."""
