"""The coefficients of the mean, an equation at a time.

Nearly all the work is in each equation's weighted Gram matrix and its Cholesky factor. They are
computed in float32, which halves it. The normal law that they define serves as a proposal, and a
Metropolis step in float64 makes the draw exact.
"""

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from macrovol.kernels.blas import apply, cholesky, gram
from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.svmvar.structures import Data, Prior, State

# A pivot's share of its diagonal entry, below which float32 would give a poor proposal.
LEAST_PIVOT = 1e-4


@kernel
def _propose(
    regressors: NDArray[Any], lagged: Matrix, weights: Vector, sd: Vector, old: Vector, new: Vector
) -> tuple[float, float, float]:
    """Turn standard normal `new` into a draw of the coefficients, in the precision of `regressors`.

    Their last row is the dependent variable. It goes last in the Gram matrix too, after the rows
    of `lagged`, so that the factor's last row is L⁻¹b. Returns the smallest pivot's share,
    ln q(old) − ln q(new), and the log of the marginal density of a at 0 over the prior's.
    """
    first, size, periods = len(regressors) - 1, sd.size, weights.size
    rows = np.empty((size + 1, periods), regressors.dtype)
    root = np.empty(periods, regressors.dtype)
    for t in range(periods):
        root[t] = np.sqrt(weights[t])
    for j in range(size + 1):
        row = rows[j]
        if first <= j < size:
            for t in range(periods):
                row[t] = lagged[j - first, t] * root[t]
        else:
            source = regressors[min(j, first)]
            for t in range(periods):
                row[t] = source[t] * root[t]

    factor, diagonal = np.empty((size + 1, size + 1), regressors.dtype), np.empty(size + 1)
    gram(factor, rows, False)
    for j in range(size + 1):
        factor[j, j] += 1.0 / (sd[j] * sd[j]) if j < size else 1.0
        diagonal[j] = factor[j, j]
    if not cholesky(factor):
        return 0.0, np.nan, np.nan

    pivot, change, at_zero, whitened = 1.0, 0.0, 0.0, np.empty(size)
    for j in range(size + 1):
        share = factor[j, j] * factor[j, j] / diagonal[j]
        pivot = min(pivot, share) if share > 0.0 else 0.0
    for j in range(size):
        center = np.float64(factor[size, j])
        change += 0.5 * new[j] * new[j]
        new[j] += center
        whitened[j] = -center
        if j >= first:
            at_zero += np.log(factor[j, j] * sd[j]) - 0.5 * center * center
    for j in range(size - 1, -1, -1):
        row, before, drawn = factor[j], old[j], new[j] / factor[j, j]
        for k in range(j + 1):
            whitened[k] += row[k] * before
            new[k] -= row[k] * drawn
        new[j] = drawn
    for j in range(size):
        change -= 0.5 * whitened[j] * whitened[j]
    return pivot, change, at_zero


@kernel
def _gain(
    regressors: Matrix,
    lagged: Matrix,
    weights: Vector,
    sd: Vector,
    old: Vector,
    new: Vector,
    target: Vector,
) -> tuple[float, Vector]:
    """The exact log posterior at `new` less that at `old`, and y − θ′x at `new`."""
    first = len(regressors) - 1
    moved = regressors[first].copy()
    apply(moved, 1.0, -1.0, regressors[:first], True, new[:first])
    before, after, gain = target.copy(), moved.copy(), 0.0
    apply(before, 1.0, -1.0, lagged, True, old[first:])
    apply(after, 1.0, -1.0, lagged, True, new[first:])
    for t in range(weights.size):
        gain += 0.5 * weights[t] * (before[t] * before[t] - after[t] * after[t])
    for j in range(sd.size):
        gain += 0.5 * (old[j] * old[j] - new[j] * new[j]) / (sd[j] * sd[j])
    return gain, moved


def draw_equation(
    rng: Generator,
    data: Data,
    prior: Prior,
    state: State,
    targets: Matrix,
    i: int,
    lagged: Matrix,
    weights: Vector,
) -> tuple[bool, float]:
    """Draw θᵢ and aᵢ jointly, given the errors' precisions. The step is reversible.

    Returns whether they moved, and the log Savage-Dickey ratio of aᵢ = 0 with θᵢ integrated out.
    """
    count = len(data.regressors) - len(targets) + i
    sd = np.concatenate([prior.coefficient_sd[i, :count], prior.effect_sd[i].ravel()])
    old = np.concatenate([state.coefficients[i, :count], state.effects[i].ravel()])
    noise, exact = rng.standard_normal(sd.size), data.regressors[: count + 1]
    for regressors in (data.single[: count + 1], exact):
        new = noise.copy()
        pivot, change, at_zero = _propose(regressors, lagged, weights, sd, old, new)
        if pivot > LEAST_PIVOT:
            break
    gain, moved = _gain(exact, lagged, weights, sd, old, new, targets[i])
    if accepted := bool(-rng.standard_exponential() < gain + change):
        state.coefficients[i, :count], targets[i] = new[:count], moved
        state.effects[i] = new[count:].reshape(-1, 2)
    return accepted, at_zero
