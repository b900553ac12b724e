"""The split of each group's total into a common and an own part, and the process of v.

With unit loadings the data see only the totals v_common + v_group. Write vₜ = mₜ + u cₜ, with
mₜ = (0, totals), u = (1, −1, …, −1) and c the common component. Given the totals, c is a Gaussian
path with a tridiagonal precision. It pins Φ down and Φ pins it down, so alternating the two takes
thousands of sweeps a draw. Here Φ and σ² move with c integrated out, which costs O(T) a step.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from macrovol.kernels.arrays import assign
from macrovol.kernels.hcsv.structures import Prior, State
from macrovol.kernels.jit import Matrix, Vector, inlined, kernel
from macrovol.kernels.linalg.banded import draw_banded
from macrovol.kernels.simd.elementary import multiply_add
from macrovol.kernels.volatility.autoregression import (
    ProcessPrior,
    constant_precisions,
    draw_transition,
    draw_variances,
    is_stationary,
)
from macrovol.kernels.volatility.random_walk import RandomWalk, adapt, draw_steps

WALK_STEPS = 100
MIRROR_SHARE = 0.03  # of those steps, which jump to the mirror image instead
MOST_WALKED = 5  # components; a random walk in more than 30 dimensions gains nothing
ALTERNATIONS = 8  # beyond that, where the many groups tell more about the split anyway


class Totals(NamedTuple):
    """The totals, and scratch space for the conditional law of c."""

    paths: Matrix  # (G, T + 1)
    moments: Matrix  # Σₜ of the outer products of (totalsₜ, totalsₜ₋₁), (2 G, 2 G)
    linear: Vector  # (T + 1)
    weights: Vector  # (2 G)


@kernel
def totals_of(log_uncertainty: Matrix) -> Totals:
    length, groups = log_uncertainty.shape[0], log_uncertainty.shape[1] - 1
    paths, stacked = np.empty((groups, length)), np.empty((2 * groups, length - 1))
    for g in range(groups):
        for t in range(length):
            paths[g, t] = log_uncertainty[t, 0] + log_uncertainty[t, g + 1]
        for t in range(length - 1):
            stacked[g, t], stacked[groups + g, t] = paths[g, t + 1], paths[g, t]
    return Totals(paths, np.dot(stacked, stacked.T), np.empty(length), np.empty(2 * groups))


@inlined
def _condition(
    totals: Totals, transition: Matrix, precisions: Vector, initial_variance: float
) -> tuple[float, float, float, float]:
    """Fill the linear term of c, and return the entries of its precision matrix.

    They are the first, the inner and the last of the diagonal, and the off-diagonal. Shock k
    in period t is (mₜ − Φ mₜ₋₁)ₖ + uₖ cₜ − (Φ u)ₖ cₜ₋₁.
    """
    paths, linear = totals.paths, totals.linear
    groups, length = paths.shape
    own = cross = lagged = 0.0
    for t in range(length):
        linear[t] = 0.0
    for g in range(groups):
        linear[0] += paths[g, 0] / initial_variance
        # The weights of totalₜ and totalₜ₋₁ in the slopes for cₜ (a, b) and cₜ₋₁ (c, d).
        a, b, c, d = precisions[g + 1], 0.0, 0.0, 0.0
        for k in range(groups + 1):
            sign, echo = (-1.0 if k else 1.0), transition[k, 0]
            for j in range(groups):
                echo -= transition[k, j + 1]
            b += precisions[k] * sign * transition[k, g + 1]
            d -= precisions[k] * echo * transition[k, g + 1]
            if k == g + 1:
                c = precisions[k] * echo
            if g == 0:
                own += precisions[k]
                cross -= precisions[k] * sign * echo
                lagged += precisions[k] * echo * echo
        before, now, after, inner = paths[g], paths[g, 1:], paths[g, 2:], linear[1:]
        for t in range(length - 2):
            inner[t] += b * before[t] + (a + d) * now[t] + c * after[t]
        linear[0] += c * now[0] + d * before[0]
        linear[length - 1] += a * now[length - 2] + b * before[length - 2]
    return (groups + 1) / initial_variance + lagged, own + lagged, own, cross


@kernel
def log_marginal(
    totals: Totals, transition: Matrix, precisions: Vector, initial_variance: float
) -> float:
    """ln p(totals | Φ, σ²), up to a constant."""
    groups, length = totals.paths.shape
    first, inner, last, cross = _condition(totals, transition, precisions, initial_variance)
    total = 0.0
    weights = totals.weights
    for k in range(groups + 1):
        for g in range(groups):
            weights[g], weights[groups + g] = (1.0 if k == g + 1 else 0.0), -transition[k, g + 1]
        squares = 0.0
        for i in range(2 * groups):
            for j in range(2 * groups):
                squares += weights[i] * totals.moments[i, j] * weights[j]
        total += (length - 1) * np.log(precisions[k]) - precisions[k] * squares

    # L D L′ of the tridiagonal precision. Its pivots soon settle, and then need no division.
    linear = totals.linear
    pivot, solved, t = first, linear[0], 1
    total += solved * solved / pivot
    determinant = pivot / inner
    while t < length:
        previous = pivot
        pivot = (inner if t < length - 1 else last) - cross * cross / previous
        solved = linear[t] - cross / previous * solved
        total += solved * solved / pivot
        determinant *= pivot / inner
        t += 1
        if not 1e-200 < determinant < 1e200:
            total, determinant = total - np.log(determinant), 1.0
        if abs(pivot - previous) < 1e-14 * pivot and t < length - 1:
            ratio, squares = cross / pivot, 0.0
            for value in linear[t : length - 1]:
                solved = multiply_add(-ratio, solved, value)
                squares += solved * solved
            total += squares / pivot - (length - 1 - t) * np.log(pivot / inner)
            t = length - 1
    return 0.5 * (total - np.log(determinant) - length * np.log(inner))


@kernel
def _log_posterior(
    totals: Totals, prior: ProcessPrior, position: Vector, transition: Matrix, precisions: Vector
) -> float:
    """The target at `position` = (vec Φ, ln σ²), which is unpacked into the last two arguments."""
    size = precisions.size
    total = 0.0
    for i in range(size):
        for j in range(size):
            transition[i, j] = position[i * size + j]
            gap = (transition[i, j] - prior.transition_mean[i, j]) / prior.transition_sd[i, j]
            total -= 0.5 * gap * gap
        log_variance = position[size * size + i]
        precisions[i] = np.exp(-log_variance)
        total -= prior.variance_shape * log_variance + prior.variance_scale * precisions[i]
    return total + log_marginal(totals, transition, precisions, prior.initial_variance)


@kernel
def mirror(position: Vector, size: int) -> None:
    """Replace Φ by R Φ R, where R reverses u and keeps the shocks' covariance.

    The totals have the same law under both, but for the initial state, so the posterior has two
    mirror-image modes with opposite splits. R = I − 2 u p′ with p = Σ⁻¹u / u′Σ⁻¹u. The map keeps
    volumes and is its own inverse.
    """
    transition = position[: size * size].reshape((size, size))
    u, p = np.empty(size), np.empty(size)
    total = 0.0
    for k in range(size):
        u[k] = -1.0 if k else 1.0
        p[k] = u[k] * np.exp(-position[size * size + k])
        total += u[k] * p[k]
    for i in range(size):
        along = 0.0
        for k in range(size):
            along += transition[i, k] * u[k]
        for k in range(size):
            transition[i, k] -= 2.0 * along * p[k] / total
    for j in range(size):
        along = 0.0
        for k in range(size):
            along += p[k] * transition[k, j]
        for k in range(size):
            transition[k, j] -= 2.0 * along * u[k] / total


@kernel
def walk_process(
    rng: Generator, totals: Totals, prior: ProcessPrior, state: State, adapting: bool
) -> float:
    """Random-walk Metropolis on Φ and σ² given the totals alone. Returns the acceptance rate."""
    size = state.variance.size
    walk = RandomWalk(state.walk_mean, state.walk_covariance, state.walk_log_step)
    position, candidate = np.empty(size * (size + 1)), np.empty(size * (size + 1))
    assign(position[: size * size], state.transition.ravel())
    for k in range(size):
        position[size * size + k] = np.log(state.variance[k])
    transition, precisions = np.empty((size, size)), np.empty(size)
    here = _log_posterior(totals, prior, position, transition, precisions)

    accepted = 0
    steps = draw_steps(rng, walk, WALK_STEPS)
    for step in range(WALK_STEPS):
        if rng.random() < MIRROR_SHARE:
            assign(candidate, position)
            mirror(candidate, size)
        else:
            for i in range(position.size):
                candidate[i] = position[i] + steps[step, i]
        there = _log_posterior(totals, prior, candidate, transition, precisions)
        if np.log(rng.random()) < there - here and (
            not prior.stationary or is_stationary(transition)
        ):
            position, candidate, here = candidate, position, there
            accepted += 1

    assign(state.transition.ravel(), position[: size * size])
    for k in range(size):
        state.variance[k] = np.exp(position[size * size + k])
    if adapting:
        adapt(walk, position, accepted / WALK_STEPS, state.adapted[0])
    return accepted / WALK_STEPS


@kernel
def draw_split(rng: Generator, totals: Totals, prior: ProcessPrior, state: State) -> None:
    """Draw c given the totals, Φ and σ²."""
    groups, length = totals.paths.shape
    precisions = constant_precisions(state.variance, 1)[0]
    first, inner, last, cross = _condition(
        totals, state.transition, precisions, prior.initial_variance
    )
    band = np.empty((length, 2))
    for t in range(length):
        band[t, 0], band[t, 1] = inner, cross
    band[0, 0], band[-1, 0] = first, last
    common = draw_banded(rng, band, totals.linear)
    for t in range(length):
        state.log_uncertainty[t, 0] = common[t]
        for g in range(groups):
            state.log_uncertainty[t, g + 1] = totals.paths[g, t] - common[t]


@kernel
def _draw_given_path(rng: Generator, prior: ProcessPrior, state: State) -> bool:
    path = state.log_uncertainty
    precisions = constant_precisions(state.variance, path.shape[0] - 1)
    moved = draw_transition(rng, prior, path, precisions, state.transition)
    draw_variances(rng, prior, path, state.transition, state.variance)
    return moved


@kernel
def draw_uncertainty_process(rng: Generator, prior: Prior, state: State, adapting: bool) -> float:
    """Draw Φ_v, σ²_v and the split. Returns the acceptance rate of Φ_v."""
    process, size = prior.uncertainty, state.variance.size
    if prior.estimated_loadings or size == 1:  # no direction is unseen
        return 1.0 * _draw_given_path(rng, process, state)

    totals = totals_of(state.log_uncertainty)
    if size > MOST_WALKED:
        moves = 0
        for _ in range(ALTERNATIONS):
            draw_split(rng, totals, process, state)
            moves += _draw_given_path(rng, process, state)
        return moves / ALTERNATIONS

    acceptance = walk_process(rng, totals, process, state, adapting)
    # The split must come next: the walk integrated it out.
    draw_split(rng, totals, process, state)
    _draw_given_path(rng, process, state)
    return acceptance
