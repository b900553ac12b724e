"""The identified set: the least and the most that each response can be in one reduced form.

Rotations drawn from the prior seldom come near its edges. So each round of the search starts near
the rotations that hold the bounds so far. Every bound is that of a rotation that passes, so the
true set is at least as wide.
"""

import numpy as np
from numpy.random import Generator

from macrovol.models.protocol import Array
from macrovol.models.structural.identification.reduced import Reduced
from macrovol.models.structural.identification.search import Search

TRIES, ROUNDS = 2000, 150
FRESH_ROUNDS, MOST_FRESH_ROUNDS = 5, 500  # from the prior: more while nothing has passed
STEPS = (0.001, 0.1)  # the least and the most noise in a move, as a share of a column's length
SLAB = 128  # targets that are tried at once
ALONG = 30  # times as far along a line as across it


def _survivors(columns: Array, weights: Array) -> Array:
    """(k, n, survivors)."""
    alive = np.flatnonzero(weights > 0)
    found = columns[..., alive % columns.shape[2]]
    found[-1] *= np.where(alive < columns.shape[2], 1, -1)
    return np.asarray(found)


def _centres(rng: Generator, holders: Array) -> Array:
    """(k, n, tries): holders, each moved along its line to another, which tends to follow an edge
    of the set. The longer a centre, the less the search's unit noise turns it."""
    near, other = holders[rng.integers(len(holders), size=(2, TRIES))]
    steps = np.exp(rng.uniform(np.log(STEPS[0]), np.log(STEPS[1]), (TRIES, 1, 1)))
    moved = near + ALONG * steps * rng.normal(size=steps.shape) * (other - near)
    return np.ascontiguousarray((moved * np.sqrt(near.shape[2]) / steps).transpose(1, 2, 0))


def identified_set(rng: Generator, search: Search, mean: Reduced, targets: Array) -> Array:
    """(2, targets, k): the bounds of t′qⱼ for each row t of `targets`. NaN if nothing passes."""
    draws, _ = search.prepare(None, mean)
    particles, both = search.particles(TRIES), np.vstack([-targets, targets])
    count, size, _ = particles.columns.shape
    best = np.full((count, len(both)), -np.inf)
    holders = np.zeros((count, len(both), count, size))
    slabs, fresh, rounds = np.array_split(both, -(-len(both) // SLAB)), 0, 0
    while rounds < ROUNDS and fresh < MOST_FRESH_ROUNDS:
        if fresh < FRESH_ROUNDS or best[0, 0] == -np.inf:
            fresh, start = fresh + 1, particles
        else:
            centres = _centres(rng, holders.reshape(-1, count, size))
            rounds, start = rounds + 1, particles._replace(centres=centres)
        if search.run(rng, draws, start, weighs=False).shares[0]:
            found = _survivors(start.columns, start.weights)
            for j in range(count):
                top = np.concatenate([(each @ found[j]).argmax(axis=1) for each in slabs])
                reached = np.einsum("ta,at->t", both, found[j][:, top])
                wider = reached > best[j]
                best[j, wider] = reached[wider]
                holders[j, wider] = found[..., top[wider]].transpose(2, 0, 1)
    least, most = np.split(np.where(best > -np.inf, best, np.nan)[search.as_written].T, 2)
    return np.stack([-least, most])
