"""The impacts D of four blocks, with their lag coefficients B integrated out. See blocks.py."""

import numpy as np

from macrovol.kernels.jit import Matrix, kernel
from macrovol.kernels.linalg.fours import multiply_four
from macrovol.kernels.simd.lanes import WIDTH, load, repeat, store


@kernel
def integrate_out(
    own: Matrix,
    projected: Matrix,
    shrinkage: Matrix,
    mix: Matrix,
    variances: Matrix,
    precision: Matrix,
    linear: Matrix,
) -> None:
    """Set the precision and the linear term of D's likelihood, ordered by series and shock.

    `own` is ε′(ε, y), and `projected` has ε and y on the orthogonal regressors. `mix` gives K new
    equations with independent errors of these `variances`, and `shrinkage` is 1 / (λⱼ + varianceₖ).
    """
    count, size, width = len(own), len(mix), projected.shape[1]
    both = count + size
    # Each new equation's ε′ε and ε′y, net of what the lags explain at its variance.
    shrunk, net = np.empty((size * count, width, WIDTH)), np.empty((size * count, both, WIDTH))
    for k in range(size):
        for a in range(count):
            for j in range(width):
                weight = repeat(-0.0) - load(shrinkage, k * width + j)
                store(shrunk, (k * count + a) * width + j, weight * load(projected, a * width + j))
        for place in range(count * both):
            store(net, k * count * both + place, load(own, place))
    multiply_four(net, True, shrunk, projected, True)

    # Each pair of old equations weights them.
    weights, pairs = np.empty((size * size, size, WIDTH)), np.empty((size**2, count * both, WIDTH))
    for k in range(size):
        for i in range(size):
            weight = load(mix, k * size + i) / load(variances, k)
            for j in range(size):
                store(weights, (i * size + j) * size + k, weight * load(mix, k * size + j))
    multiply_four(pairs, False, weights, net.reshape(size, count * both, WIDTH), False)
    for i in range(size):
        for a in range(count):
            total = repeat(0.0)
            for j in range(size):
                source = ((i * size + j) * count + a) * both
                total = total + load(pairs, source + count + j)
                for b in range(count if j <= i else 0):
                    place = ((i * count + a) * size + j) * count + b
                    store(precision, place, load(pairs, source + b))
            store(linear, i * count + a, total)
