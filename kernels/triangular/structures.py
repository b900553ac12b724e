"""The data, priors and states of the triangular VARs: n series, k regressors, T periods."""

from typing import NamedTuple

import numpy as np

from macrovol.kernels.jit import Indices, Matrix, Vector

PINNED = 1e-6  # the prior s.d. of an intercept that the model does without


class Separable(NamedTuple):
    """Prior variances of Π that are `by_equation` (n) times `by_regressor` (k), as a Minnesota
    prior's are, but for each equation's own `lags`: in row j, regressors j, n + j, and so on."""

    by_equation: Vector
    by_regressor: Vector
    lags: int


UNUSED = Separable(np.empty(0), np.empty(0), 0)


class Regression(NamedTuple):
    """`targets` (n, T) and `regressors` (k, T), with independent normal priors (n, k) on Π, and
    N(0, `triangle_sd`²) on each free entry of A. With a `separable` form of the prior on Π, it is
    drawn in the space of the periods."""

    targets: Matrix
    regressors: Matrix
    prior_mean: Matrix
    prior_precision: Matrix
    triangle_sd: float
    separable: Separable = UNUSED


class Volatility(NamedTuple):
    """Log variances hₜ = γ₀ + γ₁ ∘ hₜ₋₁ + νₜ, with νₜ ~ N(0, Φ).

    `paths` h is (n, T + 1) and starts with h₀. `precision` is Φ⁻¹.
    """

    paths: Matrix
    intercepts: Vector
    persistence: Vector
    precision: Matrix


class VolatilityPrior(NamedTuple):
    """Normal priors on h₀, γ₀ and γ₁. Φ ~ IW(scale · I, freedom) if `correlated`, and otherwise
    each variance is scale / χ²(freedom)."""

    initial_mean: Vector
    initial_sd: float
    intercept_mean: Vector
    intercept_sd: float
    persistence_mean: float
    persistence_sd: float
    scale: float
    freedom: float
    correlated: bool


class Factors(NamedTuple):
    """K factors with P lags: xₖₜ = δₖ′(its lags, then the n series' first lags) + uₖₜ.

    `states` x is (P + T, K), `dynamics` δ is (K, P) or with feedback (K, P + n), and `loadings` β
    is (n, K).
    """

    states: Matrix
    dynamics: Matrix
    loadings: Matrix


class FactorPrior(NamedTuple):
    """Normal priors on δ, β (K) and the initial values; u has the fixed `variance`.

    The factors `in_mean` have the last regressors, each with lags 0 … P.
    """

    dynamics_mean: Vector
    dynamics_sd: Vector
    loading_mean: Vector
    loading_sd: Vector
    variance: float
    initial_variance: float
    in_mean: Indices
