"""Change a time-invariant class by an annealed move (Neal, 1996; Nilmeier et al., 2011).

A series' η, its process, its coefficients and h itself all adapt to its present class, so a direct
change is never accepted. Instead its weight m slides from one class to the other in small steps,
and after each step all of those are drawn again. The sum of the steps' changes in the log posterior
then decides on the whole journey. That is exact for any number of steps, because the way back
mirrors the way out and the draws between two steps are reversible.

See docs/methods/svmvar.md, "Time-invariant classes".
"""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.linalg.banded import factorize, solve_lower, solve_upper
from macrovol.kernels.simd.elementary import exp
from macrovol.kernels.svmvar.equations import draw_equations
from macrovol.kernels.svmvar.idiosyncratic import draw_idiosyncratic, path_band
from macrovol.kernels.svmvar.structures import (
    Data,
    Prior,
    SeriesPrior,
    State,
    common_part,
    effects_of,
    uncertainty_in_means,
)
from macrovol.kernels.svmvar.uncertainty import equations_of, prior_of_path
from macrovol.kernels.volatility.in_mean import draw_factors

INFORMATION = 0.5  # that one normal residual has about its log variance
BLOCK = np.array([12])
EQUATION_SHARE = 0.4  # of the steps draw the coefficients, and the rest h


@kernel
def _log_density(
    prior: SeriesPrior, i: int, residuals: Vector, common: Vector, path: Vector, process: Vector
) -> float:
    """The terms of the log posterior that a slide changes, for series i.

    They are its likelihood at the log variances `common` (T) + η, and the normal densities of the
    shocks to its `path` η (T + 1), of η₀ and of μ. `process` is (μ, ρ, σ²).
    """
    drift, rho, variance = process[0], process[1], process[2]
    total = path[0] ** 2 / prior.initial_variance
    total += ((drift - prior.drift_mean[i]) / prior.drift_sd) ** 2
    for t in range(residuals.size):
        level, shock = common[t] + path[t + 1], path[t + 1] - drift - rho * path[t]
        total += level + residuals[t] * residuals[t] * exp(-level) + shock * shock / variance
    return -0.5 * total


@kernel
def slide(
    prior: SeriesPrior,
    i: int,
    residuals: Vector,
    common: Vector,
    change: Vector,
    path: Vector,
    process: Vector,
) -> float:
    """Add `change` Δ (T) to `common`, and return the rise in the log posterior.

    η and μ give way by about as much as their conditional means do. They take all of the change's
    mean m, and a smoothed copy of the rest:

        η → η − m − K⁻¹ ½ (Δ − m),   μ → μ − (1 − ρ) m,

    where K is the precision of η given observations of precision ½. That is a translation, with a
    Jacobian of 1, which the opposite change undoes.
    """
    before = _log_density(prior, i, residuals, common, path, process)
    mean, smooth, precisions = change.mean(), np.zeros(path.size), np.empty(change.size)
    for t in range(change.size):
        common[t] += change[t]
        smooth[t + 1], precisions[t] = INFORMATION * (change[t] - mean), INFORMATION
    band = path_band(prior, process[1], process[2], precisions)
    factorize(band)
    solve_lower(band, smooth)
    solve_upper(band, smooth)
    for t in range(path.size):
        path[t] -= mean + smooth[t]
    process[0] -= (1.0 - process[1]) * mean
    return _log_density(prior, i, residuals, common, path, process) - before


def cross(
    rng: Generator, data: Data, prior: Prior, state: State, residuals: Matrix, i: int, steps: int
) -> float:
    """Carry series i to the other class, in place. Returns the log of the acceptance ratio.

    With πⱼ the posterior at the j-th weight, ln R = Σⱼ (ln πⱼ(after slide j) − ln πⱼ₋₁(before it)).
    Between slides it draws η, then θ or h, then η. That order reads the same backwards, so it is
    reversible under πⱼ as its parts are. The two classes have even prior odds.
    """
    macro, h = state.macro[i], state.log_uncertainty[-residuals.shape[1] :]
    band, linear = prior_of_path(data, prior, state)
    equations, log_ratio = equations_of(data, state, residuals), 0.0
    common, own = common_part(state, macro), (state.idiosyncratic[i], state.processes[i])

    for step, weight in enumerate(np.linspace(macro[0], 1.0 - macro[0], steps + 1)[1:], 1):
        change = (weight - macro[0]) * (h[:, 0] - h[:, 1])
        log_ratio += slide(prior.series, i, residuals[i], common, change, *own)
        macro[:] = weight
        if step == steps:
            break
        draw_idiosyncratic(rng, prior.series, i, residuals[i], common, *own, False)
        if rng.random() < EQUATION_SHARE:
            draw_equations(rng, data, prior, state, residuals, slice(i, i + 1))
            equations.targets[i] = residuals[i] + uncertainty_in_means(data, state)[i]
            equations.effects[i] = effects_of(data, state)[i]
        else:
            equations.precisions[i] = np.exp(-state.idiosyncratic[i, 1:])
            equations.loadings[i, 0], equations.loadings[i, 1] = weight, 1.0 - weight
            draw_factors(rng, band, linear, equations, state.log_uncertainty, BLOCK, False)
            residuals[:] = equations.targets - uncertainty_in_means(data, state)
            common = common_part(state, macro)
        draw_idiosyncratic(rng, prior.series, i, residuals[i], common, *own, False)
    return log_ratio


def switch_class(
    rng: Generator, data: Data, prior: Prior, state: State, residuals: Matrix, i: int, steps: int
) -> bool:
    """Propose the other class for series i, and say whether it was taken.

    This replaces the conditional odds of Davidson et al. (2021, appendix B). A refusal restores all
    that the journey changed.
    """
    changing = (state.coefficients, state.idiosyncratic, state.processes, state.log_uncertainty)
    saved = [(array, array.copy()) for array in (*changing, state.macro, residuals)]
    if np.log(rng.random()) < cross(rng, data, prior, state, residuals, i, steps):
        return True
    for array, before in saved:
        np.copyto(array, before)
    return False
