"""Small errors in the samplers, each of which a test must catch: `make mutants`."""
