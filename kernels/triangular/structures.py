"""The data, priors and states of the triangular VARs: n series, k regressors, T periods."""

from typing import NamedTuple

from macrovol.kernels.jit import Indices, Matrix, Vector


class Regression(NamedTuple):
    """`targets` (n, T) and `regressors` (k, T), with independent normal priors (n, k) on Π, and
    N(0, `triangle_sd`²) on each free entry of A."""

    targets: Matrix
    regressors: Matrix
    prior_mean: Matrix
    prior_precision: Matrix
    triangle_sd: float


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
