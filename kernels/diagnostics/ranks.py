"""Rank-normalised R-hat, and bulk and tail ESS (Vehtari et al., 2021), as ArviZ defines them.

An element's N draws come as m half chains of n draws, interleaved: draw t of half c is at t·m + c.
One dot product then gives the autocovariance at a lag, summed over the halves.
"""

import numpy as np

from macrovol.kernels.jit import Indices, Matrix, Vector, at, kernel

TAILS = (0.05, 0.95)


@kernel
def _normalise(ordered: Vector, places: Indices, scores: Vector, z: Vector) -> None:
    """Put at each place the normal score of its rank. Ties from i to j share scores[i + j]."""
    first = 0
    for last in range(ordered.size):
        if last + 1 == ordered.size or ordered[last + 1] != ordered[last]:
            for tied in range(first, last + 1):
                z[at(places[at(tied)])] = scores[at(first + last)]
            first = last + 1


@kernel
def _fold(ordered: Vector, places: Indices, distances: Vector, folded: Indices) -> None:
    """Order the distances from the median, by merging the two sides. N is even."""
    size = ordered.size
    low, high = size // 2 - 1, size // 2
    median = 0.5 * (ordered[low] + ordered[high])
    for rank in range(size):
        below = median - ordered[at(low)] if low >= 0 else np.inf
        above = ordered[at(high)] - median if high < size else np.inf
        is_low = (below <= above) & (low >= 0)
        distances[rank], folded[rank] = min(below, above), places[at(low if is_low else high)]
        low, high = low - is_low, high + 1 - is_low


@kernel
def _center(z: Vector, halves: int) -> tuple[float, float]:
    """Take each half's mean from it. Gives W, the variance within halves, and the pooled variance
    V = W (n − 1) / n + the variance of those means."""
    length, means = z.size // halves, np.zeros(halves)
    for t in range(length):
        for c in range(halves):
            means[c] += z[at(t * halves + c)]
    total = squares = 0.0
    for c in range(halves):
        means[c] /= length
        total += means[c]
    for c in range(halves):
        squares += (means[c] - total / halves) ** 2
    for t in range(length):
        for c in range(halves):
            z[at(t * halves + c)] -= means[c]
    spread = np.dot(z, z) / z.size
    return spread * length / (length - 1), spread + squares / (halves - 1)


@kernel
def _ess(z: Vector, halves: int, within: float, pooled: float) -> float:
    """N / τ, for centred halves. τ = 1 + 2 Σ ρₜ, with ρₜ = 1 − (W − autocovarianceₜ) / V, runs over
    Geyer's initial sequence: while sums of pairs are positive, and made to fall."""
    size = z.size
    if pooled == 0.0:
        return float(size)
    lag, total, bound = 0, 0.0, np.inf
    while True:
        shift = lag * halves
        even = 1.0 - (within - np.dot(z[shift:], z[: size - shift]) / size) / pooled if lag else 1.0
        shift += halves
        odd = 1.0 - (within - np.dot(z[shift:], z[: size - shift]) / size) / pooled
        if lag + 4 >= size // halves or not even + odd > 0.0:
            break
        bound = min(bound, even + odd)
        lag, total = lag + 2, total + bound
    last = even if even > 0.0 or even + odd >= 0.0 else 0.0
    return size / max(2.0 * total - 1.0 + last, 1.0 / np.log10(size))


@kernel
def diagnose_rows(draws: Matrix, order: Indices, halves: int, scores: Vector, out: Matrix) -> None:
    """Fill `out` (E, 3) with R-hat, bulk ESS and tail ESS, for the E rows of `draws` (E, N).

    `order` sorts each row. R-hat is √(V / W) of the normal scores, or of those of the distances
    from the median if that is higher. Tail ESS is the lesser ESS of lying below a tail's quantile.
    """
    size = draws.shape[1]
    ordered, distances, z = np.empty(size), np.empty(size), np.empty(size)
    folded = np.empty(size, np.int64)
    for row in range(draws.shape[0]):
        values, places = draws[row], order[row]
        for rank in range(size):
            ordered[rank] = values[at(places[rank])]
        _normalise(ordered, places, scores, z)
        within, pooled = _center(z, halves)
        ratio, out[row, 1] = pooled / within, _ess(z, halves, within, pooled)

        _fold(ordered, places, distances, folded)
        _normalise(distances, folded, scores, z)
        within, pooled = _center(z, halves)
        out[row, 0] = np.sqrt(pooled / within if pooled > ratio * within else ratio)

        out[row, 2] = np.inf
        for tail in TAILS:
            quantile = ordered[int(tail * (size - 1))]
            for i in range(size):
                z[i] = values[i] <= quantile
            within, pooled = _center(z, halves)
            out[row, 2] = min(out[row, 2], _ess(z, halves, within, pooled))
