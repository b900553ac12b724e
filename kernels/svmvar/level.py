"""Shift the levels of h against η, μ and the intercepts (Liu and Sabatti, 2000).

Adding cₖ to a component, and taking it from its series' η, changes no variance, and the intercepts
absorb what it adds to the means. What pins c is then h's lack of an intercept, and only as far as
φ₁ + φ₂ is below 1. So φ is integrated out, and must be drawn next.

See docs/methods/svmvar.md, "The levels".
"""

from typing import NamedTuple

import numpy as np

from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.svmvar.structures import PERSISTENCE, Data, Prior, State, effects_of
from macrovol.kernels.svmvar.uncertainty import drift_of


class LevelPrior(NamedTuple):
    """What the priors say about c. `precision` and `linear` are its normal terms, and `grams`
    (2, 4, 4) are those of each component's hₜ − δ′yₜ₋₁, hₜ₋₁, hₜ₋₂ and 1, over ω²."""

    precision: Matrix
    linear: Vector
    grams: Matrix
    persistence_sd: float


def level_prior(data: Data, prior: Prior, state: State, shares: Matrix) -> LevelPrior:
    """The terms of ln p(c) under `shift_level`, whose Jacobian is 1.

    Each series' η falls by its row of `shares` (n, 2) times c. The normal terms come from the
    priors of the initial h, of η₀, of μ and of the intercepts.
    """
    (count, periods), series, path = state.macro.shape, prior.series, state.log_uncertainty
    own = [
        path[-periods:] - drift_of(data, state),
        path[-periods - 1 : -1],
        path[-periods - 2 : -2],
    ]
    rows = np.stack([*(each.T for each in own), np.ones((2, periods))], axis=1)
    grams = rows @ rows.transpose(0, 2, 1) / state.variance[:, None, None]

    # Each of these is normal around 0 with its s.d., and falls by its slopes times c.
    drift, rho, _ = state.processes.T
    initial, initial_sd = path[:-periods], np.sqrt(series.initial_variance)
    intercepts, intercept_sd = (
        state.coefficients[:, -count - 1],
        prior.coefficient_sd[0, -count - 1],
    )
    terms = [
        (initial.ravel(), -np.tile(np.eye(2), (len(initial), 1)), initial_sd),
        (state.idiosyncratic[:, 0], shares, initial_sd),
        (drift - series.drift_mean, (1.0 - rho)[:, None] * shares, series.drift_sd),
        (intercepts, effects_of(data, state).sum(axis=1), intercept_sd),
    ]
    values = np.concatenate([value / sd for value, _, sd in terms])
    slopes = np.concatenate([slope / sd for _, slope, sd in terms])
    return LevelPrior(slopes.T @ slopes, values @ slopes, grams, series.persistence_sd)


@kernel
def log_level_prior(prior: LevelPrior, shift: Vector) -> float:
    """ln p(c) at c = `shift` (2), up to a constant, with φ integrated out.

    It is linear′c − ½ c′ precision c, and a term for each component. There let r be hₜ + c − δ′yₜ₋₁
    and Z (2, T) the two shifted lags, both over ω. Under φ ~ N(m, s² I), that term is

        ½ (b′K⁻¹b − r′r − ln |K|),   K = Z Z′ + I / s²,   b = Z r + m / s².
    """
    total, tight, moved = 0.0, 1.0 / prior.persistence_sd**2, np.empty((3, 3))
    for k in range(2):
        gram, c = prior.grams[k], shift[k]
        pull = prior.precision[k, 0] * shift[0] + prior.precision[k, 1] * shift[1]
        total += c * (prior.linear[k] - 0.5 * pull)
        for a in range(3):
            for b in range(3):
                moved[a, b] = gram[a, b] + c * (gram[a, 3] + gram[b, 3] + c * gram[3, 3])
        first, second, cross = moved[1, 1] + tight, moved[2, 2] + tight, moved[1, 2]
        one, two = moved[0, 1] + PERSISTENCE * tight, moved[0, 2]
        determinant = first * second - cross * cross
        explained = (second * one * one - 2.0 * cross * one * two + first * two * two) / determinant
        total += 0.5 * (explained - moved[0, 0] - np.log(determinant))
    return total


def shift_level(data: Data, state: State, shares: Matrix, shift: Vector) -> None:
    """h → h + c, η → η − f, μ → μ − (1 − ρ) f and b → b − Σₗ Aₗ c, with the falls f = shares c."""
    falls = shares @ shift
    state.log_uncertainty[:] += shift
    state.idiosyncratic[:] -= falls[:, None]
    state.processes[:, 0] -= (1.0 - state.processes[:, 1]) * falls
    state.coefficients[:, -len(shares) - 1] -= effects_of(data, state).sum(axis=1) @ shift
