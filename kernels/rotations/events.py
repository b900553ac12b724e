"""Events that involve several shocks, and their weight (Antolín-Díaz and Rubio-Ramírez, 2018)."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Matrix, inlined, kernel
from macrovol.kernels.random.normal import fill_normal
from macrovol.kernels.rotations.structures import LARGEST, SMALLEST, SUM, Events

SUCCESSES, MOST_TRIALS = 50, 1_000_000
AT_ONCE = 64  # trials whose shocks are drawn together


@inlined
def holds(events: Events, clause: int, narrative: Matrix) -> bool:
    """Whether any event of a clause holds, given the rotated shocks e and responses L.

    Shock j adds Σₜ L[last − t][series, j] · eₜⱼ over the window to its last forecast error.
    """
    for event in range(events.starts[clause], events.starts[clause + 1]):
        shock, role = events.shock[event], events.role[event]
        first, length = events.first[event], events.last[event] + 1 - events.first[event]
        own, largest, smallest, others = 0.0, 0.0, np.inf, 0.0
        if role == SUM:
            for t in range(length):
                own += narrative[first + t, shock]
            if events.low[event] < own < events.high[event]:
                return True
            continue
        for j in range(narrative.shape[1]):
            part = 0.0
            for t in range(length):
                part += narrative[events.path[event] + t, j] * narrative[first + t, j]
            part = abs(part)
            if j == shock:
                own = part
            else:
                largest, smallest, others = max(largest, part), min(smallest, part), others + part
        if own < smallest if role == SMALLEST else own > (largest if role == LARGEST else others):
            return True
    return False


@kernel
def complete(rng: Generator, rotation: Matrix, known: int) -> None:
    """Draw the rows after the first `known`, uniformly among those that make it orthogonal."""
    size = len(rotation)
    fill_normal(rng, rotation[known:].ravel())
    for j in range(known, size):
        row = rotation[j]
        for i in range(j):
            along = 0.0
            for a in range(size):
                along += row[a] * rotation[i, a]
            for a in range(size):
                row[a] -= along * rotation[i, a]
        square = 0.0
        for a in range(size):
            square += row[a] ** 2
        factor = 1.0 / np.sqrt(square)
        for a in range(size):
            row[a] *= factor


@kernel
def log_narrative_weight(rng: Generator, events: Events, narrative: Matrix) -> float:
    """log 1/ω, where ω is the chance that standard normal shocks satisfy the events.

    Groups of events share no period, so their chances multiply. Trials go on to a fixed number of
    successes, since trials / successes is then unbiased for 1/ω. It overwrites the shocks.
    """
    total = 0.0
    for group in events.weighed:
        shocks = narrative[group[2] : group[3]].ravel()
        noise, trials, successes = np.empty((AT_ONCE, shocks.size)), 0, 0
        while successes < SUCCESSES and trials < MOST_TRIALS:
            if trials % AT_ONCE == 0:
                fill_normal(rng, noise.ravel())
            for i in range(shocks.size):
                shocks[i] = noise[trials % AT_ONCE, i]
            clause = group[0]
            while clause < group[1] and holds(events, clause, narrative):
                clause += 1
            trials, successes = trials + 1, successes + (clause == group[1])
        total += np.log(trials / max(successes, 1))
    return total
