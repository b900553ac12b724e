"""Check the preset's time-invariant class odds by path sampling, which never changes a class.

    python benchmarks/svmvar_odds.py ARCHIVE

The log odds are the integral, over a series' weight on macro uncertainty, of the posterior mean of
the log posterior's slope (Gelman and Meng, 1998). The other unclassified series are financial.
"""

import numpy as np
from arviz_stats.base import array_stats
from options import TINY_SVMVAR, parser
from threadpoolctl import threadpool_limits

from macrovol.kernels.svmvar import uncertainty
from macrovol.kernels.svmvar.bridge import slide
from macrovol.kernels.svmvar.equations import draw_equations
from macrovol.kernels.svmvar.idiosyncratic import draw_every_idiosyncratic
from macrovol.kernels.svmvar.structures import State, common_part, residuals_of
from macrovol.kernels.volatility.in_mean import draw_factors
from macrovol.models.svmvar.model import Svmvar
from macrovol.studies import make_plan

NODES, WARMUP, SETTLING, SWEEPS, STEP = 5, 200, 40, 300, 1e-4


def slope_after_a_sweep(rng: np.random.Generator, model: Svmvar, state: State, i: int) -> float:
    """The sweep has only the steps that hold for any weight."""
    data, prior, h = model.data, model.prior, state.log_uncertainty
    residuals, common = residuals_of(data, state), common_part(state, state.macro)
    own = state.idiosyncratic, state.processes
    draw_equations(rng, data, prior, state, residuals, slice(None))
    draw_every_idiosyncratic(rng, prior.series, residuals, common, *own, False)
    change, copies = STEP * (h[2:, 0] - h[2:, 1]), [each[i].copy() for each in own]
    slope = slide(prior.series, i, residuals[i], common[i], change, *copies) / STEP
    uncertainty.draw_uncertainty_process(rng, data, prior, state)
    band, linear = uncertainty.prior_of_path(data, prior, state)
    equations = uncertainty.equations_of(data, state, residuals)
    draw_factors(rng, band, linear, equations, h, uncertainty.BLOCKS, False)
    return slope


def main(archive: str, tiny: bool) -> None:
    fixed = {"model.classification": "fixed"} | (TINY_SVMVAR if tiny else {})
    count, warmup, settling, sweeps = (1, 2, 0, 8) if tiny else (NODES, WARMUP, SETTLING, SWEEPS)
    (run,) = make_plan(
        "macro-financial-uncertainty", archive, True, None, fixed, True
    ).runs.values()
    model, rng = Svmvar(run.model, run.data), np.random.default_rng(0)
    start = model.start(rng)
    start["macro"][model.design.in_doubt] = 0.0
    for _ in range(warmup):
        model.advance(rng, start, True)
    nodes, weights = np.polynomial.legendre.leggauss(count)
    for i in np.flatnonzero(model.design.in_doubt).tolist():
        state, odds, variance = State._make(each.copy() for each in start.values()), 0.0, 0.0
        for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
            state.macro[i] = node
            every = [slope_after_a_sweep(rng, model, state, i) for _ in range(settling + sweeps)]
            slopes = np.array([every[settling:]])
            odds += weight * slopes.mean()
            variance += weight**2 * slopes.var() / array_stats.ess(slopes, method="mean")
        name = model.design.series[i]
        print(f"{name}: the log odds of the macro class are {odds:.1f} ± {variance**0.5:.1f}.")


if __name__ == "__main__":
    reader = parser(__doc__)
    reader.add_argument("archive")
    with threadpool_limits(1):
        main(**vars(reader.parse_args()))
