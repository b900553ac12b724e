"""One scan of the sampler.

A step takes milliseconds, so they are strung together in Python, which spares their compilation
into one another.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from macrovol.kernels.checks import require_finite
from macrovol.kernels.jit import Matrix
from macrovol.kernels.svmvar.bridge import switch_class
from macrovol.kernels.svmvar.cholesky import learn_precisions, log_ratio_of_no_effects, precondition
from macrovol.kernels.svmvar.equations import draw_equations
from macrovol.kernels.svmvar.idiosyncratic import draw_every_idiosyncratic
from macrovol.kernels.svmvar.structures import Data, Prior, State, common_part, residuals_of
from macrovol.kernels.svmvar.switching import draw_levels_and_classes
from macrovol.kernels.svmvar.uncertainty import draw_uncertainty, draw_uncertainty_process

SETTLING = 20  # the first warm-up sweeps, which accept every proposal for a path


class Search(NamedTuple):
    """Markov classes, or else time-invariant ones that each try a bridge with some chance."""

    markov: bool
    bridge_steps: int
    bridge_chance: float


def _search(
    rng: Generator, data: Data, prior: Prior, search: Search, state: State, residuals: Matrix
) -> float:
    """Try a bridge for each unclassified series with some chance.

    Returns the switches over the expected tries, whose mean is the share accepted.
    """
    chosen = prior.unclassified[rng.random(prior.unclassified.size) < search.bridge_chance]
    switches = sum(
        switch_class(rng, data, prior, state, residuals, i, search.bridge_steps)
        for i in chosen.tolist()
    )
    return switches / (search.bridge_chance * prior.unclassified.size)


def sweep(
    rng: Generator, data: Data, prior: Prior, search: Search, state: State, warmup: bool
) -> list[float]:
    """Advance the chain by one scan, in place, and return the Metropolis steps' acceptance.

    The model is equations 1 to 10 of Davidson et al. (2021).
    See docs/methods/svmvar.md, "The sweep".
    """
    done = int(state.sweeps[0])
    state.sweeps[0] += 1
    settle, residuals = warmup and done < SETTLING, residuals_of(data, state)
    switching = prior.unclassified if search.markov else prior.unclassified[:0]

    rates = [draw_equations(rng, data, prior, state, residuals, slice(None))]
    common, own = common_part(state, state.macro), (state.idiosyncratic, state.processes)
    rates.append(draw_every_idiosyncratic(rng, prior.series, residuals, common, *own, settle))
    draw_levels_and_classes(rng, data, prior, state, residuals, switching, settle)
    draw_uncertainty_process(rng, data, prior, state)  # next: the step above integrates φ out
    rates.append(draw_uncertainty(rng, data, prior, state, residuals, settle))
    require_finite(state.log_uncertainty, "uncertainty", "component")
    if prior.unclassified.size and not search.markov:
        rates.append(0.0 if settle else _search(rng, data, prior, search, state, residuals))

    # Cholesky factors cost the square of the regressors, so a large model takes them seldom.
    due = done % max(1, len(data.design) ** 2 // 1500) == 0
    if warmup:
        learn_precisions(state)
        if due:
            precondition(data, prior, state)
    elif due or np.isnan(state.log_ratios[0]):
        state.log_ratios[0] = log_ratio_of_no_effects(data, prior, state)
    return rates
