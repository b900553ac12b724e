"""Batch estimation of large Bayesian macro models."""
