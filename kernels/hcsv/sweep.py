"""One scan of the sampler."""

import math

from numpy.random import Generator

from macrovol.kernels.checks import require_finite
from macrovol.kernels.hcsv.mean import (
    draw_factor_process,
    draw_latent_factors,
    draw_loadings,
    fill_squares,
)
from macrovol.kernels.hcsv.rotation import draw_rotation
from macrovol.kernels.hcsv.split import draw_uncertainty_process
from macrovol.kernels.hcsv.structures import (
    FACTOR_VOLATILITY,
    INTERCEPTS,
    TRANSITION,
    UNCERTAINTY,
    VOLATILITY_LOADINGS,
    Cells,
    Panel,
    Prior,
    State,
)
from macrovol.kernels.hcsv.volatility import (
    draw_intercepts,
    draw_outlier_scales,
    draw_uncertainty,
    draw_volatility_loadings,
    fill_weights,
)
from macrovol.kernels.jit import Vector, kernel

SETTLING_SWEEPS = 20  # see draw_log_variances


@kernel
def sweep(
    rng: Generator,
    data: Panel,
    prior: Prior,
    state: State,
    cells: Cells,
    adapting: bool,
    acceptance: Vector,
) -> None:
    """Advance the chain by one scan, in place, and write each step's acceptance rate.

    It draws the conditionals of Castelnuovo et al. (2022, equation A5), with no mixture indicators,
    and with moves of our own between them. See docs/methods/hcsv.md, "The sweep".
    """
    settle = adapting and state.adapted[0] < SETTLING_SWEEPS
    fill_weights(data, prior, state, cells)

    if state.factors.shape[1]:
        draw_latent_factors(rng, data, prior, state, cells)
        require_finite(state.factors, "latent factors", "factor")
        acceptance[FACTOR_VOLATILITY] = draw_factor_process(rng, prior, state, settle)
    if state.loadings.shape[0]:
        draw_loadings(rng, data, prior, state, cells)
        require_finite(state.loadings, "loadings", "series")
    if prior.free_rotation:
        draw_rotation(rng, data, prior, state, cells)

    fill_squares(data, state, cells)
    if math.isfinite(prior.degrees_of_freedom):
        draw_outlier_scales(rng, prior, state, cells)
    acceptance[UNCERTAINTY] = draw_uncertainty(rng, data, prior, state, cells, settle)
    require_finite(state.log_uncertainty, "uncertainty", "component")
    if prior.intercept_sd > 0.0:
        acceptance[INTERCEPTS] = draw_intercepts(rng, data, prior, state, cells)
        require_finite(state.intercepts, "intercepts", "series")
    if prior.estimated_loadings:
        acceptance[VOLATILITY_LOADINGS] = draw_volatility_loadings(
            rng, data, prior, state, cells, settle
        )
        require_finite(state.volatility_loadings, "volatility loadings", "series")
    acceptance[TRANSITION] = draw_uncertainty_process(rng, prior, state, adapting)
    require_finite(state.log_uncertainty, "split", "component")
    state.adapted[0] += adapting
