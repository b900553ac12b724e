"""Importance weights: what they are worth, and resampling by them."""

import numpy as np
from numpy.random import Generator

from macrovol.models.protocol import Array


def effective_draws(log_weights: Array) -> float:
    """(Σ w)² / Σ w²."""
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights**2).sum())


def resampled(rng: Generator, log_weights: Array) -> Array:
    """As many places as there are weights, in order, by systematic resampling.

    With u uniform, place j is where the cumulated weights pass the share (u + j) / N of their
    total.
    """
    alive = np.flatnonzero(log_weights > -np.inf)
    reached = np.cumsum(np.exp(log_weights[alive] - log_weights.max()))
    marks = (rng.random() + np.arange(log_weights.size)) * (reached[-1] / log_weights.size)
    return np.asarray(alive[np.searchsorted(reached[:-1], marks, side="right")])
