"""The paper's Gibbs steps for M1 with Student-t errors, in vectorised NumPy and SciPy.

This is the yardstick for the kernels, so it is written to be fast: no loop over series or periods,
all Gram matrices from one product, and LAPACK's banded routines. It samples the same posterior,
with unit volatility loadings and stationary transitions, but for the mixture's approximation.
"""

import numpy as np
from numpy.random import Generator
from numpy_primitives import draw_banded, draw_gaussians, draw_indicators, outer_rows

from macrovol.kernels.hcsv.structures import Panel, Prior
from macrovol.kernels.volatility.autoregression import ProcessPrior
from macrovol.kernels.volatility.mixture import MEANS, VARIANCES
from macrovol.models.protocol import Array, State


def draw_path(
    rng: Generator,
    prior: ProcessPrior,
    transition: Array,
    variance: Array,
    gram: Array,
    linear: Array,
) -> Array:
    """A VAR(1) path given each period's precision (T, K, K) and linear term (T, K) from data."""
    periods, size = linear.shape
    columns = np.zeros((periods + 1, 3 * size, size))
    columns[0, :size] = np.eye(size) / prior.initial_variance
    columns[1:, :size] = gram + np.diag(1 / variance)
    columns[:-1, :size] += transition.T / variance @ transition
    columns[:-1, size : 2 * size] = -transition / variance[:, None]
    places = np.arange(size)
    band = columns[:, np.arange(2 * size)[:, None] + places, places]
    linear = np.concatenate([np.zeros(size), linear.ravel()])
    return draw_banded(rng, band.transpose(1, 0, 2).reshape(2 * size, -1), linear).reshape(-1, size)


def draw_process(
    rng: Generator, prior: ProcessPrior, path: Array, transition: Array, variance: Array
) -> None:
    lags, now, size = path[:-1], path[1:], len(variance)
    precisions = lags.T @ lags / variance[:, None, None] + np.eye(size)
    candidate = draw_gaussians(rng, precisions, now.T @ lags / variance[:, None])
    if np.abs(np.linalg.eigvals(candidate)).max() < 1:
        transition[:] = candidate
    scale = prior.variance_scale + 0.5 * ((now - lags @ transition.T) ** 2).sum(axis=0)
    variance[:] = scale / rng.standard_gamma(prior.variance_shape + len(now) / 2, size)


def sweep(rng: Generator, data: Panel, prior: Prior, state: State) -> None:
    y, z, unit = data.values, data.controls[1:], state["volatility_loadings"].T
    count, freedom = z.shape[1], prior.degrees_of_freedom
    log_variance = state["log_uncertainty"][1:] @ unit.T
    precisions = np.exp(-log_variance)
    weights = precisions * state["outlier_weights"]

    slopes, loadings = state["loadings"][:count], state["loadings"][count:].T
    size = loadings.shape[1]
    state["factors"] = draw_path(
        rng,
        prior.factors,
        state["factor_transition"],
        state["factor_variance"],
        (weights @ outer_rows(loadings)).reshape(-1, size, size),
        (weights * (y - z @ slopes)) @ loadings,
    )

    x, sd, size = np.hstack([z, state["factors"][1:]]), prior.loading_sd.T, count + size
    gram = (weights.T @ outer_rows(x)).reshape(-1, size, size)
    gram = gram * sd[:, :, None] * sd[:, None, :] + np.eye(size)
    linear = sd * ((weights * (y - x @ prior.loading_mean)).T @ x)
    state["loadings"] = prior.loading_mean + (sd * draw_gaussians(rng, gram, linear)).T

    squares = (y - x @ state["loadings"]) ** 2
    gammas = rng.standard_gamma((freedom + 1) / 2, y.shape)
    state["outlier_weights"] = 2 * gammas / (freedom + squares * precisions)

    logs = np.log(squares * state["outlier_weights"] + 1e-10)
    indicators = draw_indicators(rng, logs - log_variance)
    weights, size = (1 / VARIANCES)[indicators], unit.shape[1]
    state["log_uncertainty"] = draw_path(
        rng,
        prior.uncertainty,
        state["transition"],
        state["variance"],
        (weights @ outer_rows(unit)).reshape(-1, size, size),
        (weights * (logs - MEANS[indicators])) @ unit,
    )

    for process, names in (
        (prior.factors, ("factors", "factor_transition", "factor_variance")),
        (prior.uncertainty, ("log_uncertainty", "transition", "variance")),
    ):
        draw_process(rng, process, *(state[name] for name in names))
