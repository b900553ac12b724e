"""Log variances that are independent across series, each beside its loadings on K factors:
ln λᵢₜ = βᵢ′xₜ + hᵢₜ. `factors` x is (K, T), and K may be 0."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.banded import draw_banded
from macrovol.kernels.jit import Matrix, Vector, at, kernel
from macrovol.kernels.triangular.linearised import is_accepted, linearise
from macrovol.kernels.triangular.structures import Volatility, VolatilityPrior


@kernel
def _log_variance(path: Vector, loadings: Vector, factors: Matrix) -> Vector:
    total = path[1:].copy()
    for k in range(len(factors)):
        loading, factor = loadings[k], factors[k]
        for t in range(total.size):
            total[t] += loading * factor[t]
    return total


@kernel
def _regress(
    design: Matrix, observations: Vector, weights: Vector, mean: Vector, sd: Vector
) -> tuple[Matrix, Vector]:
    """The precision, as a dense band, and the linear term of a weighted regression."""
    size = len(design)
    band, linear = np.zeros((size, size)), np.empty(size)
    for a in range(size):
        for b in range(a + 1):
            product, pull = 0.0, mean[a] / sd[a] ** 2
            for t in range(weights.size):
                product += weights[t] * design[a, t] * design[b, t]
                pull += weights[t] * design[a, t] * observations[t]
            band[a, a - b], linear[a] = product, pull
        band[a, 0] += 1.0 / sd[a] ** 2
    return band, linear


@kernel
def _draw_path(
    rng: Generator,
    prior: VolatilityPrior,
    volatility: Volatility,
    i: int,
    design: Matrix,
    observations: Vector,
    weights: Vector,
    mean: Vector,
    sd: Vector,
) -> tuple[Vector, Vector]:
    """θ = (βᵢ, γ₀ᵢ) with the path integrated out, and then the path. Both set the level of the
    variance, so given the path they would hardly move.

    The path's precision is tridiagonal. One forward pass eliminates it from the columns that tie
    θ to the path and from the path's linear term, which are the `links`.
    """
    size, periods = design.shape
    shock, slope = volatility.precision[i, i], volatility.persistence[i]
    precision, linear = _regress(design, observations, weights, mean, sd)
    precision[size - 1, 0] += periods * shock
    links, variances = np.zeros((periods + 1, size + 1)), np.empty(periods + 1)
    last, tie, carried = at(size), slope * shock, 0.0
    for t in range(periods + 1):
        weight = weights[at(t - 1)] if t else 1.0 / prior.initial_sd**2
        past, future = 1.0 * (t > 0), 1.0 * (t < periods)
        variance = 1.0 / (weight + past * shock + future * slope * tie - carried * tie)
        links[t, at(size - 1)] = future * tie - past * shock
        links[t, last] = weight * (observations[at(t - 1)] if t else prior.initial_mean[i])
        for a in range(size + 1 if t else 0):
            own = weight * design[a, at(t - 1)] if a < size - 1 else links[t, a]
            links[t, a] = own + carried * links[at(t - 1), a]
        for a in range(size):
            linear[a] -= variance * links[t, a] * links[t, last]
            for b in range(a + 1):
                precision[a, at(a - b)] -= variance * links[t, a] * links[t, b]
        variances[t], carried = variance, tie * variance

    drawn, path, later = draw_banded(rng, precision, linear), np.empty(periods + 1), 0.0
    for t in range(periods, -1, -1):
        pull, variance = links[at(t), last], variances[at(t)]
        for a in range(size):
            pull -= links[at(t), a] * drawn[a]
        later = variance * (pull + tie * later) + np.sqrt(variance) * rng.standard_normal()
        path[at(t)] = later
    return drawn, path


@kernel
def draw_paths(
    rng: Generator,
    prior: VolatilityPrior,
    volatility: Volatility,
    log_square: Matrix,
    factors: Matrix,
    loadings: Matrix,
    loading_mean: Vector,
    loading_sd: Vector,
    constant: bool,
    settle: bool,
) -> float:
    """Draw each series' h, γ₀ and β together, in place. Returns the share accepted.

    A `constant` h stays at h₀, which then takes the place of γ₀.
    """
    (count, periods), size = log_square.shape, len(factors)
    design, mean, sd = np.zeros((size + 1, periods)), np.empty(size + 1), np.empty(size + 1)
    for t in range(periods):
        design[size, t] = constant
        for k in range(size):
            design[k, t] = factors[k, t]
    for k in range(size):
        mean[k], sd[k] = loading_mean[k], loading_sd[k]
    sd[size] = prior.initial_sd if constant else prior.intercept_sd

    accepted = 0
    for i in range(count):
        mean[size] = prior.initial_mean[i] if constant else prior.intercept_mean[i]
        now = _log_variance(volatility.paths[i], loadings[i], factors)
        model = linearise(rng, log_square[i], now)
        observations, weights = model.observations, model.weights
        if constant:
            band, linear = _regress(design, observations, weights, mean, sd)
            drawn = draw_banded(rng, band, linear)
            path = np.full(periods + 1, drawn[size])
        else:
            drawn, path = _draw_path(
                rng, prior, volatility, i, design, observations, weights, mean, sd
            )
        if is_accepted(rng, model, _log_variance(path, drawn, factors), settle):
            accepted += 1
            for t in range(periods + 1):
                volatility.paths[i, t] = path[t]
            for k in range(size):
                loadings[i, k] = drawn[k]
            if not constant:
                volatility.intercepts[i] = drawn[size]
    return accepted / count


@kernel
def draw_processes(rng: Generator, prior: VolatilityPrior, volatility: Volatility) -> None:
    """Draw each series' (γ₀, γ₁), and then its variance, given its path."""
    count, periods = len(volatility.paths), volatility.paths.shape[1] - 1
    design, weights = np.ones((2, periods)), np.empty(periods)
    mean, sd = np.full(2, prior.persistence_mean), np.full(2, prior.persistence_sd)
    for i in range(count):
        path = volatility.paths[i]
        mean[0], sd[0] = prior.intercept_mean[i], prior.intercept_sd
        for t in range(periods):
            design[1, t], weights[t] = path[t], volatility.precision[i, i]
        band, linear = _regress(design, path[1:], weights, mean, sd)
        drawn, scale = draw_banded(rng, band, linear), prior.scale
        for t in range(periods):
            scale += (path[t + 1] - drawn[0] - drawn[1] * path[t]) ** 2
        volatility.intercepts[i], volatility.persistence[i] = drawn[0], drawn[1]
        volatility.precision[i, i] = 2 * rng.standard_gamma((prior.freedom + periods) / 2) / scale
