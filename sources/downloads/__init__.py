"""Fetching releases from their publishers."""
