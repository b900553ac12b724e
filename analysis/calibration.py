"""Whether the ranks of true values among posterior draws are uniform (Talts et al., 2018).

The test and the band are one thing, as in Säilynoja, Bürkner and Vehtari (2022): at each point of
a grid, the number of ranks below it is binomial. Bonferroni's bound allows for the grid.
"""

import numpy as np
import scipy  # which loads scipy.stats, a slow import, on first use

from macrovol.models.protocol import Array

GRID = np.arange(1, 20) / 20
LEVEL = 0.01  # of a false alarm in one experiment


def ecdf(ranks: Array) -> Array:
    """(grid, ...): the share of the ranks (replication, ...) below each point."""
    return np.array([(ranks < point).mean(axis=0) for point in GRID])


def uniformity(ranks: Array) -> Array:
    """The p-value of each element."""
    count, points = len(ranks), GRID.reshape(-1, *[1] * (ranks.ndim - 1))
    below = np.rint(count * ecdf(ranks))
    binom = scipy.stats.binom
    tails = np.minimum(binom.cdf(below, count, points), binom.sf(below - 1, count, points))
    return np.asarray(np.minimum(1, 2 * len(GRID) * tails.min(axis=0)))


def band(count: int, level: float) -> tuple[Array, Array]:
    """The ECDF of `count` ranks leaves it exactly when their p-value is below `level`."""
    tail, binom = level / (2 * len(GRID)), scipy.stats.binom
    return binom.ppf(tail, count, GRID) / count, binom.isf(tail, count, GRID) / count
