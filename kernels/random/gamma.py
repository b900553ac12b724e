"""Gamma variates in bulk, exactly, by rejection from strips of equal area (Ahrens, 1995).

The strips are rectangles that cover the density, and one exponential tail. About 98% of their area
lies under the density's lowest point in the strip, and there one uniform gives the draw.
"""

import math

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Matrix, Vector, at, inlined, kernel
from macrovol.kernels.random.uniform import fill_uniform
from macrovol.kernels.simd.elementary import multiply_add

STRIPS = 1000  # about; the table stays in the first-level cache


@inlined
def _density(shape: float, x: float) -> float:
    """Of Gamma(shape, 1)."""
    return math.exp((shape - 1.0) * math.log(x) - x - math.lgamma(shape)) if x > 0.0 else 0.0


@kernel
def gamma_strips(shape: float) -> Matrix:
    """For shape > 1, a row for each strip, with the tail last.

    A row has the edge nearer the mode, the width over the share that is surely under the density,
    that share, and the signed width. The tail has its height over the density's in the second
    place, and its mean for a width.
    """
    table, count = np.zeros((2 * STRIPS, 4)), 0
    for direction in (-1.0, 1.0):
        edge = shape - 1.0
        while edge > 0.0:
            height = _density(shape, edge)
            decay = 1.0 - (shape - 1.0) / edge
            if height <= decay / STRIPS:
                table[count, 0], table[count, 3] = edge, 1.0 / decay
                table[count, 1] = decay / (STRIPS * height)
                count += 1
                break
            width = direction / (STRIPS * height)
            share = _density(shape, edge + width) / height
            table[count, 0], table[count, 3] = edge, width
            if share > 1e-9:
                table[count, 1], table[count, 2] = width / share, share
            edge += width
            count += 1
    return table[:count].copy()


@inlined
def _wedge(rng: Generator, shape: float, strips: Matrix, place: float) -> float:
    """The draw whose uniform fell at this `place` in the table: a strip, and a height in it."""
    while True:
        strip = int(place)
        edge, width, level = strips[strip, 0], strips[strip, 3], place - strip
        if level < strips[strip, 2]:
            return edge + level * strips[strip, 1]
        distance = rng.random()
        if strip == len(strips) - 1:
            level *= strips[strip, 1] * (1.0 - distance)
            distance = -math.log(1.0 - distance)
        x = edge + distance * width
        if x > 0.0 and level < math.exp((shape - 1.0) * math.log(x / edge) - (x - edge)):
            return x
        place = len(strips) * rng.random()


@kernel
def fill_gamma(rng: Generator, shape: float, strips: Matrix, out: Vector) -> None:
    """Fill `out` with Gamma(shape, 1) draws, given `gamma_strips(shape)`."""
    fill_uniform(rng, out)
    table, hard, count = strips.ravel(), np.empty(out.size, np.int32), 0
    for i in range(out.size):
        place = len(strips) * out[i]
        level, row = place - np.floor(place), at(4 * int(place))
        if level < table[row + at(2)]:
            out[i] = multiply_add(level, table[row + at(1)], table[row])
        else:  # the few hard cases wait, since a call here would slow the whole loop
            hard[at(count)] = i
            count += 1
    for i in hard[:count]:
        out[i] = _wedge(rng, shape, strips, len(strips) * out[i])
