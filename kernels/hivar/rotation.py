"""Rotate shocks and impacts together, which changes neither D ε nor the shocks' prior.

Only the impacts' prior, and any instrument, tells one rotation from another. Gibbs steps that hold
D or ε fixed can barely turn the other, so without this move a chain stays near its first rotation.

See docs/methods/hivar.md, "The rotation".
"""

import math

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Matrix, inlined, kernel

ROUNDS = 2  # over all pairs of shocks
MOST_SHRINKS = 100  # only NaN gets this far


@inlined
def _mix_rows(x: Matrix, a: int, b: int, cosine: float, sine: float, sign: float) -> None:
    """Rotate rows a and b in their plane. With a `sign` of −1 it is a reflection."""
    for k in range(x.shape[1]):
        first, second = x[a, k], x[b, k]
        x[a, k], x[b, k] = cosine * first + sine * second, sign * (cosine * second - sine * first)


@inlined
def _log_density(
    quadratic: Matrix, linear: Matrix, a: int, b: int, cosine: float, sine: float, sign: float
) -> float:
    """Σ (r′bₛ − ½ r′Aₛ r) over s = a and b, for the rows r that `_mix_rows` gives those shocks."""
    total = 0.0
    for s, x, y in ((a, cosine, sine), (b, -sign * sine, sign * cosine)):
        total += x * (linear[a, s] - 0.5 * x * quadratic[a, a, s] - y * quadratic[a, b, s])
        total += y * (linear[b, s] - 0.5 * y * quadratic[b, b, s])
    return total


@inlined
def _draw_pair(
    rng: Generator, quadratic: Matrix, linear: Matrix, a: int, b: int, reflect: bool
) -> tuple[float, float, float]:
    """A slice draw of the angle, shrinking from the whole circle (Neal, 2003): nothing is tuned.

    With `reflect`, a Metropolis proposal of a uniform reflection, which can exchange two shocks.
    """
    level = _log_density(quadratic, linear, a, b, 1.0, 0.0, 1.0) + math.log(rng.random())
    angle, sign = 2.0 * math.pi * rng.random(), -1.0 if reflect else 1.0
    low, high = angle - 2.0 * math.pi, angle
    for _ in range(1 if reflect else MOST_SHRINKS):
        cosine, sine = math.cos(angle), math.sin(angle)
        if _log_density(quadratic, linear, a, b, cosine, sine, sign) > level:
            return cosine, sine, sign
        low, high = (angle, high) if angle < 0.0 else (low, angle)
        angle = low + (high - low) * rng.random()
    return 1.0, 0.0, 1.0


@kernel
def draw_rotation(rng: Generator, quadratic: Matrix, linear: Matrix) -> Matrix:
    """Move an orthogonal R from I, under the density exp Σₛ (rₛ′bₛ − rₛ′Aₛrₛ / 2) of its rows.

    It proposes to negate each shock, whose ratio is exp(−2 bₛₛ), and to reflect each pair. Then it
    turns each pair by a slice draw. `quadratic` A (S, S, S) and `linear` b (S, S) have s last. They
    turn with R, so that a proposal costs the same whatever the size of the panel.
    """
    count = len(linear)
    rotation, slabs = np.zeros((count, count)), quadratic.reshape(count, count * count)
    for s in range(count):
        # A change of sign is accepted with Barker's probability: Metropolis's would alternate.
        rotation[s, s] = -1.0 if rng.random() * (1.0 + math.exp(2.0 * linear[s, s])) < 1.0 else 1.0
    for a in range(count):
        for s in range(count):
            linear[a, s] *= rotation[a, a]
            for b in range(count):
                quadratic[a, b, s] *= rotation[a, a] * rotation[b, b]

    for step in range(ROUNDS + 1):
        for a in range(count):
            for b in range(a):
                cosine, sine, sign = _draw_pair(rng, quadratic, linear, a, b, step == 0)
                if sine != 0.0:
                    _mix_rows(rotation, a, b, cosine, sine, sign)
                    _mix_rows(linear, a, b, cosine, sine, sign)
                    _mix_rows(slabs, a, b, cosine, sine, sign)
                    for c in range(count):
                        _mix_rows(quadratic[c], a, b, cosine, sine, sign)
    return rotation
