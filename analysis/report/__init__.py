"""One self-contained page for a study, assembled from the sections in `registry`."""
