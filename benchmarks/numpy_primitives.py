"""What the NumPy yardsticks share."""

import numpy as np
from numpy.random import Generator
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.blas import dtbsv

from macrovol.kernels.volatility.mixture import MEANS, VARIANCES, WEIGHTS
from macrovol.models.protocol import Array


def outer_rows(rows: Array) -> Array:
    return (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)


def draw_gaussians(rng: Generator, precisions: Array, linear: Array) -> Array:
    noise = np.linalg.cholesky(precisions) @ rng.standard_normal((*linear.shape, 1))
    return np.linalg.solve(precisions, linear[..., None] + noise)[..., 0]


def draw_banded(rng: Generator, band: Array, linear: Array) -> Array:
    """N(K⁻¹ b, K⁻¹), from the lower band of K in LAPACK's layout."""
    factor = cholesky_banded(band, lower=True, check_finite=False)
    mean = cho_solve_banded((factor, True), linear, check_finite=False)
    return mean + dtbsv(len(band) - 1, factor, rng.standard_normal(linear.size), lower=1, trans=1)


def draw_indicators(rng: Generator, gaps: Array) -> Array:
    """Components first and in place, which is about twice as fast as the obvious way."""
    odds = gaps.ravel() - MEANS[:, None]
    odds *= odds
    odds *= (-0.5 / VARIANCES)[:, None]
    odds += np.log(WEIGHTS / np.sqrt(VARIANCES))[:, None]
    np.exp(odds, out=odds)
    for component in range(1, len(odds)):
        odds[component] += odds[component - 1]
    below = odds < rng.random(gaps.size) * odds[-1]
    return below.sum(axis=0, dtype=np.uint8).reshape(gaps.shape)
