"""Draw the tails of missing cells' shocks, with those cells integrated out.

Given x, a large month needs its outlier state, and given that state the month stays large. So Gibbs
steps hardly ever move a quarter's fall from one of its months to another. These moves do.

Take a window of cells, given all others. The shocks e of those cells are then N(m, S). If one of
their precisions goes from w to w + δ, the likelihood with x integrated out is multiplied by

    √((w + δ) / (w (1 + δ Sₖₖ))) · exp(−δ mₖ² / (2 (1 + δ Sₖₖ))),

and m and S change by a term of rank one. The cells are drawn again before the next window.

See docs/methods/bvar.md, "Tails of missing cells".
"""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Indices, Matrix, Vector, kernel
from macrovol.kernels.linalg.banded import factorize, solve_lower
from macrovol.kernels.tails.cells import Cells, Residuals, draw_cells, normal_equations
from macrovol.kernels.tails.states import LARGEST, Tails, choose

WINDOW = 24  # cells
FARTHEST = 3  # cells of its series, between two whose tails are exchanged


@kernel
def log_gain(old: float, new: float, mean: float, variance: float) -> float:
    """The log of the module's factor, as the precision of a shock N(mean, variance) becomes `new`.

    `stretch` is 1 + δ S, in a form that rounding cannot take to 0 or below.
    """
    stretch = max(1.0 - old * variance, 0.0) + new * variance
    return float(0.5 * (np.log(new / (old * stretch)) - (new - old) * mean**2 / stretch))


@kernel
def _reweigh(means: Vector, spread: Matrix, k: int, old: float, new: float) -> None:
    """m → m − g mₖ s and S → S − g s s′, where s is row k of S and g = δ / (1 + δ Sₖₖ)."""
    share = (new - old) / (max(1.0 - old * spread[k, k], 0.0) + new * spread[k, k])
    row, mean = spread[k].copy(), means[k]
    for a in range(means.size):
        pull = share * row[a]
        means[a] -= pull * mean
        for b in range(means.size):
            spread[a, b] -= pull * row[b]


@kernel
def _shocks(
    cells: Cells, residuals: Residuals, own: Indices, x: Vector, first: int, last: int
) -> tuple[Vector, Matrix]:
    """m (size) and S (size, size), of the shocks of cells that all come after the initial lags.

    Those shocks are e + H d, and the cells' change d is N(K⁻¹b, K⁻¹). So m = e + H K⁻¹b and S = H
    K⁻¹H′.
    """
    band, linear = normal_equations(cells, residuals, x, first, last)
    factorize(band)
    solve_lower(band, linear)
    lags, size = len(residuals.effects) - 1, last - first
    roots, means, spread = np.zeros((size, size)), np.empty(size), np.empty((size, size))
    for k in range(size):
        row, j = cells.rows[first + k], own[cells.series[first + k]]
        for b in range(max(first, cells.before[row - lags]), min(last, cells.before[row + 1])):
            roots[k, b - first] = residuals.effects[row - cells.rows[b], cells.series[b], j]
        solve_lower(band, roots[k])
        means[k] = residuals.values[row - lags, j] + np.dot(roots[k], linear)
    np.dot(roots, roots.T, spread)
    return means, spread


@kernel
def _renew(
    rng: Generator, tails: Tails, j: int, t: int, old: float, mean: float, variance: float
) -> float:
    """Draw o given q, and then q, for shock j in period t. Returns the new precision.

    p(o) is its prior times exp(`log_gain`). q² is proposed from its prior, ν / χ²(ν), so the gain
    alone decides.
    """
    outliers, mixing, new = tails.outliers, tails.mixing, old
    if tails.rarity:
        weights, plain = np.empty(LARGEST), old * outliers[j, t] ** 2
        odds = np.log(tails.rates[j] / ((1 - tails.rates[j]) * (LARGEST - 1)))
        for size in range(1, LARGEST + 1):
            weights[size - 1] = (size > 1) * odds + log_gain(old, plain / size**2, mean, variance)
        outliers[j, t] = 1.0 + choose(rng, weights)
        new = plain / outliers[j, t] ** 2
    if tails.student:
        drawn = tails.freedom[j] / (2 * rng.standard_gamma(tails.freedom[j] / 2))
        proposed = new * mixing[j, t] / drawn
        gain = log_gain(old, proposed, mean, variance) - log_gain(old, new, mean, variance)
        if np.log(rng.random()) < gain:
            mixing[j, t], new = drawn, proposed
    return new


