"""Move the parameters of h with its standardised shocks held fixed (Yu and Meng, 2011).

Given the paths, T smooth-looking steps pin Φ and γ₁ down far more tightly than the data do. Here
the paths follow the parameters instead, and only the exact likelihood resists. `log_square` (n, T)
is ln e².
"""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.linalg import blas
from macrovol.kernels.simd.elementary import exp
from macrovol.kernels.triangular.structures import Volatility, VolatilityPrior

# Random-walk steps are log-uniform between these bounds, which spares tuning them.
SCALE_STEPS, PERSISTENCE_STEPS = (0.08, 0.6), (0.01, 0.3)
ATTEMPTS = 4  # for each series, of the two kinds in turn


@kernel
def _log_likelihood(log_square: Vector, path: Vector, scores: Vector) -> float:
    """Also sets `scores` to the derivative in each hₜ."""
    sample, total = path[1:], 0.0
    for t in range(scores.size):
        scores[t] = 0.5 * (exp(log_square[t] - sample[t]) - 1.0)
    for t in range(scores.size):
        total -= 0.5 * sample[t] + scores[t]
    return total


@kernel
def _shocks(volatility: Volatility) -> Matrix:
    paths, intercepts, slopes, _ = volatility
    shocks = np.empty((len(paths), paths.shape[1] - 1))
    for i in range(len(paths)):
        for t in range(shocks.shape[1]):
            shocks[i, t] = paths[i, t + 1] - intercepts[i] - slopes[i] * paths[i, t]
    return shocks


@kernel
def _step(rng: Generator, bounds: tuple[float, float]) -> float:
    length = bounds[0] * exp(rng.random() * np.log(bounds[1] / bounds[0]))
    return length * rng.standard_normal()


@kernel
def interweave(
    rng: Generator, prior: VolatilityPrior, volatility: Volatility, log_square: Matrix
) -> float:
    """For each series, scale its shocks and move its persistence. Returns the share accepted."""
    paths, intercepts, slopes, precision = volatility
    count, periods = log_square.shape
    shocks, candidate, scores = _shocks(volatility), np.empty(periods + 1), np.empty(periods)
    accepted = 0
    for i in range(count):
        path, own = paths[i], shocks[i]
        level = log_square[i].mean() + 1.27  # γ₀ follows γ₁ so that the path stays near this
        here, scale = _log_likelihood(log_square[i], path, scores), 1.0
        for attempt in range(ATTEMPTS):
            growth = _step(rng, SCALE_STEPS) if attempt % 2 == 0 else 0.0
            change = _step(rng, PERSISTENCE_STEPS) if attempt % 2 else 0.0
            factor, slope = exp(growth), slopes[i] + change
            intercept = intercepts[i] - change * level
            value = candidate[0] = path[0]
            for t in range(periods):
                value = slope * value + (intercept + scale * factor * own[t])
                candidate[t + 1] = value
            there = _log_likelihood(log_square[i], candidate, scores)

            # Under either prior, scale · Φ⁻¹ᵢᵢ is χ²(freedom).
            gain = there - here - prior.freedom * growth
            gain -= 0.5 * prior.scale * precision[i, i] * (1.0 / factor**2 - 1.0)
            gain -= (
                change * (slopes[i] + change / 2 - prior.persistence_mean) / prior.persistence_sd**2
            )
            middle = (intercept + intercepts[i]) / 2 - prior.intercept_mean[i]
            gain += change * level * middle / prior.intercept_sd**2
            if np.log(rng.random()) < gain:
                accepted += 1
                here, scale, intercepts[i], slopes[i] = there, scale * factor, intercept, slope
                for t in range(periods + 1):
                    path[t] = candidate[t]
                for j in range(count):
                    precision[i, j] /= factor
                    precision[j, i] /= factor
    return accepted / (ATTEMPTS * count)


@kernel
def shear(
    rng: Generator, prior: VolatilityPrior, volatility: Volatility, log_square: Matrix
) -> float:
    """For each series, add d′ν of the other series' shocks to its own, and shift γ₀ and h₀.

    That changes a row of a square root of Φ. The path is linear in the n + 1 unknowns, and the
    inverse Wishart is Gaussian in d. The proposal is one step of Fisher scoring, whose curvature
    is the same in both directions. Returns the share accepted.
    """
    paths, intercepts, slopes, precision = volatility
    count, periods = log_square.shape
    size, accepted = count + 1, 0
    shocks = np.ascontiguousarray(_shocks(volatility).T)
    design, root = np.zeros((periods + 1, size)), np.empty((size, size))
    weights, pull, noise = np.empty(size), np.empty(size), np.empty(size)
    scores = np.empty(periods)
    design[0, count] = 1.0
    for i in range(count):
        # Column i is for γ₀, and the last one for h₀.
        for t in range(periods):
            now, before, slope = design[t + 1], design[t], slopes[i]
            for j in range(count):
                now[j] = slope * before[j] + shocks[t, j]
            now[i], now[count] = slope * before[i] + 1.0, slope * before[count]
        for j in range(count):
            weights[j], pull[j] = prior.scale * precision[i, i], prior.scale * precision[i, j]
        weights[i], weights[count] = 1.0 / prior.intercept_sd**2, 1.0 / prior.initial_sd**2
        pull[i] = weights[i] * (prior.intercept_mean[i] - intercepts[i])
        pull[count] = weights[count] * (prior.initial_mean[i] - paths[i, 0])
        blas.gram(root, design[1:], True)
        for a in range(size):
            for b in range(a + 1):
                root[a, b] *= 0.5
            root[a, a] += weights[a]
        if not blas.cholesky(root):
            continue

        gain, forward = -_log_likelihood(log_square[i], paths[i], scores), pull.copy()
        blas.apply(forward, 1.0, 1.0, design[1:], True, scores)
        blas.solve_triangular(root, False, forward)
        for a in range(size):
            noise[a] = rng.standard_normal()
            forward[a] += noise[a]
        step, candidate = forward.copy(), paths[i].copy()
        blas.solve_triangular(root, True, step)
        blas.apply(candidate, 1.0, 1.0, design, False, step)
        gain += _log_likelihood(log_square[i], candidate, scores)
        for a in range(size):
            gain += step[a] * (pull[a] - 0.5 * weights[a] * step[a])
            pull[a] -= weights[a] * step[a]
        blas.apply(pull, 1.0, 1.0, design[1:], True, scores)
        blas.solve_triangular(root, False, pull)
        for a in range(size):
            gain += 0.5 * (noise[a] ** 2 - (forward[a] + pull[a]) ** 2)

        if np.log(rng.random()) < gain:
            accepted += 1
            for t in range(periods + 1):
                paths[i, t] = candidate[t]
            intercepts[i] += step[i]
            step[i] = 0.0
            blas.apply(scores, 0.0, 1.0, shocks, False, step[:count])
            for t in range(periods):
                shocks[t, i] += scores[t]
            row = precision[i].copy()
            for a in range(count):
                for b in range(count):
                    crossed = step[a] * row[b] + step[b] * row[a]
                    precision[a, b] += step[a] * step[b] * row[i] - crossed
    return accepted / count
