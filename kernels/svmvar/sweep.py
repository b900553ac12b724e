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
from macrovol.kernels.svmvar.equations import draw_equation
from macrovol.kernels.svmvar.idiosyncratic import draw_every_idiosyncratic
from macrovol.kernels.svmvar.structures import (
    Data,
    Prior,
    State,
    common_part,
    lagged_uncertainty,
    residuals_of,
    targets_of,
)
from macrovol.kernels.svmvar.switching import draw_levels_and_classes
from macrovol.kernels.svmvar.uncertainty import draw_uncertainty, draw_uncertainty_process

SETTLING = 20  # the first warm-up sweeps, which accept every proposal for a path


class Search(NamedTuple):
    """Markov classes, or else time-invariant ones that each try a bridge with some chance."""

    markov: bool
    bridge_steps: int
    bridge_chance: float


def draw_equations(rng: Generator, data: Data, prior: Prior, state: State, targets: Matrix) -> float:
    lagged = lagged_uncertainty(state)
    weights = np.exp(-common_part(state, state.macro) - state.idiosyncratic[:, 1:])
    accepted, log_ratios = np.transpose(
        [draw_equation(rng, data, prior, state, targets, i, lagged, w) for i, w in enumerate(weights)]
    )
    require_finite(log_ratios.reshape(1, -1).copy(), "coefficients", "series")
    state.log_ratios[0] = log_ratios.sum()
    return float(accepted.mean())


def sweep(
    rng: Generator, data: Data, prior: Prior, search: Search, state: State, warmup: bool
) -> list[float]:
    """Advance the chain by one scan, in place, and return the Metropolis steps' acceptance."""
    settle = bool(warmup and state.settled[0] < SETTLING)
    state.settled[0] += warmup
    targets = targets_of(data, state)
    switching = prior.unclassified if search.markov else prior.unclassified[:0]

    rates = [draw_equations(rng, data, prior, state, targets)]
    residuals = residuals_of(state, targets)
    common, own = common_part(state, state.macro), (state.idiosyncratic, state.processes)
    rates.append(draw_every_idiosyncratic(rng, prior.series, residuals, common, *own, settle))
    draw_levels_and_classes(rng, data, prior, state, targets, residuals, switching, settle)
    draw_uncertainty_process(rng, data, prior, state)
    rates.append(draw_uncertainty(rng, data, prior, state, targets, settle))
    require_finite(state.log_uncertainty, "uncertainty", "component")

    if not search.markov and prior.unclassified.size:
        chosen = prior.unclassified[rng.random(prior.unclassified.size) < search.bridge_chance]
        switches = sum(
            switch_class(rng, data, prior, state, targets, i, search.bridge_steps)
            for i in (() if settle else chosen.tolist())
        )
        # Over the expected number of tries, so that its mean over sweeps is the share accepted.
        rates.append(switches / (search.bridge_chance * prior.unclassified.size))
    return rates
