"""The arrays of the model, for n series, T periods, p lags of y and L − 1 lags of h.

    yᵢₜ = θᵢ′xₜ + exp((ηᵢₜ + mᵢₜ hₜ[0] + (1 − mᵢₜ) hₜ[1]) / 2) eᵢₜ
    ηᵢₜ = μᵢ + ρᵢ ηᵢ,ₜ₋₁ + σᵢ vᵢₜ
    hₜ[k] = φₖ₁ hₜ₋₁[k] + φₖ₂ hₜ₋₂[k] + δₖ′yₜ₋₁ + ωₖ uₜ[k]

Component 0 is macro and 1 is financial. xₜ holds h at lags 0 to L − 1, y at lags 1 to p, a
constant, and last yₜ, of which equation i reads the first i.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from macrovol.kernels.jit import Indices, Matrix, Vector

Singles = NDArray[Any]  # float32, which the BLAS primitives take too

OWN_LAGS = 2  # of h in its own equations
VARIANCE_SHAPE = 10.0  # of the inverse-gamma priors of σ² and ω²
PERSISTENCE = 0.9  # the prior mean of ρ and of φ₁
STAYS, MOVES = 10.0, 1.0  # the beta prior of the chance that a class lasts another period


class Data(NamedTuple):
    """`design` is x (2 L + n p + 1 + n, T), and `single` is the same in float32.

    Their first 2 L rows, as many as there are `effects`, are scratch that `load_design` fills.
    """

    design: Matrix
    single: Singles
    effects: int


class SeriesPrior(NamedTuple):
    """μᵢ ~ N(meanᵢ, sd²), ρᵢ ~ N(0.9, sd²) on (−1, 1), σᵢ² ~ IG(10, scale) and ηᵢ₀ ~ N(0, V)."""

    drift_mean: Vector
    drift_sd: float
    persistence_sd: float
    variance_scale: float
    initial_variance: float


class Prior(NamedTuple):
    """θ and δ are normal around 0, with s.d.s in their own shapes. An s.d. of 0 excludes a δ.

    φ and the initial values of h share the s.d. of ρ and the variance of η₀. `unclassified` lists
    the series whose class is drawn, and `reference` gives them the mᵢ of the fixed classification.
    A Markov path's prior is weighted by exp(−`toll`) for each period outside that class.
    """

    coefficient_sd: Matrix
    feedback_sd: Matrix
    variance_scale: float
    series: SeriesPrior
    unclassified: Indices
    reference: Vector
    toll: float = 0.0


class State(NamedTuple):
    coefficients: Matrix  # θ (n, 2 L + n p + 1 + n)
    idiosyncratic: Matrix  # η (n, 1 + T)
    processes: Matrix  # μ, ρ and σ² (n, 3)
    log_uncertainty: Matrix  # h (P + T, 2), with P = max(2, L − 1) initial periods
    persistence: Matrix  # φ (2, 2), by component and lag
    feedback: Matrix  # δ (2, n)
    variance: Vector  # ω² (2)
    macro: Matrix  # m (n, T): 1 in the macro class, and 0 in the financial one
    staying: Matrix  # (unclassified, 2): the chance that each class lasts another period
    log_ratios: Vector  # conditional Savage-Dickey ratios, for A = 0 and for the reference classes
    typical: Matrix  # (n, T): the mean of the errors' log precisions, late in warm-up
    preconditioners: Singles  # each equation's typical K⁻¹, in a lower triangle as wide as θ
    sweeps: Indices  # (1): so far


def load_design(data: Data, state: State) -> Matrix:
    """Write the lags of h into the design, and return those rows."""
    path, periods = state.log_uncertainty, state.macro.shape[1]
    for row in range(0, data.effects, 2):
        last = len(path) - row // 2
        data.design[row : row + 2] = path[last - periods : last].T
    data.single[: data.effects] = data.design[: data.effects]
    return data.design[: data.effects]


def effects_of(data: Data, state: State) -> Matrix:
    """A (n, L, 2), as a copy."""
    return state.coefficients[:, : data.effects].reshape(len(state.macro), -1, 2).copy()


def residuals_of(data: Data, state: State) -> Matrix:
    """(n, T). The steps pass them along, and those that change them keep them up to date."""
    load_design(data, state)
    return data.design[-len(state.macro) :] - state.coefficients @ data.design


def uncertainty_in_means(data: Data, state: State) -> Matrix:
    """Σₗ Aₗ hₜ₋ₗ, as (n, T)."""
    return state.coefficients[:, : data.effects] @ load_design(data, state)


def common_part(state: State, macro: Matrix) -> Matrix:
    """What h adds to the log variances of series with these rows of m."""
    path = state.log_uncertainty[-macro.shape[-1] :]
    return path[:, 1].copy() + macro * (path[:, 0] - path[:, 1])
