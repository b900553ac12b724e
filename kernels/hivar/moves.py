"""Moves along which the fit of the aggregates and sectors is constant (Liu and Sabatti, 2000).

They leave the instruments' equations alone, and take them as part of the shocks' prior.

Below, shock s has the prior precision pₛ and linear term lₛ (T), and its impacts Dₛ (n) have the
diagonal Wₛ and the linear term mₛ. See docs/methods/hivar.md, "Moves that keep the fit".
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from macrovol.kernels.arrays import assign
from macrovol.kernels.hivar.rotation import draw_rotation
from macrovol.kernels.hivar.structures import Prior
from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.linalg.blas import draw_dense, multiply
from macrovol.kernels.linalg.regression import pair, pair_products
from macrovol.kernels.random.scale import draw_log_scale


class Factor(NamedTuple):
    """ε or D′, whose elements have the log prior linear · x − precision · x² / 2."""

    values: Matrix
    precision: Matrix
    linear: Matrix


@kernel
def _product(a: Matrix, b: Matrix, flip: bool) -> Matrix:
    """a b, or a b′."""
    out = np.empty((len(a), len(b) if flip else b.shape[1]))
    multiply(out, 0.0, 1.0, a, False, b, flip)
    return out


@kernel
def rotate(rng: Generator, shocks: Factor, impacts: Factor) -> None:
    """ε → R ε and D′ → R D′, for an orthogonal R.

    That keeps the fit (Matthes and Schwartzman, 2021, equations 11 and 12). The Jacobian is 1, and
    Σ ε² does not change. So row rₛ of R has the log density rₛ′bₛ − ½ rₛ′Aₛ rₛ, with ε (S, T), D
    (n, S) and

        Aₛ = D′Wₛ D + (pₛ − 1) ε ε′,   bₛ = D′mₛ + ε lₛ.
    """
    epsilon, d = shocks.values, impacts.values
    count, gram = len(d), _product(epsilon, epsilon, True)
    packed = _product(pair_products(d), impacts.precision, True)
    quadratic = np.empty((count, count, count))
    for a in range(count):
        for b in range(count):
            for s in range(count):
                instruments = (shocks.precision[s, 0] - 1.0) * gram[a, b]
                quadratic[a, b, s] = packed[pair(max(a, b), min(a, b)), s] + instruments
    linear = _product(d, impacts.linear, True)
    multiply(linear, 1.0, 1.0, epsilon, False, shocks.linear, True)
    rotation = draw_rotation(rng, quadratic, linear)
    assign(epsilon, _product(rotation, epsilon, False))
    assign(d, _product(rotation, d, False))


@kernel
def _along(factor: Factor, row: int, direction: Vector) -> tuple[float, float]:
    """The slope and the curvature of a row's log prior, as multiples of `direction` d are added.

    They are Σ d (linear − precision · values) and Σ d² precision.
    """
    values, precision, linear = factor.values[row], factor.precision[row], factor.linear[row]
    slope = curvature = 0.0
    for i in range(values.size):
        slope += direction[i] * (linear[i] - precision[i] * values[i])
        curvature += direction[i] ** 2 * precision[i]
    return slope, curvature


@kernel
def _add(target: Vector, multiple: float, source: Vector) -> None:
    """target += multiple · source."""
    for i in range(target.size):
        target[i] += multiple * source[i]


@kernel
def rescale(rng: Generator, shocks: Factor, impacts: Factor, series: int) -> float:
    """εₛ → c εₛ and Dₛ → Dₛ / c, for each shock. Returns the acceptance rate.

    T shocks rise and `series` impacts fall, so the Jacobian is c^(T − series). That and the two
    priors are the target of `draw_log_scale`.
    """
    (count, periods), accepted = shocks.values.shape, 0.0
    for s in range(count):
        epsilon, d = shocks.values[s], impacts.values[s]
        up, down = _along(shocks, s, epsilon), _along(impacts, s, d)
        log_scale, rate = draw_log_scale(rng, up, down, periods, series)
        _add(epsilon, math.expm1(log_scale), epsilon)
        _add(d, math.expm1(-log_scale), d)
        accepted += rate
    return accepted / count


@kernel
def shear(rng: Generator, shocks: Factor, impacts: Factor) -> None:
    """εₐ → εₐ + c εᵦ and Dᵦ → Dᵦ − c Dₐ for every ordered pair. The Jacobian is 1.

    Both log priors are quadratic in c, so c ~ N(b / k, 1 / k) exactly, with

        k = pₐ εᵦ′εᵦ + Dₐ′Wᵦ Dₐ,   b = εᵦ′(lₐ − pₐ εₐ) − Dₐ′(mᵦ − Wᵦ Dᵦ).
    """
    epsilon, d = shocks.values, impacts.values
    for a in range(len(d)):
        for b in range(len(d)):
            if a != b:
                slope, curvature = _along(shocks, a, epsilon[b])
                d_slope, d_curvature = _along(impacts, b, d[a])
                precision = curvature + d_curvature
                c = (slope - d_slope + math.sqrt(precision) * rng.standard_normal()) / precision
                _add(epsilon[a], c, epsilon[b])
                _add(d[b], -c, d[a])


@kernel
def shift(
    rng: Generator, shocks: Factor, d: Matrix, shared: Matrix, prior: Prior, coefficients: Matrix
) -> None:
    """εₜ → εₜ + Γ zₜ and B → B − D Γ, on the regressors z that all blocks share.

    The Jacobian is 1, and Γ (S, z) is drawn exactly, from

        ln p(Γ) = Σₛₜ (lₛₜ Γₛ′zₜ − ½ pₛ (εₛₜ + Γₛ′zₜ)²) − ½ Σᵢⱼ precisionᵢⱼ (B − D Γ − mean)ᵢⱼ²,

    with the prior's `shared_mean` and `shared_precision` (n, z). `shared` is (z, T), and `d` is D′.
    """
    (count, size), width = d.shape, len(shared)
    gram = _product(shared, shared, True)
    packed = _product(pair_products(d), prior.shared_precision, False)
    on_shocks, work = _product(shocks.values, shared, True), np.empty((size, width))
    for n in range(size):
        for j in range(width):
            work[n, j] = prior.shared_precision[n, j] * (
                coefficients[n, j] - prior.shared_mean[n, j]
            )
    gamma, precision = _product(d, work, False), np.zeros((count * width, count * width))
    multiply(gamma, 1.0, 1.0, shocks.linear, False, shared, True)
    for a in range(count):
        for j in range(width):
            gamma[a, j] -= shocks.precision[a, 0] * on_shocks[a, j]
            for k in range(j + 1):
                precision[a * width + j, a * width + k] = shocks.precision[a, 0] * gram[j, k]
            for b in range(a + 1):
                precision[a * width + j, b * width + j] += packed[pair(a, b), j]
    draw_dense(rng, precision, gamma.ravel())
    multiply(shocks.values, 1.0, 1.0, gamma, False, shared, False)
    multiply(work, 0.0, 1.0, d, True, gamma, False)
    for n in range(size):
        for j in range(width):
            coefficients[n, j] -= work[n, j]
