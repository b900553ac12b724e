"""Classes that follow two-state Markov chains, which start at even odds (Chib, 1996)."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.elementary import exp
from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.svmvar.structures import MOVES, STAYS, Prior, State


@kernel
def filter_classes(
    squares: Vector, path: Matrix, macro_shift: float, financial_shift: float, staying: Vector
) -> tuple[float, Vector]:
    """The log likelihood with the classes summed out, and the filtered chances of macro.

    `squares` are those of the residuals over exp η, and `path` (T, 2) is h, before the shifts.
    """
    chances, larger, odds = np.empty(squares.size), np.empty(squares.size), np.empty(squares.size)
    for t in range(squares.size):
        macro, financial = path[t, 0] + macro_shift, path[t, 1] + financial_shift
        macro = -0.5 * (macro + squares[t] * exp(-macro))
        financial = -0.5 * (financial + squares[t] * exp(-financial))
        larger[t] = macro if macro > financial else financial
        chances[t], odds[t] = exp(macro - larger[t]), exp(financial - larger[t])
    total, product, expected = 0.0, 1.0, 0.5
    for t in range(squares.size):
        density = expected * chances[t] + (1.0 - expected) * odds[t]
        chances[t] *= expected / density
        expected = chances[t] * staying[0] + (1.0 - chances[t]) * (1.0 - staying[1])
        total, product = total + larger[t], product * density
        if product < 1e-100:  # one logarithm serves many periods
            total, product = total + np.log(product), 1.0
    return total + np.log(product), chances


@kernel
def _sample_backward(rng: Generator, chances: Vector, staying: Vector, macro: Vector) -> Matrix:
    """Draw the classes, and count the transitions from each class (row) to each."""
    counts, last = np.zeros((2, 2)), macro.size - 1
    macro[last] = rng.random() < chances[last]
    for t in range(last - 1, -1, -1):
        after = int(macro[t + 1] == 0.0)
        from_macro = chances[t] * (1.0 - staying[0] if after else staying[0])
        from_financial = (1.0 - chances[t]) * (staying[1] if after else 1.0 - staying[1])
        macro[t] = rng.random() * (from_macro + from_financial) < from_macro
        counts[int(macro[t] == 0.0), after] += 1.0
    return counts


def scaled_squares(prior: Prior, state: State, residuals: Matrix) -> Matrix:
    """(unclassified, T): the squared residuals over exp η."""
    chosen = prior.unclassified
    return residuals[chosen] ** 2 * np.exp(-state.idiosyncratic[chosen, 1:])


def draw_classes(rng: Generator, prior: Prior, state: State, residuals: Matrix) -> float:
    """Draw each series' classes and then their transition probabilities.

    Returns the log of the conditional probability that every series is always in its reference
    class, over the prior probability.
    """
    periods = residuals.shape[1]
    path, log_ratio = state.log_uncertainty[-periods:], 0.0
    steps = np.arange(periods - 1)
    log_prior = np.log((STAYS + steps) / (STAYS + MOVES + steps)).sum()
    for j, squares in enumerate(scaled_squares(prior, state, residuals)):
        staying, k = state.staying[j], int(prior.reference[j] == 0.0)
        summed, chances = filter_classes(squares, path, 0.0, 0.0, staying)
        always = -0.5 * (path[:, k] + squares * np.exp(-path[:, k])).sum()
        log_ratio += always + (periods - 1) * np.log(staying[k]) - summed - log_prior
        counts = _sample_backward(rng, chances, staying, state.macro[prior.unclassified[j]])
        for k in range(2):
            staying[k] = rng.beta(STAYS + counts[k, k], MOVES + counts[k, 1 - k])
    return log_ratio
