"""Draw the shocks. Their likelihood is Πₜ exp(fₜ′εₜ − εₜ′Aεₜ / 2), with f = D′Ω⁻¹u and A = D′Ω⁻¹D.

Shocks are independent over time, so no Kalman filter is needed.

See docs/methods/hivar.md, "The shocks".
"""

import math

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.linalg.blas import apply


def draw_gaussian(rng: Generator, linear: Matrix, information: Matrix, shocks: Matrix) -> None:
    """εₜ ~ N((I + A)⁻¹ fₜ, (I + A)⁻¹), in place (Matthes and Schwartzman, 2021, section 3.4.4).

    `linear` f and `shocks` ε are (S, T), and `information` A is (S, S).
    """
    inverse_root = np.linalg.inv(np.linalg.cholesky(np.eye(len(shocks)) + information))
    shocks[:] = inverse_root.T @ (inverse_root @ linear + rng.standard_normal(shocks.shape))


@kernel
def draw_versine(rng: Generator, concentration: float, dimension: int) -> float:
    """1 − μ′x for x ∝ exp(κ μ′x) on the unit sphere of this many dimensions (Wood, 1994).

    The cosine w = μ′x has the density exp(κ w) (1 − w²)^((dimension − 3) / 2), and is drawn by
    rejection from a transformed beta. It would itself round to 1 at a high concentration κ.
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

    The quadratic term is the constant T tr A there. So shock s, given the others, has the density
    exp(fₛ′εₛ) on the sphere that they leave free, in T − excluded − S + 1 dimensions. With g the
    projection of fₛ on that space, εₛ / √T is von Mises-Fisher around g, with the concentration
    √T |g| (Hoff, 2009). `linear` f and `shocks` are (S, T), and `excluded` is orthonormal.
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
