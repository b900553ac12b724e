"""One package a model: settings, priors, starting values, simulator and named outputs."""
