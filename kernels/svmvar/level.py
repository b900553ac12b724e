"""Shift the levels of h against η, μ and the intercepts (Liu and Sabatti, 2000).

Adding cₖ to a component, and taking it from its series' η, changes no variance, and the intercepts
absorb what it adds to the means. So only the priors speak about c, and they make it normal.
"""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.blas import draw_dense
from macrovol.kernels.jit import Matrix, Vector
from macrovol.kernels.svmvar.markov import filter_classes, scaled_squares
from macrovol.kernels.svmvar.structures import OWN_LAGS, Data, Prior, State
from macrovol.kernels.svmvar.uncertainty import drift_of

TRIES = 6


def _law(data: Data, prior: Prior, state: State, shares: Matrix) -> tuple[Matrix, Vector]:
    """The precision and linear term of c, if each η falls by its row of `shares` (n, 2) times c."""
    (count, periods), series, path = state.macro.shape, prior.series, state.log_uncertainty
    initial, constant = path[:-periods], -count - 1
    shocks = path[-periods:] - drift_of(data, state)
    for lag in range(1, OWN_LAGS + 1):
        shocks -= path[-periods - lag : -lag] * state.persistence[:, lag - 1]
    reversion = 1.0 - state.persistence.sum(axis=1)
    own = periods * reversion**2 / state.variance + len(initial) / series.initial_variance
    linear = -shocks.sum(axis=0) * reversion / state.variance
    linear -= initial.sum(axis=0) / series.initial_variance

    # η₀, μ and the intercepts, in prior s.d.s from their prior means, each fall by slopes · c.
    drift, rho, _ = state.processes.T
    initial_sd, intercept_sd = np.sqrt(series.initial_variance), prior.coefficient_sd[:, constant]
    values = np.concatenate(
        [
            state.idiosyncratic[:, 0] / initial_sd,
            (drift - series.drift_mean) / series.drift_sd,
            state.coefficients[:, constant] / intercept_sd,
        ]
    )
    slopes = np.concatenate(
        [
            shares / initial_sd,
            shares * (1.0 - rho)[:, None] / series.drift_sd,
            state.effects.sum(axis=1) / intercept_sd[:, None],
        ]
    )
    return np.diag(own) + slopes.T @ slopes, linear + values @ slopes


def _shift(state: State, targets: Matrix, shares: Matrix, shift: Vector) -> None:
    falls, absorbed = shares @ shift, state.effects.sum(axis=1) @ shift
    state.log_uncertainty[:] += shift
    state.idiosyncratic[:] -= falls[:, None]
    state.processes[:, 0] -= (1.0 - state.processes[:, 1]) * falls
    state.coefficients[:, -len(targets) - 1] -= absorbed
    targets += absorbed[:, None]


def _shares(macro: Vector) -> Matrix:
    return np.column_stack([macro, 1.0 - macro])


def draw_level(rng: Generator, data: Data, prior: Prior, state: State, targets: Matrix) -> None:
    """The exact draw, for classes that do not change over time."""
    shares = _shares(state.macro[:, 0])
    precision, shift = _law(data, prior, state, shares)
    draw_dense(rng, precision, shift)
    _shift(state, targets, shares, shift)


def draw_level_over_classes(
    rng: Generator, data: Data, prior: Prior, state: State, targets: Matrix, residuals: Matrix
) -> float:
    """With Markov classes summed out, so they must be drawn next. Returns the share accepted.

    A series that switches cannot absorb two shifts, so its η takes their mean under the chain's
    stationary law, and its likelihood decides on proposals that keep the normal law of c.
    """
    macro, leaving = state.macro[:, 0].copy(), 1.0 - state.staying
    macro[prior.unclassified] = leaving[:, 1] / leaving.sum(axis=1)
    shares, path = _shares(macro), state.log_uncertainty[-targets.shape[1] :]
    precision, linear = _law(data, prior, state, shares)
    covariance = np.linalg.inv(precision)
    mean, root = covariance @ linear, np.linalg.cholesky(covariance)
    squares = scaled_squares(prior, state, residuals)

    def log_likelihood(shift: Vector) -> float:
        falls = shares[prior.unclassified] @ shift
        return sum(
            filter_classes(row, path, shift[0] - fall, shift[1] - fall, staying)[0]
            for row, fall, staying in zip(squares, falls, state.staying, strict=True)
        )

    shift, accepted = np.zeros(2), 0
    here = log_likelihood(shift)
    for angle in 0.5 * np.pi * rng.random(TRIES) ** 2:
        other = mean + np.cos(angle) * (shift - mean) + np.sin(angle) * root @ rng.normal(size=2)
        there = log_likelihood(other)
        if -rng.standard_exponential() < there - here:
            shift, here, accepted = other, there, accepted + 1
    _shift(state, targets, shares, shift)
    return accepted / TRIES
