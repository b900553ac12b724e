"""Many weighted regressions on the same regressors."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Matrix, at, inlined, kernel
from macrovol.kernels.random.normal import fill_normal
from macrovol.kernels.simd.elementary import multiply_add


@inlined
def pair(a: int, b: int) -> int:
    """The place of entry (a, b), b ≤ a, in a lower triangle packed by rows."""
    return a * (a + 1) // 2 + b


@kernel
def pair_products(rows: Matrix) -> Matrix:
    """The products of every two rows of (p, n), packed as (p (p + 1) / 2, n).

    Multiplied by a matrix of weights, this gives all weighted Gram matrices in one BLAS call.
    """
    count, length = rows.shape
    products = np.empty((pair(count, 0), length))
    for a in range(count):
        for b in range(a + 1):
            product = products[pair(a, b)]
            for i in range(length):
                product[i] = rows[a, i] * rows[b, i]
    return products


@inlined
def _subtract_product(target: Matrix, i: int, left: Matrix, j: int, right: Matrix, k: int) -> None:
    """Row i of `target` falls by row j of `left` times row k of `right`."""
    for n in range(target.shape[1]):
        target[at(i), n] = multiply_add(-left[at(j), n], right[at(k), n], target[at(i), n])


@inlined
def _multiply(target: Matrix, i: int, factor: Matrix, j: int) -> None:
    """Row i of `target` is multiplied by row j of `factor`."""
    for n in range(target.shape[1]):
        target[at(i), n] *= factor[at(j), n]


@kernel
def draw_regressions(
    rng: Generator,
    regressors: Matrix,
    weights: Matrix,
    weighted_targets: Matrix,
    prior_mean: Matrix,
    prior_sd: Matrix,
) -> Matrix:
    """Draw each βₙ in yₜₙ ~ N(xₜ′βₙ, 1 / wₜₙ), under independent normal priors.

    With W = diag(w) and S = diag(sd) for one equation,

        ξ ~ N(K⁻¹ S X W (y − X′mean), K⁻¹),   K = I + S X W X′ S,   β = mean + S ξ.

    So a prior s.d. of 0 fixes a coefficient exactly, and a weight of 0 drops a cell. `regressors` X
    is (p, T); `weights` w and `weighted_targets` w·y are (T, N); the priors and the result are
    (p, N). The N small systems are solved side by side, with the equation as the innermost index,
    which fills the vector registers.
    """
    size, equations = prior_mean.shape
    gram = np.dot(pair_products(regressors), weights)
    x = np.dot(regressors, weighted_targets)
    for b in range(size):
        if prior_mean[b].any():
            for a in range(size):
                _subtract_product(x, a, gram, pair(max(a, b), min(a, b)), prior_mean, b)

    for a in range(size):
        for b in range(a + 1):
            ab = pair(a, b)
            entry, left, right = gram[ab], prior_sd[a], prior_sd[b]
            for n in range(equations):
                entry[n] *= left[n] * right[n]
            for c in range(b):
                _subtract_product(gram, ab, gram, pair(a, c), gram, pair(b, c))
            if b < a:
                _multiply(gram, ab, gram, pair(b, b))
        pivots = gram[pair(a, a)]
        for n in range(equations):
            pivots[n] = 1.0 / np.sqrt(1.0 + pivots[n])
        _multiply(x, a, prior_sd, a)
        for b in range(a):
            _subtract_product(x, a, gram, pair(a, b), x, b)
        _multiply(x, a, gram, pair(a, a))

    noise = np.empty(x.shape)
    fill_normal(rng, noise.ravel())
    for a in range(size - 1, -1, -1):
        for n in range(equations):
            x[a, n] += noise[a, n]
        for b in range(a + 1, size):
            _subtract_product(x, a, gram, pair(b, a), x, b)
        _multiply(x, a, gram, pair(a, a))

    for a in range(size):
        for n in range(equations):
            x[a, n] = prior_mean[a, n] + prior_sd[a, n] * x[a, n]
    return x
