"""Draw the shocks. Their likelihood is Πₜ exp(fₜ′εₜ − εₜ′Aεₜ / 2), with f = D′Ω⁻¹u and A = D′Ω⁻¹D.

Shocks are independent over time, so no Kalman filter is needed.
"""

import math

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.linalg.blas import apply


def draw_gaussian(rng: Generator, linear: Matrix, information: Matrix, shocks: Matrix) -> None:
    """εₜ ~ N((I + A)⁻¹ fₜ, (I + A)⁻¹)."""
    inverse_root = np.linalg.inv(np.linalg.cholesky(np.eye(len(shocks)) + information))
    shocks[:] = inverse_root.T @ (inverse_root @ linear + rng.standard_normal(shocks.shape))


@kernel
def draw_versine(rng: Generator, concentration: float, dimension: int) -> float:
    """1 − μ′x for a von Mises-Fisher x on the unit sphere of this many dimensions (Wood, 1994).

    The cosine itself would round to 1 at a high concentration.
    """
    freedom = dimension - 1.0
    b = freedom / (2.0 * concentration + math.sqrt(4.0 * concentration**2 + freedom**2))
    mode = 2.0 * b / (1.0 + b)
    while True:
        first = rng.standard_gamma(0.5 * freedom)
        versine = 2.0 * b * first / (b * first + rng.standard_gamma(0.5 * freedom))
        ratio = (mode + versine - mode * versine) / (mode * (2.0 - mode))
        # Written so that NaN ends the loop.
        if not concentration * (mode - versine) + freedom * math.log(ratio) < math.log(
            rng.random()
        ):
            return versine


@kernel
def _normalize_outside(frame: Matrix, x: Vector) -> float:
    """Remove x's part in the span of orthonormal rows, scale it to 1, and return its length.

    A second projection keeps rounding errors from growing along the chain.
    """
    inside = np.empty(len(frame))
    for _ in range(2):
        apply(inside, 0.0, 1.0, frame, False, x)
        apply(x, 1.0, -1.0, frame, True, inside)
    squares = 0.0
    for t in range(x.size):
        squares += x[t] ** 2
    length = math.sqrt(squares)
    for t in range(x.size):
        x[t] /= length
    return length


@kernel
def draw_orthonormal(rng: Generator, linear: Matrix, excluded: Matrix, shocks: Matrix) -> None:
    """Update shocks that are uniform a priori on ε′ε = T I, orthogonal to the `excluded` rows.

    The quadratic term is constant there. So each shock, given the others, is von Mises-Fisher on
    the sphere that they leave free (Hoff, 2009).
    """
    count, periods = shocks.shape
    radius = math.sqrt(periods)
    frame = np.empty((count + len(excluded), periods))
    for row in range(len(frame)):
        for t in range(periods):
            frame[row, t] = shocks[row, t] / radius if row < count else excluded[row - count, t]
    pole, tangent = np.empty(periods), np.empty(periods)
    for s in range(count):
        for t in range(periods):
            frame[s, t], pole[t], tangent[t] = 0.0, linear[s, t], rng.standard_normal()
        concentration = radius * _normalize_outside(frame, pole)
        for t in range(periods):
            frame[s, t] = pole[t]
        _normalize_outside(frame, tangent)
        versine = draw_versine(rng, concentration, periods - len(frame) + 1)
        sine = math.sqrt(versine * (2.0 - versine))
        for t in range(periods):
            frame[s, t] = (1.0 - versine) * pole[t] + sine * tangent[t]
            shocks[s, t] = radius * frame[s, t]
