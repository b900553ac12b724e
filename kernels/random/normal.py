"""Standard normals in bulk, by the ziggurat of Marsaglia and Tsang (2000).

The generator's own method branches on a random sign, which no processor can predict. Here the sign
comes with the uniform.
"""

import math

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Vector, at, inlined, kernel
from macrovol.kernels.random.uniform import fill_uniform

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


@inlined
def _finish(rng: Generator, place: float) -> float:
    """The draw whose uniform fell at this `place`: a layer, and a signed share of its width."""
    while True:
        layer = int(place)
        outer, inner = EDGES[layer], EDGES[layer + 1]
        x = (2.0 * (place - layer) - 1.0) * outer
        if abs(x) < inner:
            return x
        if not layer:
            beyond = math.inf
            while beyond**2 > -2.0 * math.log(1.0 - rng.random()):
                beyond = -math.log(1.0 - rng.random()) / TAIL
            return math.copysign(TAIL + beyond, x)
        low, high = math.exp(-0.5 * outer**2), math.exp(-0.5 * inner**2)
        if low + (high - low) * rng.random() < math.exp(-0.5 * x**2):
            return x
        place = LAYERS * rng.random()


@kernel
def fill_normal(rng: Generator, out: Vector) -> None:
    """Fill `out` with independent N(0, 1) draws."""
    fill_uniform(rng, out)
    for i in range(out.size):
        place = LAYERS * out[i]
        layer = at(int(place))
        x = (2.0 * (place - np.floor(place)) - 1.0) * EDGES[layer]
        out[i] = x if abs(x) < EDGES[layer + at(1)] else _finish(rng, place)
