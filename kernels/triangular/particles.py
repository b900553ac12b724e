"""Particle Gibbs with ancestor sampling for the factors (Lindsten, Jordan and Schön, 2014).

A particle is a window of the last P + 1 periods, oldest first. `windows` is (P + 1, K, N), so that
loops over the N particles vectorise. The last particle follows the current path.
"""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Indices, Matrix, Vector, kernel
from macrovol.kernels.simd.elementary import exp
from macrovol.kernels.triangular.structures import FactorPrior
from macrovol.kernels.volatility.in_mean import Equations


@kernel
def _add_likelihood(equations: Equations, t: int, windows: Matrix, log_weights: Vector) -> None:
    """Add period t's −½ Σᵢ (βᵢ′xₜ + wᵢ eᵢ² exp(−βᵢ′xₜ)) to each particle's log weight (N)."""
    reach, size, particles = windows.shape
    residual, level = np.empty(particles), np.empty(particles)
    for i in range(len(equations.targets)):
        target, precision = equations.targets[i, t], equations.precisions[i, t]
        for p in range(particles):
            residual[p], level[p] = target, 0.0
        for k in range(size):
            loading, now = equations.loadings[i, k, t], windows[reach - 1, k]
            for p in range(particles):
                level[p] += loading * now[p]
            for lag in range(reach):
                effect, past = equations.effects[i, lag, k], windows[reach - 1 - lag, k]
                for p in range(particles):
                    residual[p] -= effect * past[p]
        for p in range(particles):
            log_weights[p] -= 0.5 * (level[p] + precision * residual[p] ** 2 * exp(-level[p]))


@kernel
def _advance(transition: Matrix, drift: Vector, windows: Matrix) -> None:
    """Move the windows on by one period, with the conditional mean as the newest value."""
    reach, size, particles = windows.shape
    for k in range(size):
        for row in range(reach - 1):
            for p in range(particles):
                windows[row, k, p] = windows[row + 1, k, p]
        for p in range(particles):
            windows[reach - 1, k, p] = drift[k]
        for lag in range(reach - 1):
            for p in range(particles):
                windows[reach - 1, k, p] += transition[k, lag, k] * windows[reach - 2 - lag, k, p]


@kernel
def _choose(rng: Generator, log_weights: Vector, chosen: Indices) -> None:
    """Fill `chosen` with independent draws of a particle, in proportion to exp(log weight)."""
    sums, top, total = np.empty(log_weights.size), log_weights.max(), 0.0
    for p in range(sums.size):
        total += exp(log_weights[p] - top)
        sums[p] = total
    for p in range(chosen.size):
        chosen[p] = min(int(np.searchsorted(sums, rng.random() * total)), sums.size - 1)


@kernel
def draw_particle_path(
    rng: Generator,
    prior: FactorPrior,
    transition: Matrix,
    drift: Matrix,
    equations: Equations,
    states: Matrix,
    particles: int,
) -> float:
    """Replace `states` x (P + T, K) in place. Returns the share of periods whose value changed.

    The target is the path's conditional (Carriero et al., 2019, section 2.2). Particles are drawn
    from the autoregression, and weighted by the period's likelihood. In period t the current path
    takes a particle as its past in proportion to that one's weight, times the densities of x and of
    the data in periods t to t + P − 1, which read that past.
    See docs/methods/gfsv.md, "The path of the factors".
    """
    (periods, size), last = drift.shape, particles - 1
    lags, variance = len(states) - periods, prior.variance
    values = np.empty((len(states), size, particles))
    parents = np.empty((periods, particles), np.int64)
    windows, log_weights = np.zeros((lags + 1, size, particles)), np.zeros(particles)
    for row in range(lags):
        for k in range(size):
            for p in range(particles):
                drawn = np.sqrt(prior.initial_variance) * rng.standard_normal()
                values[row, k, p] = drawn if p < last else states[row, k]
                windows[row + 1, k, p] = values[row, k, p]

    for t in range(periods):
        _choose(rng, log_weights, parents[t, :last])
        # The current path may continue any particle. Its next P periods depend on which.
        grafted = windows.copy()
        for ahead in range(t, min(t + lags, periods)):
            _advance(transition, drift[ahead], grafted)
            for k in range(size):
                value = states[lags + ahead, k]
                for p in range(particles):
                    log_weights[p] -= 0.5 * (value - grafted[lags, k, p]) ** 2 / variance
                    grafted[lags, k, p] = value
            _add_likelihood(equations, ahead, grafted, log_weights)
        _choose(rng, log_weights, parents[t, last:])

        for row in range(lags + 1):
            for k in range(size):
                for p in range(particles):
                    grafted[row, k, p] = windows[row, k, parents[t, p]]
        windows = grafted
        _advance(transition, drift[t], windows)
        for p in range(particles):
            log_weights[p] = 0.0
            for k in range(size):
                drawn = windows[lags, k, p] + np.sqrt(variance) * rng.standard_normal()
                windows[lags, k, p] = drawn if p < last else states[lags + t, k]
                values[lags + t, k, p] = windows[lags, k, p]
        _add_likelihood(equations, t, windows, log_weights)

    chosen, changed = np.empty(1, np.int64), 0
    _choose(rng, log_weights, chosen)
    p = chosen[0]
    for row in range(len(states) - 1, -1, -1):
        changed += p != last
        for k in range(size):
            states[row, k] = values[row, k, p]
        if row >= lags:
            p = parents[row - lags, p]
    return changed / len(states)
