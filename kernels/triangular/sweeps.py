"""One scan of the BVAR-SV and of the GFSV model, in place. Each returns its acceptance rates."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.arrays import transposed
from macrovol.kernels.checks import require_finite
from macrovol.kernels.jit import Matrix, kernel
from macrovol.kernels.simd.elementary import exp
from macrovol.kernels.triangular.correlated import draw_joint_paths, draw_joint_process
from macrovol.kernels.triangular.factors import (
    add_effects,
    draw_dynamics,
    effects_of,
    equations_of,
    place_factors,
    transition_of,
)
from macrovol.kernels.triangular.independent import draw_paths, draw_processes
from macrovol.kernels.triangular.interweaving import interweave, shear
from macrovol.kernels.triangular.mean import draw_coefficients, draw_triangle
from macrovol.kernels.triangular.moves import rescale, shift_levels
from macrovol.kernels.triangular.particles import draw_particle_path
from macrovol.kernels.triangular.structures import (
    FactorPrior,
    Factors,
    Regression,
    Volatility,
    VolatilityPrior,
)
from macrovol.kernels.volatility.in_mean import Equations, draw_factors, path_prior
from macrovol.kernels.volatility.linearised import log_squares

BLOCK = 16
PASSES = 2  # gaps and rejections leave about 30% of the factor unmoved in one


@kernel
def _precisions(paths: Matrix, common: Matrix) -> Matrix:
    """1 / λ, where ln λ is h plus a `common` part (n, T)."""
    precisions = np.empty(common.shape)
    for i in range(len(paths)):
        row, path, shared = precisions[i], paths[i, 1:], common[i]
        for t in range(row.size):
            row[t] = exp(-path[t] - shared[t])
    return precisions


@kernel
def draw_mean(
    rng: Generator,
    regression: Regression,
    precisions: Matrix,
    coefficients: Matrix,
    triangle: Matrix,
) -> Matrix:
    """Draw Π (n, k) and then A, given `precisions` 1 / λ. Returns E = A (Y − Π X), as (n, T)."""
    residuals = draw_coefficients(rng, regression, triangle, precisions, coefficients)
    require_finite(coefficients.T, "coefficients", "series")
    return draw_triangle(rng, residuals, precisions, regression.triangle_sd, triangle)


@kernel
def draw_volatility(
    rng: Generator, prior: VolatilityPrior, volatility: Volatility, structural: Matrix, settle: bool
) -> tuple[float, float, float]:
    """Draw h, γ and Φ, given structural residuals (n, T) that are N(0, exp h)."""
    log_square, (count, periods) = log_squares(structural), structural.shape
    if prior.correlated:
        paths = draw_joint_paths(rng, prior, volatility, log_square, settle)
        draw_joint_process(rng, prior, volatility)
        sheared = shear(rng, prior, volatility, log_square)
    else:
        factors, loadings, none = np.empty((0, periods)), np.empty((count, 0)), np.empty(0)
        paths = draw_paths(
            rng, prior, volatility, log_square, factors, loadings, none, none, False, settle
        )
        draw_processes(rng, prior, volatility)
        sheared = 0.0
    return paths, interweave(rng, prior, volatility, log_square), sheared


@kernel
def sweep_bvar_sv(
    rng: Generator,
    regression: Regression,
    prior: VolatilityPrior,
    coefficients: Matrix,
    triangle: Matrix,
    volatility: Volatility,
    settle: bool,
) -> tuple[float, float, float]:
    """Draw Π, A, h, γ and Φ (Carriero et al., 2019, equation 27).

    Returns the acceptance rates of the paths, of `interweave` and of `shear`.
    See docs/methods/bvar.md, "Stochastic volatility".
    """
    precisions = _precisions(volatility.paths, np.zeros(regression.targets.shape))
    structural = draw_mean(rng, regression, precisions, coefficients, triangle)
    return draw_volatility(rng, prior, volatility, structural, settle)


@kernel
def draw_factor_path(
    rng: Generator,
    prior: FactorPrior,
    transition: Matrix,
    drift: Matrix,
    equations: Equations,
    states: Matrix,
    particles: int,
    settle: bool,
) -> float:
    """Update `states` x (P + T, K), by particle Gibbs, or with no `particles` by block Metropolis.

    The target is the autoregression's density (Carriero et al., 2019, equation 3) times the
    likelihood of the `equations`. Returns the share that moved.
    """
    if particles:
        return draw_particle_path(rng, prior, transition, drift, equations, states, particles)
    precision = np.zeros((len(transition), len(transition)))
    for k in range(len(precision)):
        precision[k, k] = 1.0 / prior.variance
    band, linear = path_prior(transition, precision, drift, prior.initial_variance)
    return draw_factors(rng, band, linear, equations, states, np.full(PASSES, BLOCK), settle)


@kernel
def sweep_gfsv(
    rng: Generator,
    regression: Regression,
    volatility_prior: VolatilityPrior,
    prior: FactorPrior,
    coefficients: Matrix,
    triangle: Matrix,
    volatility: Volatility,
    factors: Factors,
    constant: bool,
    particles: int,
    settle: bool,
) -> tuple[float, float]:
    """Draw Π and A, δ, the factors' level and path, β and h, γ and φ, and the factors' scale.

    The model is equations 1 to 5 of Carriero et al. (2019). `constant` is whether idiosyncratic
    volatility is. Returns the acceptance rates of the factors and of h.
    See docs/methods/gfsv.md, "The sweep".
    """
    states, periods = factors.states, regression.targets.shape[1]
    lags = len(states) - periods
    place_factors(regression, prior, states)
    precisions = _precisions(volatility.paths, np.dot(factors.loadings, transposed(states[lags:])))
    structural = draw_mean(rng, regression, precisions, coefficients, triangle)
    effects = effects_of(prior, coefficients, triangle, lags, states.shape[1])

    draw_dynamics(rng, regression, prior, factors)
    transition, drift = transition_of(regression, factors)
    shift_levels(
        rng, prior, volatility_prior, factors, volatility, effects, drift, precisions, structural
    )
    add_effects(structural, 1.0, effects, states)
    equations = equations_of(factors, volatility, effects, structural)
    moved = draw_factor_path(rng, prior, transition, drift, equations, states, particles, settle)
    require_finite(states, "factors", "component")
    add_effects(structural, -1.0, effects, states)

    log_square, sample = log_squares(structural), transposed(states[lags:])
    paths = draw_paths(
        rng, volatility_prior, volatility, log_square, sample, factors.loadings,
        prior.loading_mean, prior.loading_sd, constant, settle,
    )  # fmt: skip
    if not constant:
        draw_processes(rng, volatility_prior, volatility)
    rescale(rng, regression, prior, factors, drift, coefficients)
    return moved, paths
