"""Uniforms in bulk, from which the other bulk variates are made."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Vector, at, kernel
from macrovol.kernels.simd.elementary import reinterpret

ONE_BITS = 0x3FF0000000000000


@kernel
def fill_uniform(rng: Generator, out: Vector) -> None:
    """Fill `out` with multiples of 2⁻⁵² in [0, 1).

    Each call to the generator waits for the one before. So it only seeds SplitMix64 (Steele, Lea
    and Flood, 2014), whose words are a function of a counter, and so fill vector registers.
    """
    seed = np.uint64(rng.random() * 2.0**32) << at(32) | np.uint64(rng.random() * 2.0**32)
    for i in range(out.size):
        bits = seed + at(i) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> at(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> at(27))) * np.uint64(0x94D049BB133111EB)
        out[i] = reinterpret(np.int64((bits ^ (bits >> at(31))) >> at(12)) | ONE_BITS) - 1.0
