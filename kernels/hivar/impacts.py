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

    A block has K series y (T, K), less their prior mean, and S shocks ε (T, S). Its p regressors Z
    (T, p) are orthogonal, with Z′Z = diag(λ) and N(0, 1) coefficients. New equation k weights the
    series by row k of M, and has independent errors of variance ωₖ. With its coefficients
    integrated out they have the covariance ωₖ I + Z Z′, whose inverse is Nₖ / ωₖ for

        Nₖ = I − Z diag(1 / (λ + ωₖ)) Z′.

    So the impacts on series i and on series j have

        precision[i, j] = Σₖ (Mₖᵢ Mₖⱼ / ωₖ) ε′Nₖ ε,      (S, S)
        linear[i]    = Σⱼ Σₖ (Mₖᵢ Mₖⱼ / ωₖ) ε′Nₖ yⱼ.     (S)

    Every array has a last axis of 4, for four blocks:

        own         (S, S + K)   ε′(ε, y)
        projected   (S + K, p)   (ε, y)′Z
        shrinkage   (K, p)       1 / (λⱼ + ωₖ)
        mix         (K, K)       M
        variances   (K)          ω
        precision   (K S, K S)   set where j ≤ i
        linear      (1, K S)     set

    See docs/methods/hivar.md, "Impacts and coefficients".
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
