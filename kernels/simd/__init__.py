"""Arithmetic that compiles to vector instructions."""
