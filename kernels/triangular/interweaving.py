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
from macrovol.kernels.triangular.structures import PINNED, Volatility, VolatilityPrior

# Random-walk steps are log-uniform between these bounds, which spares tuning them.
SCALE_STEPS, PERSISTENCE_STEPS = (0.08, 0.6), (0.01, 0.3)
ATTEMPTS = 4  # for each series, of the two kinds in turn


@kernel
def _log_likelihood(log_square: Vector, path: Vector, scores: Vector) -> float:
    """L(h) = −½ Σₜ (hₜ + eₜ² exp(−hₜ)) + T / 2. Also sets `scores` (T) to its gradient."""
    sample, total = path[1:], 0.0
    for t in range(scores.size):
        scores[t] = 0.5 * (exp(log_square[t] - sample[t]) - 1.0)
    for t in range(scores.size):
        total -= 0.5 * sample[t] + scores[t]
    return total


@kernel
def _shocks(volatility: Volatility) -> Matrix:
    """νₜ = hₜ − γ₀ − γ₁ ∘ hₜ₋₁, as (n, T)."""
    paths, intercepts, slopes, _ = volatility
    shocks = np.empty((len(paths), paths.shape[1] - 1))
    for i in range(len(paths)):
        for t in range(shocks.shape[1]):
            shocks[i, t] = paths[i, t + 1] - intercepts[i] - slopes[i] * paths[i, t]
    return shocks


@kernel
def _step(rng: Generator, bounds: tuple[float, float]) -> float:
    """A normal step of mean 0, whose s.d. is log-uniform between the bounds."""
    length = bounds[0] * exp(rng.random() * np.log(bounds[1] / bounds[0]))
    return length * rng.standard_normal()


@kernel
def interweave(
    rng: Generator, prior: VolatilityPrior, volatility: Volatility, log_square: Matrix
) -> float:
    """For each series, scale its shocks and move its persistence. Returns the share accepted.

    Both maps rebuild the path from h₀. The first multiplies the shocks νᵢ, and row and column i of
    Φ, by c = exp(growth). The path's Jacobian cancels the change in its density. Φ's Jacobian and
    its prior's determinant leave c^−freedom, whether Φ is full or diagonal. So

        ln R = L(h*) − L(h) − freedom · ln c − ½ scale · Φ⁻¹ᵢᵢ (c⁻² − 1).

    The second keeps the shocks, adds Δ to γ₁ and takes Δ · level from γ₀. Its Jacobian is 1, and
    ln R is the change in L and in the log priors of γ₀ and γ₁.
    See docs/methods/shared.md, "Scale and persistence".
    """
    paths, intercepts, slopes, precision = volatility
    count, periods = log_square.shape
    shocks, candidate, scores = _shocks(volatility), np.empty(periods + 1), np.empty(periods)
    accepted = 0
    for i in range(count):
        path, own = paths[i], shocks[i]
        level = log_square[i].mean() + 1.27  # γ₀ follows γ₁ so that the path stays near this
        level *= prior.intercept_sd > PINNED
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

    With M = I + eᵢ d′, Φ becomes M Φ M′. The Jacobian is 1, and the shocks' density stays. The path
    becomes h + Z ξ, for the n + 1 unknowns ξ and the `design` Z (T + 1, n + 1), so

        ln p(ξ) = L(h + Z ξ) + pull′ξ − ½ ξ′ diag(weights) ξ.

    For d, the inverse Wishart gives the weight scale · Φ⁻¹ᵢᵢ and the pull scale · Φ⁻¹ᵢⱼ. For γ₀ and
    h₀ they come from the normal priors. The proposal is one step of Fisher scoring, N(H⁻¹g, H⁻¹)
    for the gradient g, where H = diag(weights) + ½ Z′Z is the same in both directions.

    Returns the share accepted. See docs/methods/shared.md, "The shear".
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
