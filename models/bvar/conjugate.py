"""The normal-inverse-Wishart VAR: Y = X B + U, with rows of U ~ N(0, Σ).

Draws are exact and a few LAPACK calls each, so there is nothing to compile.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import cho_solve, solve_triangular

from macrovol.models.protocol import Array
from macrovol.models.var import INTERCEPT_SD, lagged, residual_variances


class NormalInverseWishart(NamedTuple):
    """Σ ~ IW(scale, freedom) and vec B | Σ ~ N(vec mean, Σ ⊗ K⁻¹), with K = root · root′."""

    mean: Array
    root: Array
    scale: Array
    freedom: float


def minnesota(
    y: Array, lags: int, tightness: float, own_lag: Array | float
) -> NormalInverseWishart:
    """Lag l of series j has prior variance tightness² Σᵢᵢ / (l² σⱼ²) in equation i; E Σ = σ²."""
    variances = residual_variances(y, lags)
    size = len(variances)
    roots = np.outer(np.arange(1, lags + 1), np.sqrt(variances)).ravel() / tightness
    mean = own_lag * np.eye(size * lags + 1, size)
    return NormalInverseWishart(
        mean, np.diag([*roots, 1 / INTERCEPT_SD]), np.diag(variances), size + 2
    )


def update(prior: NormalInverseWishart, y: Array) -> NormalInverseWishart:
    """The posterior. Working with deviations from the prior mean keeps trending levels accurate."""
    x, target = lagged(y, (len(prior.mean) - 1) // y.shape[1])
    surprise = target - x @ prior.mean
    root = np.linalg.cholesky(prior.root @ prior.root.T + x.T @ x)
    step = cho_solve((root, True), x.T @ surprise, check_finite=False)
    residuals, strain = surprise - x @ step, prior.root.T @ step
    scale = prior.scale + residuals.T @ residuals + strain.T @ strain
    return NormalInverseWishart(prior.mean + step, root, scale, prior.freedom + len(x))


def draw_wishart_half(rng: Generator, scale: Array, freedom: float) -> Array:
    """H, with H′H ~ IW(scale, freedom), by Bartlett's decomposition."""
    size = len(scale)
    bartlett = np.tril(rng.standard_normal((size, size)), -1)
    np.fill_diagonal(bartlett, np.sqrt(rng.chisquare(freedom - np.arange(size))))
    root = np.linalg.cholesky(scale)
    return np.asarray(solve_triangular(bartlett, root.T, lower=True, check_finite=False))


def draw(
    rng: Generator, law: NormalInverseWishart, covariance: Array | None = None
) -> tuple[Array, Array]:
    """B and Σ, or B given Σ."""
    if covariance is None:
        half = draw_wishart_half(rng, law.scale, law.freedom)
    else:
        half = np.linalg.cholesky(covariance).T
    noise = rng.standard_normal(law.mean.shape) @ half
    spread = solve_triangular(law.root, noise, lower=True, trans="T", check_finite=False)
    return law.mean + spread, half.T @ half
