"""A VAR's missing cells x, in the order of time (Chan, Poon and Zhu, 2023).

The structural residuals are linear in x, and each reads only the cells of its last p + 1 rows. So
given the parameters, x is Gaussian with a banded precision.

See docs/methods/bvar.md, "The missing cells".
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Indices, Matrix, Vector, at, kernel
from macrovol.kernels.linalg.banded import draw_banded, factorize, solve_lower
from macrovol.kernels.simd.elementary import log


class Cells(NamedTuple):
    """Each cell's row of y and series, and its normal prior, which counts only in the initial
    lags. `before[r]` counts the cells above row r, and `width` is that of the band.

    Sum k says that Σ weights · x[members] is `totals[k]`, with precision `firmness[k]`. Its terms
    run from `starts[k]` to `starts[k + 1]`, in the order of the cells.
    """

    rows: Indices
    series: Indices
    prior_mean: Vector
    prior_precision: Vector
    before: Indices
    width: int
    starts: Indices
    members: Indices
    weights: Vector
    totals: Vector
    firmness: Vector


class Residuals(NamedTuple):
    """Independent structural residuals `values` (T, n), at the present x, and their `precisions`.

    `effects[l, i]` (n) is what a unit of series i adds to those of l periods later.
    """

    values: Matrix
    precisions: Matrix
    effects: Matrix


@kernel
def normal_equations(
    cells: Cells, residuals: Residuals, x: Vector, first: int, last: int
) -> tuple[Matrix, Vector]:
    """The band of K, and b: the change d in x[first:last], given the rest, is N(K⁻¹ b, K⁻¹).

    The residuals become e + H d, where H holds the `effects`. With their precisions W, the cells'
    prior N(m, P⁻¹), and the sums G x = z of firmness F,

        K = H′W H + P + G′F G,   b = −H′W e + P (m − x) + G′F (z − G x).
    """
    (values, precisions, effects), rows = residuals, cells.rows
    lags, count = len(effects) - 1, values.shape[1]
    band, linear = np.zeros((last - first, cells.width)), np.zeros(last - first)
    table, weighted = effects.reshape((lags + 1) * count, count), np.empty(count)
    for row in range(max(rows[first], lags), min(rows[last - 1] + 1, len(values)) + lags):
        low, t = max(first, cells.before[row - lags]), at(row - lags)
        for a in range(low, min(last, cells.before[row + 1])):
            own, total = at((row - rows[at(a)]) * count + cells.series[at(a)]), 0.0
            for j in range(count):
                weighted[at(j)] = precisions[t, at(j)] * table[own, at(j)]
                total += weighted[at(j)] * values[t, at(j)]
            linear[at(a - first)] -= total
            for b in range(low, a + 1):
                other, total = at((row - rows[at(b)]) * count + cells.series[at(b)]), 0.0
                for j in range(count):
                    total += weighted[at(j)] * table[other, at(j)]
                band[at(a - first), at(a - b)] += total
    for a in range(first, last):
        band[a - first, 0] += cells.prior_precision[a]
        linear[a - first] += cells.prior_precision[a] * (cells.prior_mean[a] - x[a])
    for k in range(cells.totals.size):
        start, end, gap = cells.starts[k], cells.starts[k + 1], cells.totals[k]
        if cells.members[start] >= last or cells.members[end - 1] < first:
            continue
        for term in range(start, end):
            gap -= cells.weights[term] * x[cells.members[term]]
        for term in range(start, end):
            a, pull = cells.members[term], cells.firmness[k] * cells.weights[term]
            if first <= a < last:
                linear[a - first] += pull * gap
                for near in range(start, term + 1):
                    if cells.members[near] >= first:
                        band[a - first, a - cells.members[near]] += pull * cells.weights[near]
    return band, linear


@kernel
def log_likelihood(cells: Cells, residuals: Residuals, x: Vector) -> float:
    """Of the structural residuals, with x integrated out, and up to a term of x alone:

    −½ Σ (w e² − ln w) + ½ b′ K⁻¹ b − ½ ln |K|, for residuals e of precision w.
    """
    band, linear = normal_equations(cells, residuals, x, 0, x.size)
    factorize(band)
    solve_lower(band, linear)
    values, precisions = residuals.values.ravel(), residuals.precisions.ravel()
    terms, total = np.empty(values.size), 0.0
    for k in range(values.size):
        terms[k] = log(precisions[k]) - precisions[k] * values[k] ** 2
    for a in range(x.size):
        total += linear[a] ** 2 + 2 * log(band[a, 0])
    return float((total + terms.sum()) / 2)


@kernel
def draw_cells(
    rng: Generator, cells: Cells, residuals: Residuals, x: Vector, first: int, last: int
) -> None:
    """Draw x[first:last] from `normal_equations`, in place, and move the residuals with it."""
    values, _, effects = residuals
    band, linear = normal_equations(cells, residuals, x, first, last)
    change, lags = draw_banded(rng, band, linear), len(effects) - 1
    for a in range(first, last):
        x[a] += change[a - first]
        for row in range(max(cells.rows[a], lags), min(cells.rows[a] + 1, len(values)) + lags):
            for j in range(values.shape[1]):
                effect = effects[row - cells.rows[a], cells.series[a], j]
                values[row - lags, j] += effect * change[a - first]
