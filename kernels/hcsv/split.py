"""The split of each group's total into a common and an own part, and the process of v.

With unit loadings the data see only the totals v_common + v_group. Write vₜ = mₜ + u cₜ, with
mₜ = (0, totals), u = (1, −1, …, −1) and c the common component. Given the totals, c is a Gaussian
path with a tridiagonal precision. It pins Φ down and Φ pins it down, so alternating the two takes
thousands of sweeps a draw. Here Φ and σ² move with c integrated out, which costs O(T) a step.

See docs/methods/hcsv.md, "The split".
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from macrovol.kernels.arrays import assign
from macrovol.kernels.hcsv.stretch import propose_stretch, stretch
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
# The prior s.d. of Φ from which its posterior is a star, and the steps of each kind that it gets.
LOOSE, LOOSE_WALK_STEPS, STRETCHES = 0.5, 60, 90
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
    """Each group's v_common + v_group, from v (T + 1, G + 1)."""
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
    """Fill the linear term b of c, and return the entries of its precision matrix Q.

    They are the first, the inner and the last of the diagonal, and the off-diagonal. With
    P = diag(precisions), ρₜ = mₜ − Φ mₜ₋₁ and the `echo` e = Φ u, the shocks are ρₜ + u cₜ − e
    cₜ₋₁:

        Qₜₜ = u′P u + e′P e,   Qₜ,ₜ₋₁ = −u′P e,   bₜ = −u′P ρₜ + e′P ρₜ₊₁.

    Period T has no terms in e but the off-diagonal. In period 0 the prior N(0, s₀² I) of v₀ gives
    u′u / s₀² and −u′m₀ / s₀², in place of the first terms of Qₜₜ and bₜ.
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
    """ln p(totals | Φ, σ²), up to a constant. In the symbols of `_condition`, it is

        ½ (T ln |P| − Σₜ ρₜ′P ρₜ + b′Q⁻¹b − ln |Q|).

    `transition` Φ is (K, K), and `precisions` 1 / σ² is (K).
    """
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
    """The target at `position` = (vec Φ, ln σ²), which is unpacked into the last two arguments.

    It is `log_marginal` plus the log priors. With the Jacobian of the logarithm, that of ln σ² is
    −shape · ln σ² − scale / σ². The caller checks stationarity.
    """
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
def walk_process(
    rng: Generator, totals: Totals, prior: ProcessPrior, state: State, adapting: bool
) -> float:
    """Metropolis steps on Φ and σ² given the totals alone. Returns the walk's acceptance rate.

    The walk's steps take turns with the moves of `stretch`, and a jump to the mirror image is last.
    ln R is the change in `_log_posterior`, plus a stretch's log Jacobian. The split is stale
    afterwards, and must be drawn next.
    """
    size = state.variance.size
    walk = RandomWalk(state.walk_mean, state.walk_covariance, state.walk_log_step)
    position, candidate = np.empty(size * (size + 1)), np.empty(size * (size + 1))
    assign(position[: size * size], state.transition.ravel())
    for k in range(size):
        position[size * size + k] = np.log(state.variance[k])
    transition, precisions = np.empty((size, size)), np.empty(size)
    here = _log_posterior(totals, prior, position, transition, precisions)

    is_loose = prior.transition_sd[0, 0] >= LOOSE
    walks, stretches = (LOOSE_WALK_STEPS, STRETCHES) if is_loose else (WALK_STEPS, 0)
    steps, row, walked, accepted = draw_steps(rng, walk, walks), np.empty(size), 0, 0
    for step in range(walks + stretches + 1):
        is_walk, log_jacobian = walked < walks and step * walks >= walked * (walks + stretches), 0.0
        assign(candidate, position)
        if is_walk:
            for i in range(position.size):
                candidate[i] += steps[walked, i]
            walked += 1
        elif step < walks + stretches:
            log_jacobian = propose_stretch(rng, candidate, row)
        elif rng.random() < 0.5:  # half the time, or the split's sign would merely alternate
            stretch(candidate, -1.0, -1.0, 0.0, np.zeros(size))
        there = _log_posterior(totals, prior, candidate, transition, precisions)
        if np.log(rng.random()) < there - here + log_jacobian and (
            not prior.stationary or is_stationary(transition)
        ):
            position, candidate, here = candidate, position, there
            accepted += is_walk

    assign(state.transition.ravel(), position[: size * size])
    for k in range(size):
        state.variance[k] = np.exp(position[size * size + k])
    if adapting:
        adapt(walk, position, accepted / walks, state.adapted[0])
    return accepted / walks


@kernel
def draw_split(rng: Generator, totals: Totals, prior: ProcessPrior, state: State) -> None:
    """Draw c ~ N(Q⁻¹b, Q⁻¹) from `_condition`, and set vₜ = (cₜ, totalsₜ − cₜ)."""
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
    """Draw Φ_v and σ²_v given v (Castelnuovo et al., 2022, A24 and A25). Says if Φ_v moved."""
    path = state.log_uncertainty
    precisions = constant_precisions(state.variance, path.shape[0] - 1)
    moved = draw_transition(rng, prior, path, precisions, state.transition)
    draw_variances(rng, prior, path, state.transition, state.variance)
    return moved


@kernel
def draw_uncertainty_process(rng: Generator, prior: Prior, state: State, adapting: bool) -> float:
    """Draw Φ_v (K, K), σ²_v (K) and the split. Returns the acceptance rate of Φ_v.

    The target is their joint conditional given the totals. With estimated loadings or no groups the
    data see all of v, so it stays, and the other two are drawn given it.
    """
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
