"""Impulse responses and forecast-error variance shares of one VAR."""

import numpy as np

from macrovol.models.protocol import Array


def impulse_responses(slopes: Array, impact: Array, horizon: int) -> Array:
    """(horizon + 1, series, shock), from the lag rows of B (lags × n, n) and the impacts (n, k)."""
    size, lags = len(impact), len(slopes) // len(impact)
    # Time runs upwards, so that each period's lags are the contiguous rows below it.
    history = np.zeros(((horizon + lags) * size, impact.shape[1]))
    history[horizon * size : (horizon + 1) * size] = impact
    for row in range(horizon * size, 0, -size):
        history[row - size : row] = slopes.T @ history[row : row + lags * size]
    return history[: (horizon + 1) * size].reshape(horizon + 1, size, -1)[::-1]


def variance_shares(responses: Array) -> Array:
    """Each shock's share in the variance of the forecast error made up to each horizon.

    `responses` must hold all the orthogonal shocks. Horizon 0 is the one-step forecast error.
    """
    contributions = np.cumsum(responses**2, axis=0)
    return np.asarray(contributions / contributions.sum(axis=2, keepdims=True))
