"""Moves of Φ along the directions that the totals say least about.

Write v as the totals and c = p′v, with u = (1, −1, …, −1) and p = Σ⁻¹u / u′Σ⁻¹u, so that their
shocks are independent. With Π = u p′, the transition has four parts:

    (I − Π) Φ (I − Π)   totals on totals          a = (I − Π) Φ Π   totals on c, G entries
    b = Π Φ (I − Π)     c on totals, G entries    d Π = Π Φ Π       c on itself

The totals bound the product of a and b, and hardly either alone. So under a loose prior the
posterior is a star, whose narrow arms a random walk is slow to enter and to leave.

This c differs from the common component by a combination of the totals.
See docs/methods/hcsv.md, "Stretches and the mirror image".
"""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Vector, kernel

LOG_SCALE_SD, OWN_SD, ROW_SD = 0.35, 0.1, 0.07


@kernel
def stretch(position: Vector, effect: float, response: float, own: float, row: Vector) -> None:
    """In `position` = (vec Φ, ln σ²), multiply a by `effect` and b by `response`, add `own` to d,
    and add u `row`′ to Φ. The Jacobian is |effect · response|^G.

    Both factors at −1 give the mirror image: the opposite split, under which the totals have the
    same law but for the initial state.
    """
    size = row.size
    transition = position[: size * size].reshape((size, size))
    work = np.zeros((4, size))
    u, p, right, left = work[0], work[1], work[2], work[3]
    total = d = 0.0
    for k in range(size):
        u[k] = -1.0 if k else 1.0
        p[k] = u[k] * np.exp(-position[size * size + k])
        total += u[k] * p[k]
    for i in range(size):
        p[i] /= total
        for j in range(size):
            right[i] += transition[i, j] * u[j]
            left[j] += p[i] * transition[i, j]
        d += p[i] * right[i]
    for i in range(size):
        for j in range(size):
            a, b = (right[i] - d * u[i]) * p[j], u[i] * (left[j] - d * p[j])
            transition[i, j] += (effect - 1.0) * a + (response - 1.0) * b
            transition[i, j] += u[i] * (own * p[j] + row[j])


@kernel
def propose_stretch(rng: Generator, position: Vector, row: Vector) -> float:
    """Make one of four moves, each as likely as its inverse, and return its log Jacobian.

        a → eˡ a and b → b / eˡ        0
        a → eˡ a, and d shifts         G l
        b → b / eˡ, and d shifts       −G l
        Φ → Φ + u row′                 0

    l and the shifts are normal around 0. `row` (G + 1) is scratch space.
    """
    move, log_scale = int(4.0 * rng.random()), LOG_SCALE_SD * rng.standard_normal()
    effect = log_scale if move < 2 else 0.0
    response = -log_scale if move in (0, 2) else 0.0
    own = OWN_SD * rng.standard_normal() if move in (1, 2) else 0.0
    length = ROW_SD * np.exp(2.0 * rng.random() - 1.0) if move == 3 else 0.0
    for k in range(row.size):
        row[k] = length * rng.standard_normal() if move == 3 else 0.0
    stretch(position, np.exp(effect), np.exp(response), own, row)
    return (row.size - 1) * (effect + response)
