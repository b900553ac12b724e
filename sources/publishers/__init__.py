"""Readers of the layouts that publishers use, each recognised by its content."""
