"""Draw a rotation, and a weight, for each reduced-form draw.

The target is that of Rubio-Ramírez, Waggoner and Zha (2010): the reduced form's posterior times a
uniform Q, cut down to where the restrictions hold. A draw's weight is an unbiased estimate of the
share of rotations that pass. It comes from a particle filter over the shocks, so their costs add
where those of plain rejection would multiply.

See docs/methods/shared.md, "The search for rotations".
"""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.arrays import assign
from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.linalg.blas import multiply
from macrovol.kernels.random.normal import fill_normal
from macrovol.kernels.rotations.columns import confine, inherit, repeat, resample, screen
from macrovol.kernels.rotations.events import complete, holds, log_narrative_weight
from macrovol.kernels.rotations.structures import Draws, Events, Inequalities, Particles, Tally


@kernel
def _survivors(weights: Vector) -> tuple[int, float]:
    """Their number, and their total weight."""
    count, total = 0, 0.0
    for weight in weights:
        if weight > 0.0:
            count, total = count + 1, total + weight
    return count, total


@kernel
def _grow(
    rng: Generator, limits: Inequalities, draws: Draws, at: int, particles: Particles, tally: Tally
) -> tuple[float, float]:
    """Give the particles their columns, one shock after another.

    Returns the log of Πⱼ (the mean weight of shock j's candidates), and that product without the
    zeros' weights: the share that passes.
    """
    columns, weights, centres = particles
    count, _, tries = columns.shape
    log_weight, share, total, chosen = 0.0, 1.0, 0.0, np.empty(tries, np.int64)
    for j in range(count):
        if j:
            resample(rng, weights, total, chosen)
            inherit(columns[:j], chosen, j - 1)
            inherit(centres, chosen, -1)
        candidates = weights
        if j < draws.given.shape[1]:
            repeat(draws.given[at, j], columns[j])
            for t in range(tries):
                weights[t], weights[tries + t] = 1.0, 0.0
            candidates = weights[:tries]
        else:
            noise = columns[j].ravel()
            fill_normal(rng, noise)
            if len(centres):
                for i, mean in enumerate(centres[j].ravel()):
                    noise[i] += mean
            zeros = draws.zeros[at, limits.zero_starts[j] : limits.zero_starts[j + 1]]
            log_weight += confine(columns[j], columns[:j], zeros, weights)
        screen(limits, j, draws.rows[at], draws.spreads[at], columns[j], candidates, tally.passed)
        survivors, total = _survivors(candidates)
        tally.tested[j] += candidates.size
        tally.survived[j] += survivors
        if not survivors:
            return -np.inf, 0.0
        log_weight += np.log(total / candidates.size)
        share *= survivors / candidates.size
    return log_weight, share


@kernel
def _take(columns: Matrix, candidate: int, out: Matrix, first: int) -> None:
    """Write a candidate's columns as rows of `out`, from the row and the column `first`."""
    count, size, tries = columns.shape
    for j in range(count):
        sign = -1.0 if j == count - 1 and candidate >= tries else 1.0
        for a in range(size):
            out[first + j, first + a] = sign * columns[j, a, candidate % tries]


@kernel
def _judge(
    rng: Generator, events: Events, plain: Matrix, particles: Particles, tally: Tally, kept: Matrix
) -> int:
    """Take the weight from the candidates that fail a clause, and choose among the rest by weight.

    Returns the chosen one, or −1, and leaves its rotated narrative in `kept`. A role compares a
    shock with all the others, so Q is first completed at random.
    """
    columns, weights, _ = particles
    size, clauses = plain.shape[1], events.starts.size - 1
    fixed, offset = size - columns.shape[1], tally.passed.size - clauses
    rotation, rotated = np.zeros((size, size)), np.empty(plain.shape)
    for j in range(fixed):
        rotation[j, j] = 1.0
    has_roles = False
    for path in events.path:
        has_roles |= path >= 0
    chosen, total = -1, 0.0
    for candidate in range(weights.size):
        if not weights[candidate] > 0.0:
            continue
        _take(columns, candidate, rotation, fixed)
        if has_roles:
            complete(rng, rotation, fixed + len(columns))
        multiply(rotated, 0.0, 1.0, plain, False, rotation, True)
        for clause in range(clauses):
            if holds(events, clause, rotated):
                tally.passed[offset + clause] += 1.0
            else:
                weights[candidate] = 0.0
        total += weights[candidate]
        if total * rng.random() < weights[candidate]:
            chosen = candidate
            assign(kept, rotated)
    return chosen


@kernel
def search(
    rng: Generator,
    limits: Inequalities,
    events: Events,
    draws: Draws,
    particles: Particles,
    tally: Tally,
    rotations: Matrix,
    log_weights: Vector,
    shares: Vector,
) -> None:
    """Fill `rotations` (draws, k, n), their weights, and the shares of rotations that pass.

    A draw in which none passes has the log weight −∞. `particles` is left with the last draw's.
    """
    weights, one = particles.weights, np.empty(1, np.int64)
    rotated = np.empty((draws.narrative.shape[1], draws.narrative.shape[2]))
    for at in range(len(rotations)):
        log_weight, share = _grow(rng, limits, draws, at, particles, tally)
        if share:
            count, total = _survivors(weights)
            if events.shock.size:
                one[0] = _judge(rng, events, draws.narrative[at], particles, tally, rotated)
                passing, kept = _survivors(weights)
                tally.tested[-1] += count
                tally.survived[-1] += passing
                log_weight, share = log_weight + np.log(kept / total), share * passing / count
            else:
                resample(rng, weights, total, one)
        if share:
            _take(particles.columns, one[0], rotations[at], 0)
            log_weight += log_narrative_weight(rng, events, rotated)
        log_weights[at], shares[at] = log_weight, share
