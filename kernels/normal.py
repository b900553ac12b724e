"""Standard normals in bulk, by the ziggurat of Marsaglia and Tsang (2000).

The generator's own method branches on a random sign, which no processor can predict. Here the sign
comes with the uniform, in about half the time.
"""

import math

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Vector, at, kernel

LAYERS, TAIL = 256, 3.6541528853610088  # with this tail, layers of equal area end at the mode


def _edges() -> Vector:
    """Each layer's half-width. The lowest is a rectangle with the tail's area added to it."""
    height = math.exp(-0.5 * TAIL**2)
    area = TAIL * height + math.sqrt(math.pi / 2) * math.erfc(TAIL / math.sqrt(2))
    edges = [area / height, TAIL]
    while len(edges) < LAYERS:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


EDGES = _edges()


@kernel
def fill_normal(rng: Generator, out: Vector) -> None:
    filled = 0
    while filled < out.size:
        place = LAYERS * rng.random()
        layer = int(place)
        outer, inner = EDGES[at(layer)], EDGES[at(layer + 1)]
        x = (2.0 * (place - layer) - 1.0) * outer
        if abs(x) >= inner:
            if layer:
                low, high = math.exp(-0.5 * outer**2), math.exp(-0.5 * inner**2)
                if low + (high - low) * rng.random() >= math.exp(-0.5 * x**2):
                    continue
            else:
                beyond = math.inf
                while beyond**2 > -2.0 * math.log(1.0 - rng.random()):
                    beyond = -math.log(1.0 - rng.random()) / TAIL
                x = math.copysign(TAIL + beyond, x)
        out[at(filled)] = x
        filled += 1
