"""What the steps share. T periods, N series, m controls, r latent factors, K components.

    yₜₙ = βₙ′zₜ + γₙ′fₜ + √ψₜₙ exp(hₜₙ / 2) eₜₙ,    hₜₙ = aₙ + λₙ′vₜ

Paths have T + 1 rows, the first being the initial state.
"""

from typing import NamedTuple

from macrovol.kernels.jit import Indices, Matrix, Vector
from macrovol.kernels.volatility.autoregression import ProcessPrior


class Panel(NamedTuple):
    values: Matrix  # y (T, N), 0 where missing
    observed: Matrix  # (T, N), 1 or 0
    controls: Matrix  # z (T + 1, m), after a row of zeros
    membership: Matrix  # (N, G), 1 where a series is in a group
    totals: Matrix  # (G, K): a group's log variance is its row times vₜ
    counts: Matrix  # (T + 1, G) observed cells, after a row of zeros


class Prior(NamedTuple):
    loading_mean: Matrix  # of β and γ (m + r, N)
    loading_sd: Matrix  # 0 fixes a loading
    anchors: Indices  # the series with fixed loadings, one for each factor
    free_rotation: bool  # whether the other series' γ are N(0, 1)
    factors: ProcessPrior
    factor_volatility: ProcessPrior  # a random walk; used if `volatile_factors`
    volatile_factors: bool
    uncertainty: ProcessPrior
    intercept_sd: float  # 0: no intercepts
    volatility_loading_sd: Matrix  # (K, N), around 1 on the common and own components
    estimated_loadings: bool
    degrees_of_freedom: float  # ν; infinite for Gaussian errors
    gamma_strips: Matrix  # for drawing ψ


class State(NamedTuple):
    loadings: Matrix  # β above γ (m + r, N)
    factors: Matrix  # f (T + 1, r)
    factor_transition: Matrix  # Φ_f
    factor_variance: Vector  # σ²_f, or σ²_ζ of the log variances if these move
    factor_log_variance: Matrix  # hᶠ (T + 1, r)
    outlier_weights: Matrix  # 1 / ψ (T, N); 1 where missing
    log_uncertainty: Matrix  # v (T + 1, K)
    transition: Matrix  # Φ_v
    variance: Vector  # σ²_v
    intercepts: Matrix  # a (1, N)
    volatility_loadings: Matrix  # λ (K, N)
    walk_mean: Vector  # the three parts of the transition's RandomWalk
    walk_covariance: Matrix
    walk_log_step: Vector
    adapted: Indices  # (1) warm-up sweeps so far


class Cells(NamedTuple):
    """Scratch (T, N) arrays that steps hand on within a sweep. None outlives it.

    The first two hold from `fill_weights` until ψ or h is drawn.
    """

    weights: Matrix  # exp(−h) / ψ, 0 where missing
    weighted_values: Matrix  # weights times y
    squares: Matrix  # u² / ψ, 0 where missing


# The places of the Metropolis steps in the vector of acceptance rates.
UNCERTAINTY, TRANSITION, INTERCEPTS, VOLATILITY_LOADINGS, FACTOR_VOLATILITY = range(5)
