"""A shock is o q √λ ε, with ε standard normal (Carriero, Clark, Marcellino and Mertens, 2024).

q² = ν / χ²(ν), and ν is uniform on `FREEDOM`. The outlier state o is 1, or with probability p it is
uniform on 2 … `LARGEST`; p ~ Beta(1, `rarity`). Each series has its own ν and p. `squares` are the
series' squared shocks over λ.

See docs/methods/bvar.md, "Tails".
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Matrix, Vector, kernel

FREEDOM = (3, 40)
LARGEST = 20


class Tails(NamedTuple):
    """`outliers` o and `mixing` q² are (n, T), and `rates` p and `freedom` ν are (n).

    A `rarity` of 0 means no outliers, and ν is infinite unless the errors are `student`.
    """

    outliers: Matrix
    mixing: Matrix
    rates: Vector
    freedom: Vector
    rarity: float
    student: bool


@kernel
def choose(rng: Generator, log_weights: Vector) -> int:
    """A place, with probability in proportion to exp(log weight). They are overwritten."""
    top, total = log_weights.max(), 0.0
    for k in range(log_weights.size):
        total += np.exp(log_weights[k] - top)
        log_weights[k] = total
    total *= rng.random()
    for k in range(log_weights.size - 1):
        if total < log_weights[k]:
            return k
    return log_weights.size - 1


@kernel
def _log_kernel(square: float, freedom: float) -> float:
    """ln t_ν(√square) − ln t_ν(0), which is Gaussian if ν is infinite."""
    if np.isinf(freedom):
        return -0.5 * square
    return float(-0.5 * (freedom + 1.0) * np.log1p(square / freedom))


@kernel
def draw_outliers(
    rng: Generator, squares: Vector, rate: float, freedom: float, outliers: Vector
) -> None:
    """Draw each o with q integrated out: p(o) ∝ prior(o) · t_ν(√square / o) / o.

    The density's kernel is at most 1, which bounds the outliers' total weight. So a first uniform
    settles most periods, and the others are drawn from what it leaves.
    """
    each, weights, bound = rate / (LARGEST - 1), np.empty(LARGEST), 0.0
    for size in range(2, LARGEST + 1):
        bound += each / size
    for t in range(squares.size):
        ordinary, chance = (1 - rate) * np.exp(_log_kernel(squares[t], freedom)), rng.random()
        outliers[t] = 1.0
        if chance * (ordinary + bound) < ordinary:
            continue
        for size in range(1, LARGEST + 1):
            prior = each / size if size > 1 else 1 - rate
            weights[size - 1] = np.log(prior) + _log_kernel(squares[t] / size**2, freedom)
        odds = 0.0
        for size in range(1, LARGEST):
            odds += np.exp(weights[size] - weights[0])
        if chance * (1.0 + odds) >= 1.0:
            outliers[t] = 2.0 + choose(rng, weights[1:])


@kernel
def draw_freedom(rng: Generator, squares: Vector) -> float:
    """Draw ν with q integrated out: p(ν) ∝ Πₜ t_ν(√squareₜ), for squares that are over o² too."""
    weights, products = np.zeros(FREEDOM[1] - FREEDOM[0] + 1), np.ones(FREEDOM[1] - FREEDOM[0] + 1)
    inverses = 1.0 / np.arange(FREEDOM[0], FREEDOM[1] + 1)
    for t in range(squares.size):
        for k in range(weights.size):
            products[k] *= 1.0 + squares[t] * inverses[k]
        if products[0] > 1e100 or t == squares.size - 1:  # one logarithm serves many periods
            for k in range(weights.size):
                weights[k], products[k] = weights[k] + np.log(products[k]), 1.0
    for k in range(weights.size):
        freedom = float(FREEDOM[0] + k)
        constant = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2) - np.log(freedom) / 2
        weights[k] = squares.size * constant - 0.5 * (freedom + 1) * weights[k]
    return float(FREEDOM[0] + choose(rng, weights))


@kernel
def draw_rate(rng: Generator, rarity: float, outliers: Vector) -> float:
    """p ~ Beta(1 + k, rarity + T − k), where k of the T periods are outliers."""
    count = 0
    for size in outliers:
        count += size > 1.0
    first = rng.standard_gamma(1.0 + count)
    return float(first / (first + rng.standard_gamma(rarity + outliers.size - count)))


@kernel
def draw_tails(rng: Generator, squares: Matrix, tails: Tails) -> None:
    """Draw o, p and ν with q integrated out, and then q² = (ν + square / o²) / χ²(ν + 1).

    `squares` (n, T) are E² / λ. q comes last, since the draws before it integrate it out.
    """
    for i in range(len(squares)):
        own = squares[i].copy()
        if tails.rarity:
            draw_outliers(rng, own, tails.rates[i], tails.freedom[i], tails.outliers[i])
            tails.rates[i] = draw_rate(rng, tails.rarity, tails.outliers[i])
            for t in range(own.size):
                own[t] /= tails.outliers[i, t] ** 2
        if tails.student:
            freedom = tails.freedom[i] = draw_freedom(rng, own)
            for t in range(own.size):
                tails.mixing[i, t] = (freedom + own[t]) / (
                    2 * rng.standard_gamma((freedom + 1) / 2)
                )
