"""Draw the levels of h, together with the series whose classes follow Markov chains, if any.

Such a series cannot absorb two shifts, so its likelihood has a say in the gap between the levels.
Its classes are summed out of that. Its η still adapts to the present gap, so the levels, the
classes and η are drawn in turn many times, which is cheap beside the rest of a sweep.

See docs/methods/svmvar.md, "Markov classes".
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Indices, Matrix, Vector, kernel
from macrovol.kernels.simd.elementary import exp
from macrovol.kernels.svmvar.idiosyncratic import draw_idiosyncratic
from macrovol.kernels.svmvar.level import LevelPrior, level_prior, log_level_prior, shift_level
from macrovol.kernels.svmvar.markov import draw_classes, filter_classes, log_ratio_of_class
from macrovol.kernels.svmvar.structures import Data, Prior, SeriesPrior, State

ROUNDS = 16
TRIES = 10  # for the levels, in each round


class Switching(NamedTuple):
    """The `series` with Markov classes, their `staying` and `tolls`, and all series' rows."""

    series: Indices
    staying: Matrix
    tolls: Matrix
    residuals: Matrix
    idiosyncratic: Matrix
    processes: Matrix
    macro: Matrix


@kernel
def _fit(
    prior: SeriesPrior, rows: Switching, squares: Matrix, paths: Matrix, base: Vector, step: Vector
) -> tuple[float, Vector]:
    """The series' part of the log posterior at c = base + step, and the fall in each one's η.

    The fall is the mean of the step under its chain's stationary law, and μ falls by 1 − ρ times
    it. That part is the likelihood with the classes summed out, and the priors of η₀ and μ.
    `squares` (series, T) are the squared residuals over exp η, and `paths` (2, T) is h before any
    shift.
    """
    total, falls = 0.0, np.empty(rows.series.size)
    for j, i in enumerate(rows.series):
        staying, process = rows.staying[j], rows.processes[i]
        share = (1.0 - staying[1]) / (2.0 - staying[0] - staying[1])
        fall = falls[j] = share * step[0] + (1.0 - share) * step[1]
        macro, financial = base[0] + step[0] - fall, base[1] + step[1] - fall
        total += filter_classes(squares[j], paths, macro, financial, staying, rows.tolls[j])[0]
        drift = process[0] - (1.0 - process[1]) * fall - prior.drift_mean[i]
        total -= 0.5 * (rows.idiosyncratic[i, 0] - fall) ** 2 / prior.initial_variance
        total -= 0.5 * (drift / prior.drift_sd) ** 2
    return total, falls


@kernel
def _alternate(
    rng: Generator,
    level: LevelPrior,
    prior: SeriesPrior,
    rows: Switching,
    paths: Matrix,
    settle: bool,
) -> Vector:
    """Update the switching series in place, and return the c (2) that is still to be added to h.

    Each round takes random-walk steps on c, whose target is `log_level_prior` plus `_fit`. A step
    must pass the Metropolis test of each in turn. Then come each series' classes, which those steps
    summed out, its chances of staying, and its η.
    """
    periods, shift = paths.shape[1], np.zeros(2)
    squares, common = np.empty((rows.series.size, periods)), np.empty(periods)
    for _ in range(ROUNDS):
        for j, i in enumerate(rows.series):
            residuals, own = rows.residuals[i], rows.idiosyncratic[i, 1:]
            for t in range(periods):
                squares[j, t] = residuals[t] * residuals[t] * exp(-own[t])

        # Delayed acceptance (Christen and Fox, 2005): the priors reject most steps at no cost.
        base, step, here = shift.copy(), np.zeros(2), log_level_prior(level, shift)
        fit, falls = _fit(prior, rows, squares, paths, base, step)
        for attempt in range(TRIES):
            k, other, further = attempt % 2, shift.copy(), step.copy()
            other[k] += np.exp(-3.0 * rng.random()) * rng.standard_normal()
            further[k] = other[k] - base[k]
            there = log_level_prior(level, other)
            if np.log(rng.random()) < there - here:
                new, lower = _fit(prior, rows, squares, paths, base, further)
                if np.log(rng.random()) < new - fit:
                    shift, step, here, fit, falls = other, further, there, new, lower

        for j, i in enumerate(rows.series):
            path, process, macro = rows.idiosyncratic[i], rows.processes[i], rows.macro[i]
            first, second = shift[0] - falls[j], shift[1] - falls[j]
            staying = rows.staying[j]
            filtered = filter_classes(squares[j], paths, first, second, staying, rows.tolls[j])[1]
            draw_classes(rng, filtered, staying, macro)
            process[0] -= (1.0 - process[1]) * falls[j]
            for t in range(periods + 1):
                path[t] -= falls[j]
            for t in range(periods):
                common[t] = paths[0, t] + shift[0] if macro[t] else paths[1, t] + shift[1]
            draw_idiosyncratic(rng, prior, i, rows.residuals[i], common, path, process, settle)
    return shift


def tolls_of(prior: Prior) -> Matrix:
    """(unclassified, 2): on a period in each class."""
    return prior.toll * np.column_stack([1.0 - prior.reference, prior.reference])


def draw_levels_and_classes(
    rng: Generator,
    data: Data,
    prior: Prior,
    state: State,
    residuals: Matrix,
    series: Indices,
    settle: bool,
) -> None:
    """Shift the levels of h, and draw the classes of the `series` that have Markov ones.

    The residuals do not change. φ is integrated out, so draw it next. This also sets the
    conditional Savage-Dickey ratio of the reference classes.
    """
    shares = np.column_stack([state.macro[:, 0], 1.0 - state.macro[:, 0]])
    shares[series] = 0.0
    h = state.log_uncertainty[-residuals.shape[1] :].T
    level = level_prior(data, prior, state, shares)
    rows = Switching(
        series,
        state.staying,
        tolls_of(prior),
        residuals,
        state.idiosyncratic,
        state.processes,
        state.macro,
    )
    shift = _alternate(rng, level, prior.series, rows, h.copy(), settle)
    shift_level(data, state, shares, shift)

    squares = residuals[series] ** 2 * np.exp(-state.idiosyncratic[series, 1:])
    state.log_ratios[1] = sum(
        log_ratio_of_class(row, h.copy(), state.staying[j], int(prior.reference[j] == 0.0))
        for j, row in enumerate(squares)
    )
