"""The shocks that a formula gives, with no search. Arrays have the draws as their first axis."""

import numpy as np

from macrovol.models.protocol import Array


def unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def by_instrument(shocks: Array, instrument: Array, weights: Array) -> Array:
    """q ∝ cov(e, z), from the shocks e (draws, dates, n) on the instrument's dates.

    `weights` (draws, dates) are those of the dates. Exponential ones make it a Bayesian bootstrap
    of that covariance, without which the bands would treat it as known.
    """
    centred = instrument - (weights @ instrument / weights.sum(axis=1))[:, None]
    return unit(((weights * centred)[:, None] @ shocks)[:, 0])


def by_max_share(responses: Array, closed: Array) -> Array:
    """The q that maximises Σₕ (rₕ′q)², given one series' responses r (draws, h, n).

    It is orthogonal to the rows of `closed` (draws, any, n), and its last response is positive.
    """
    free = np.linalg.qr(closed.mT, mode="complete").Q[..., closed.shape[1] :]
    within = responses @ free
    column = free @ np.linalg.eigh(within.mT @ within).eigenvectors[..., -1:]
    return np.asarray(column * np.where(responses[:, -1:] @ column < 0, -1, 1))[..., 0]


def first_stage(residuals: Array, instrument: Array) -> dict[str, Array]:
    """Regress each series' residuals (dates, n) on the instrument and a constant."""
    z, u = instrument - instrument.mean(), residuals - residuals.mean(axis=0)
    slopes, freedom = z @ u / (z @ z), len(z) - 2
    squares = (u - np.outer(z, slopes)) ** 2
    return {
        "instrument_f": slopes**2 * (z @ z) * freedom / squares.sum(axis=0),
        "instrument_robust_f": (slopes * (z @ z)) ** 2 / (z**2 @ squares),
        "instrument_r2": 1 - squares.sum(axis=0) / (u**2).sum(axis=0),
    }
