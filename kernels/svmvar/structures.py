"""The arrays of the model, for n series, T periods, p lags of y and L − 1 lags of h.

    yᵢₜ = θᵢ′xₜ + Σₗ aᵢₗ′hₜ₋ₗ + exp((ηᵢₜ + mᵢₜ hₜ[0] + (1 − mᵢₜ) hₜ[1]) / 2) eᵢₜ
    ηᵢₜ = μᵢ + ρᵢ ηᵢ,ₜ₋₁ + σᵢ vᵢₜ
    hₜ[k] = φₖ₁ hₜ₋₁[k] + φₖ₂ hₜ₋₂[k] + δₖ′yₜ₋₁ + ωₖ uₜ[k]

Component 0 is macro and 1 is financial. xₜ holds lag 1 of every series, then lag 2 and so on, a
constant, and last yₜ, of which equation i reads the first i.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from macrovol.kernels.jit import Indices, Matrix, Vector

OWN_LAGS = 2  # of h in its own equations
VARIANCE_SHAPE = 10.0  # of the inverse-gamma priors of σ² and ω²
PERSISTENCE = 0.9  # the prior mean of ρ and of φ₁
STAYS, MOVES = 10.0, 1.0  # the beta prior of the chance that a class lasts another period


class Data(NamedTuple):
    """`regressors` x is (n p + 1 + n, T), so its last n rows are y. `single` is x in float32."""

    regressors: Matrix
    single: NDArray[np.float32]


class SeriesPrior(NamedTuple):
    """μᵢ ~ N(`drift_mean`ᵢ, sd²), ρᵢ ~ N(0.9, sd²) on (−1, 1), σᵢ² ~ IG(10, scale), ηᵢ₀ ~ N(0, V)."""

    drift_mean: Vector
    drift_sd: float
    persistence_sd: float
    variance_scale: float
    initial_variance: float


class Prior(NamedTuple):
    """θ, a and δ are normal around 0, with s.d.s in their own shapes. An s.d. of 0 excludes one.

    φ and the initial values of h share the s.d. of ρ and the variance of η₀. `unclassified` lists
    the series whose class is drawn, and `reference` gives them the mᵢ of the fixed classification.
    """

    coefficient_sd: Matrix
    effect_sd: Matrix
    feedback_sd: Matrix
    variance_scale: float
    series: SeriesPrior
    unclassified: Indices
    reference: Vector


class State(NamedTuple):
    coefficients: Matrix  # θ (n, n p + 1 + n)
    effects: Matrix  # a (n, L, 2)
    idiosyncratic: Matrix  # η (n, 1 + T)
    processes: Matrix  # μ, ρ and σ² (n, 3)
    log_uncertainty: Matrix  # h (P + T, 2), with P = max(2, L − 1) initial periods
    persistence: Matrix  # φ (2, 2), by component and lag
    feedback: Matrix  # δ (2, n)
    variance: Vector  # ω² (2)
    macro: Matrix  # m (n, T): 1 in the macro class, and 0 in the financial one
    staying: Matrix  # (unclassified, 2): the chance that each class lasts another period
    log_ratios: Vector  # conditional Savage-Dickey ratios, for a = 0 and for the reference classes
    settled: Indices  # (1): the warm-up sweeps so far


def lagged_uncertainty(state: State) -> Matrix:
    """(2 L, T): the regressors of a, in its order."""
    path, periods = state.log_uncertainty, state.macro.shape[1]
    rows = np.empty((state.effects.shape[1], 2, periods))
    for lag in range(len(rows)):
        rows[lag] = path[len(path) - periods - lag : len(path) - lag].T
    return rows.reshape(-1, periods)


def targets_of(data: Data, state: State) -> Matrix:
    """y − θ′x (n, T). The steps pass it along, and those that change θ keep it up to date."""
    return data.regressors[-len(state.macro) :] - state.coefficients @ data.regressors


def residuals_of(state: State, targets: Matrix) -> Matrix:
    return targets - state.effects.reshape(len(targets), -1) @ lagged_uncertainty(state)


def common_part(state: State, macro: Matrix) -> Matrix:
    """What h adds to the log variances of series with these rows of m."""
    path = state.log_uncertainty[-macro.shape[-1] :]
    return path[:, 1].copy() + macro * (path[:, 0] - path[:, 1])