@kernel
def _exchange_gain(
    means: Vector, spread: Matrix, k: int, other: int, old: Vector, new: Vector
) -> float:
    """The log gain of two precisions' changes: of the first, and then of the second given it."""
    share = (new[0] - old[0]) / (max(1.0 - old[0] * spread[k, k], 0.0) + new[0] * spread[k, k])
    mean = means[other] - share * spread[k, other] * means[k]
    variance = spread[other, other] - share * spread[k, other] ** 2
    first = log_gain(old[0], new[0], means[k], spread[k, k])
    return first + log_gain(old[1], new[1], mean, variance)


@kernel
def _move_window(
    rng: Generator,
    cells: Cells,
    residuals: Residuals,
    tails: Tails,
    own: Indices,
    x: Vector,
    first: int,
    last: int,
) -> None:
    """Renew each cell's o and q, and propose to exchange both with a later cell's. A series'
    periods have the same prior, so only the likelihood decides that."""
    precisions, lags = residuals.precisions, len(residuals.effects) - 1
    outliers, mixing, old, new = tails.outliers, tails.mixing, np.empty(2), np.empty(2)
    means, spread = _shocks(cells, residuals, own, x, first, last)
    for k in range(last - first):
        i, t = cells.series[first + k], cells.rows[first + k] - lags
        j = own[i]
        renewed = _renew(rng, tails, j, t, precisions[t, j], means[k], spread[k, k])
        if renewed != precisions[t, j]:
            _reweigh(means, spread, k, precisions[t, j], renewed)
            precisions[t, j] = renewed

        other, skipped = k, 1 + int(FARTHEST * rng.random())
        while skipped and other + 1 < last - first:
            other += 1
            skipped -= cells.series[first + other] == i
        if skipped:
            continue
        u = cells.rows[first + other] - lags
        ratio = outliers[j, t] ** 2 * mixing[j, t] / (outliers[j, u] ** 2 * mixing[j, u])
        old[0], old[1] = precisions[t, j], precisions[u, j]
        new[0], new[1] = old[0] * ratio, old[1] / ratio
        if ratio != 1.0 and np.log(rng.random()) < _exchange_gain(
            means, spread, k, other, old, new
        ):
            _reweigh(means, spread, k, old[0], new[0])
            _reweigh(means, spread, other, old[1], new[1])
            precisions[t, j], precisions[u, j] = new[0], new[1]
            outliers[j, t], outliers[j, u] = outliers[j, u], outliers[j, t]
            mixing[j, t], mixing[j, u] = mixing[j, u], mixing[j, t]


@kernel
def draw_tails_of_cells(
    rng: Generator, cells: Cells, residuals: Residuals, tails: Tails, own: Indices, x: Vector
) -> None:
    """Move the cells' o and q, and draw x again, in windows that start at random.

    `own[i]` is the shock that series i moves most. The residuals and their precisions move too.
    """
    lowest = cells.before[len(residuals.effects) - 1]
    offset = int(WINDOW * rng.random()) if x.size - lowest > WINDOW else 0
    for start in range(lowest - offset, x.size, WINDOW):
        first, last = max(start, lowest), min(start + WINDOW, x.size)
        _move_window(rng, cells, residuals, tails, own, x, first, last)
        draw_cells(rng, cells, residuals, x, first, last)
