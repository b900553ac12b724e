"""Move the latent factors' process with the factors themselves integrated out.

Where the loadings are all alike, the data see little but the factors' sum. The other directions
then follow Φ almost without noise, so a path pins down the Φ and the variances that it was drawn
under, and the sweep's own steps creep. Here each proposal is judged by the marginal likelihood

    ln p(y | Φ, hᶠ) = ½ b′K⁻¹b − ½ ln|K| − ½ Σ hᶠ + a constant,

where K and b are the precision and the linear term of the path, which is drawn last.

See docs/methods/hcsv.md, "The factors integrated out".
"""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.arrays import assign
from macrovol.kernels.hcsv.mean import draw_latent_factors, factor_evidence, factor_posterior
from macrovol.kernels.hcsv.structures import Cells, Panel, Prior, State
from macrovol.kernels.hcsv.volatility import fill_weights
from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.linalg.banded import factorize, solve_lower
from macrovol.kernels.volatility.autoregression import is_stationary

PROPOSALS = 60
WAVES = 4  # the slowest cosines, the constant among them, along which a path of hᶠ moves


@kernel
def log_marginal(
    prior: Prior, gram: Matrix, linear: Vector, transition: Matrix, logs: Matrix, steps: Vector
) -> float:
    """ln p(y, Φ, hᶠ), up to a constant: the module's likelihood, and the priors of Φ and hᶠ.

    `gram` and `linear` come from `factor_evidence`. `logs` hᶠ (T + 1, r) are random walks, whose
    variances are `steps` (r). It is −∞ for an explosive Φ that must be stationary.
    """
    if prior.factors.stationary and not is_stationary(transition):
        return -np.inf
    size, squares = steps.size, 0.0
    precisions = np.empty((len(gram), size))
    for k in range(size):
        squares += logs[0, k] ** 2 / prior.factor_volatility.initial_variance
        for j in range(size):
            gap = transition[k, j] - prior.factors.transition_mean[k, j]
            squares += (gap / prior.factors.transition_sd[k, j]) ** 2
        for t in range(len(gram)):
            precisions[t, k] = np.exp(-logs[t + 1, k])
            squares += logs[t + 1, k] + (logs[t + 1, k] - logs[t, k]) ** 2 / steps[k]
    band, white = factor_posterior(prior, gram, transition, precisions), linear.copy()
    factorize(band)
    solve_lower(band, white)
    total = 0.5 * (np.dot(white, white) - squares)
    for i in range(white.size):
        total += np.log(band[i, 0])
    return total


@kernel
def propose(rng: Generator, transition: Matrix, logs: Matrix) -> None:
    """Make one of four moves in place. Each is as likely as its inverse, with a Jacobian of 1.

    With u = eᵢ − eⱼ, which leaves the factors' sum alone, and a random row v′:
    Φ becomes M Φ M⁻¹ for M = exp(u v′), which keeps its roots; or Φ + u v′; or Φ + eᵢ v′. Or else
    a slow wave is added to the log variance of factor i, and in half the cases taken from j's.
    """
    size, move = len(transition), int(6.0 * rng.random())
    i = int(size * rng.random())
    j = (i + 1 + int((size - 1) * rng.random())) % size
    length, u, v = np.exp(-2.0 * rng.random()), np.zeros(size), np.empty(size)
    u[j] -= 1.0
    u[i] += 1.0
    for k in range(size):
        v[k] = length * rng.standard_normal()
    if move < 2:
        overlap, right, left = np.dot(v, u), np.dot(transition, u), np.dot(v, transition)
        ahead = np.expm1(overlap) / overlap if overlap else 1.0
        back, both = -ahead * np.exp(-overlap), np.dot(v, right)
        for a in range(size):
            for b in range(size):
                transition[a, b] += ahead * u[a] * (left[b] + back * both * v[b])
                transition[a, b] += back * right[a] * v[b]
    elif move < 4:
        for b in range(size):
            transition[i, b] += 0.25 * v[b]
            transition[j, b] -= 0.25 * v[b] * (move == 2)
    else:
        wave = int(WAVES * rng.random() ** 2)
        for t in range(len(logs)):
            change = 2.0 * v[0] * np.cos(np.pi * wave * t / (len(logs) - 1)) / (1 + wave)
            logs[t, i] += change
            logs[t, j] -= change * (move == 4)


@kernel
def draw_collapsed(rng: Generator, data: Panel, prior: Prior, state: State, cells: Cells) -> None:
    """Metropolis steps for Φ and hᶠ on their marginal posterior, and then the factors.

    The proposals are symmetric with a Jacobian of 1, so ln R is the change in `log_marginal`.
    """
    fill_weights(data, prior, state, cells)
    gram, linear = factor_evidence(data, state, cells)
    transition, logs, steps = (
        state.factor_transition,
        state.factor_log_variance,
        state.factor_variance,
    )
    here = log_marginal(prior, gram, linear, transition, logs, steps)
    for _ in range(PROPOSALS):
        other, other_logs = transition.copy(), logs.copy()
        propose(rng, other, other_logs)
        there = log_marginal(prior, gram, linear, other, other_logs, steps)
        if np.log(rng.random()) < there - here:
            here = there
            assign(transition, other)
            assign(logs, other_logs)
    draw_latent_factors(rng, data, prior, state, cells)
