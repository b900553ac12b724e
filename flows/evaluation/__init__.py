"""Forecasts out of sample: every specification at every origin, and their league."""
