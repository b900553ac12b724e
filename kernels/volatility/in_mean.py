"""Block Metropolis for factors that move both the means and the log variances of equations.

`states` x is (P + T, K): P initial periods, then the sample. Their prior is N(Q⁻¹b, Q⁻¹), with Q a
band that reaches at most P periods back, and the means read at most P lags.

See docs/methods/shared.md, "Factors in the mean".
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from macrovol.kernels.arrays import assign, transposed
from macrovol.kernels.jit import Indices, Matrix, Vector, at, kernel
from macrovol.kernels.linalg.banded import draw_banded, factorize, log_density
from macrovol.kernels.linalg.blas import multiply
from macrovol.kernels.linalg.regression import pair, pair_products
from macrovol.kernels.simd.elementary import exp


class Equations(NamedTuple):
    """Independent equations rᵢₜ ~ N(Σₗ gᵢₗ′xₜ₋ₗ, exp(βᵢₜ′xₜ) / wᵢₜ), for lags l = 0 … L − 1.

    `targets` r and `precisions` w are (n, T), `effects` g is (n, L, K), `loadings` β is (n, K, T).
    """

    targets: Matrix
    precisions: Matrix
    effects: Matrix
    loadings: Matrix


@kernel
def path_prior(
    transition: Matrix, precision: Matrix, drift: Matrix, initial_variance: float
) -> tuple[Matrix, Vector]:
    """Q and b for xₜ = Σₗ Φₗ xₜ₋ₗ + dₜ + uₜ, with initial values N(0, s₀²).

    `transition` is (K, P, K), by equation, lag and factor; `precision` (K, K) is that of u; and
    `drift` d is (T, K).

    Q is a band ((P + T) K, (P + 1) K), and −½ x′Q x + b′x is, up to a constant,
    −½ Σ (initial values)² / s₀² − ½ Σₜ uₜ′ precision uₜ.
    """
    size, lags, _ = transition.shape
    width = (lags + 1) * size
    rows = np.zeros((size, width))  # u + d, in terms of x from P periods back to now
    for k in range(size):
        rows[k, lags * size + k] = 1.0
        for lag in range(lags):
            for j in range(size):
                rows[k, (lags - 1 - lag) * size + j] = -transition[k, lag, j]
    weighted = np.dot(precision, rows)
    window, pulls = np.dot(transposed(rows), weighted), np.dot(drift, weighted)

    count = (lags + len(drift)) * size
    band, linear = np.zeros((count, width)), np.zeros(count)
    for i in range(lags * size):
        band[i, 0] = 1.0 / initial_variance
    for t in range(len(drift)):
        for a in range(width):
            linear[t * size + a] += pulls[t, a]
            for b in range(a + 1):
                band[t * size + a, at(a - b)] += window[a, b]
    return band, linear


@kernel
def period_terms(equations: Equations, states: Matrix) -> Matrix:
    """Each period's log likelihood, with its gradient and curvature in the M = L K states it reads.

    Equation i has the residual e, the precision p = w exp(−β′xₜ) and s = p e². Let G (M) stack its
    effects, and let B (M) be β at the place of xₜ and 0 elsewhere. Summed over the equations,

        log likelihood   −½ (β′xₜ + s)
        gradient         p e G + ½ (s − 1) B
        curvature        p G G′ + ¼ (s + 1) B B′

    Minus the Hessian has ½ s B B′, whose expectation is ½ B B′: this takes their mean. It also has
    p e (G B′ + B G′), which has mean 0 and is left out. So the curvature is never indefinite.

    The result is (1 + M + M (M + 1) / 2, T), with the states oldest first and the curvature's lower
    triangle packed by rows.
    """
    targets, precisions, effects, loadings = equations
    count, lags, size = effects.shape
    periods, reach = targets.shape[1], lags * size
    paths, oldest, now = transposed(states), len(states) - periods - lags + 1, reach - size
    terms = np.zeros((1 + reach + pair(reach, 0), periods))
    gradient, curvature = terms[1 : 1 + reach], terms[1 + reach :]
    lagged, slopes = np.empty((reach, periods)), np.empty((reach, count))
    for a in range(reach):
        assign(lagged[a], paths[a % size, oldest + a // size :][:periods])
        for i in range(count):
            slopes[a, i] = effects[i, lags - 1 - a // size, a % size]
    residuals, weights = targets.copy(), np.empty((count, periods))
    multiply(residuals, 1.0, -1.0, slopes, True, lagged, False)

    level, square, total = np.empty(periods), np.empty(periods), terms[0]
    for i in range(count):
        residual, weight, precision = residuals[i], weights[i], precisions[i]
        level.fill(0.0)
        for k in range(size):
            path, loading = lagged[now + k], loadings[i, k]
            for t in range(periods):
                level[t] += loading[t] * path[t]
        for t in range(periods):
            weight[t] = precision[t] * exp(-level[t])
        for t in range(periods):
            square[t] = residual[t] * residual[t] * weight[t]
            residual[t] *= weight[t]
        for t in range(periods):
            total[t] -= 0.5 * (level[t] + square[t])
        for k in range(size):
            row, loading = gradient[now + k], loadings[i, k]
            for t in range(periods):
                row[t] += 0.5 * loading[t] * (square[t] - 1.0)
            for j in range(k + 1):
                row, other = curvature[pair(now + k, now + j)], loadings[i, j]
                for t in range(periods):
                    row[t] += 0.25 * loading[t] * other[t] * (square[t] + 1.0)
    multiply(gradient, 1.0, 1.0, slopes, False, residuals, False)
    multiply(curvature, 1.0, 1.0, pair_products(slopes), False, weights, False)
    return terms


@kernel
def _newton(
    band: Matrix, linear: Vector, terms: Matrix, states: Matrix, lags: int, first: int, last: int
) -> tuple[float, Matrix, Vector]:
    """The log target ℓ and a Newton proposal, for the states x of periods `first` to `last` − 1.

    ℓ is their log prior given the other states, plus the `terms` of the periods that read them.
    With its gradient g, and H the block's part of Q plus those periods' curvatures, the proposal is
    N(x + H⁻¹g, H⁻¹). Returns ℓ, the band of H, and the linear term H x + g.
    """
    x, size, width = states.ravel(), states.shape[1], band.shape[1]
    low, high, reach = first * size, last * size, lags * size
    initial = len(states) - terms.shape[1]
    precision, pull, target = band[low:high].copy(), linear[low:high].copy(), 0.0
    for i in range(low, high):
        inside = 0.5 * band[i, 0] * x[i]
        for d in range(1, min(i + 1, width)):
            if i - d < low:
                pull[at(i - low)] -= band[i, d] * x[at(i - d)]
            else:
                inside += band[i, d] * x[at(i - d)]
        for d in range(high - i, min(x.size - i, width)):
            pull[at(i - low)] -= band[at(i + d), d] * x[at(i + d)]
        target += (pull[at(i - low)] - inside) * x[i]

    for t in range(max(first - initial, 0), min(last - initial + lags - 1, terms.shape[1])):
        target += terms[0, t]
        start = (initial + t + 1) * size - reach
        begin = max(0, low - start)
        for a in range(begin, min(reach, high - start)):
            row = at(start + a - low)
            pull[row] += terms[at(1 + a), t]
            for b in range(begin, a + 1):
                curvature = terms[at(1 + reach + pair(a, b)), t]
                precision[row, at(a - b)] += curvature
                pull[row] += curvature * x[at(start + b)]
                if b < a:
                    pull[at(start + b - low)] += curvature * x[at(start + a)]
    return target, precision, pull


@kernel
def draw_factors(
    rng: Generator,
    band: Matrix,
    linear: Vector,
    equations: Equations,
    states: Matrix,
    blocks: Indices,
    settle: bool,
) -> float:
    """Update `states` in one pass for each length in `blocks`. Returns the share accepted.

    A block takes the proposal q(x* | x) of `_newton`, and is accepted by the ratio

        ln R = ℓ(x*) − ℓ(x) + ln q(x | x*) − ln q(x* | x).

    A pass leaves P periods between its blocks, from a random offset. That makes the blocks
    independent, so one vectorised evaluation of the likelihood serves all their proposals, and a
    pass is reversible. `band` and `linear` come from `path_prior`. `settle` is as in
    `draw_log_variances`.
    """
    (count, size), lags = states.shape, equations.effects.shape[1]
    periods = equations.targets.shape[1]
    gap = count - periods
    terms, accepted, proposed = period_terms(equations, states), 0, 0
    for block in blocks:
        starts = np.arange(-int(rng.random() * (block + gap)), count, block + gap)
        candidate, here = states.copy(), np.empty(starts.size)
        x, y = states.ravel(), candidate.ravel()
        for j, start in enumerate(starts):
            first, last = max(start, 0), min(start + block, count)
            if first < last:
                target, forward, pull = _newton(band, linear, terms, states, lags, first, last)
                drawn = draw_banded(rng, forward, pull)
                here[j] = target + log_density(forward, pull, drawn)
                for i in range(drawn.size):
                    y[first * size + i] = drawn[i]

        new = period_terms(equations, candidate)
        for j, start in enumerate(starts):
            first, last = max(start, 0), min(start + block, count)
            if first < last:
                there, backward, pull = _newton(band, linear, new, candidate, lags, first, last)
                factorize(backward)
                there += log_density(backward, pull, x[first * size : last * size])
                proposed += 1
                if np.log(rng.random()) < there - here[j] or (settle and np.isfinite(there)):
                    accepted += 1
                    for i in range(first * size, last * size):
                        x[i] = y[i]
                    for row in range(len(terms)):
                        for t in range(max(first - gap, 0), min(last - gap + lags - 1, periods)):
                            terms[row, t] = new[row, t]
    return accepted / max(proposed, 1)
