"""Scores of forecasts: at one origin, of a pool, and of models side by side."""
