"""Gamma variates in bulk, exactly, by rejection from strips of equal area (Ahrens, 1995).

The strips are rectangles that cover the density, and one exponential tail. About 98% of their area
lies under the density's lowest point in the strip, and there one random word gives the draw.
"""

import math

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Matrix, Vector, inlined, kernel

STRIPS = 1000  # about; the table stays in the first-level cache


@inlined
def _density(shape: float, x: float) -> float:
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
def _wedge(rng: Generator, shape: float, strips: Matrix, strip: np.int64, level: float) -> float:
    """A point at this relative height in the strip, or −1 if it is above the density."""
    edge, width = strips[strip, 0], strips[strip, 3]
    distance = rng.random()
    if strip == len(strips) - 1:
        level *= strips[strip, 1] * (1.0 - distance)
        distance = -math.log(1.0 - distance)
    x = edge + distance * width
    under = x > 0.0 and level < math.exp((shape - 1.0) * math.log(x / edge) - (x - edge))
    return x if under else -1.0


@kernel
def fill_gamma(rng: Generator, shape: float, strips: Matrix, out: Vector) -> None:
    """Fill `out` with Gamma(shape, 1) draws, given `gamma_strips(shape)`.

    A call to the generator costs more than all the rest of a draw. So the words come from
    SplitMix64 (Steele, Lea and Flood, 2014), which the generator seeds afresh at each call.
    """
    word = np.uint64(rng.random() * 2.0**32) << np.uint64(32) | np.uint64(rng.random() * 2.0**32)
    filled, count = 0, np.uint64(len(strips))
    while filled < out.size:
        word += np.uint64(0x9E3779B97F4A7C15)
        bits = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        # A 52-bit fraction times the count: its whole part picks the strip, the rest the height.
        scaled = ((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) * count
        strip = scaled >> np.uint64(52)
        level = np.int64(scaled & np.uint64(2**52 - 1)) * 2.0**-52
        if level < strips[strip, 2]:
            out[np.uint64(filled)] = strips[strip, 0] + level * strips[strip, 1]
            filled += 1
        else:
            out[filled] = _wedge(rng, shape, strips, np.int64(strip), level)
            filled += out[filled] > 0.0
