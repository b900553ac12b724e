"""Draw each block's impacts D and lag coefficients B jointly, given the shocks and Ω.

The textbook draw factors a matrix of order K (p + S) for every block. But B's prior is spherical
once equations and regressors are scaled, and it stays so when they are rotated. In the eigenvectors
of Ω the equations have independent errors, and in those of X′X the regressors are orthogonal. There
B integrates out term by term, D needs a factor of order K S, and B given D has independent elements.
"""

import math

import numpy as np
from numpy.random import Generator

from macrovol.kernels.blas import draw_dense, multiply
from macrovol.kernels.hivar.eigen import diagonalize
from macrovol.kernels.hivar.structures import Blocks, Spectrum, State
from macrovol.kernels.jit import Indices, Matrix, Vector, inlined, kernel


@inlined
def _decouple(covariance: Matrix, members: Indices, sd: Vector, variances: Vector) -> Matrix:
    """The weights of K new equations on the old ones. Their errors have these `variances`."""
    size = members.size
    scaled = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            scaled[i, j] = covariance[members[i], j] / (sd[i] * sd[j])
    mix = diagonalize(scaled)
    for k in range(size):
        variances[k] = scaled[k, k]
        for i in range(size):
            mix[k, i] /= sd[i]
    return mix


@inlined
def _gather(blocks: Blocks, block: int, products: Matrix, on_x: Matrix, on_y: Matrix) -> None:
    """The shocks' products with the regressors (p, S), and with y less its prior mean (K, S)."""
    for j in range(len(on_x)):
        source, lag = blocks.sources[block, j], blocks.lags[j]
        for s in range(on_x.shape[1]):
            on_x[j, s] = products[source, lag, s]
    for i in range(len(on_y)):
        for s in range(on_y.shape[1]):
            on_y[i, s] = products[blocks.members[block, i], 0, s]
        for j in range(len(on_x)):
            if blocks.mean[i, j] != 0.0:
                for s in range(on_y.shape[1]):
                    on_y[i, s] -= blocks.mean[i, j] * on_x[j, s]


@inlined
def _couple(mix: Matrix, variances: Vector, moments: Matrix, out: Matrix) -> None:
    """D's likelihood in the old equations: its precision (K S, K S), with its linear term below.

    `moments` (K S, S + K) has ε′ε and ε′y of each new equation, net of what the lags explain.
    """
    size = len(mix)
    count = len(moments) // size
    out.fill(0.0)
    for k in range(size):
        for i in range(size):
            for j in range(size):
                weight = mix[k, i] * mix[k, j] / variances[k]
                for a in range(count):
                    out[size * count, i * count + a] += weight * moments[k * count + a, count + j]
                    if j <= i:
                        row, source = out[i * count + a, j * count :], moments[k * count + a]
                        for b in range(count):
                            row[b] += weight * source[b]


@inlined
def _draw_impacts(rng: Generator, likelihood: Matrix, mean: Vector, sd: Vector) -> Vector:
    """The draw is of (D − mean) / sd, so that a prior s.d. of 0 fixes an impact exactly."""
    precision, x = likelihood[: mean.size], likelihood[mean.size]
    for a in range(mean.size):
        total = precision[a, a] * mean[a]
        for b in range(a):
            total += precision[a, b] * mean[b]
            x[b] -= precision[a, b] * mean[a]
            precision[a, b] *= sd[a] * sd[b]
        x[a] -= total
        precision[a, a] = 1.0 + precision[a, a] * sd[a] ** 2
    for a in range(mean.size):
        x[a] *= sd[a]
    draw_dense(rng, precision, x)
    for a in range(mean.size):
        x[a] = mean[a] + sd[a] * x[a]
    return x


@kernel
def draw_blocks(
    rng: Generator,
    blocks: Blocks,
    spectrum: Spectrum,
    products: Matrix,
    gram: Matrix,
    impact_mean: Matrix,
    impact_sd: Matrix,
    state: State,
) -> None:
    """`products` comes from `lagged_products`, and `gram` is ε′ε."""
    size, width, count = blocks.members.shape[1], blocks.lags.size, len(gram)
    order = size * count
    on_x, on_y = np.empty((width, count)), np.empty((size, count))
    projected = np.empty((count + size, width))  # ε and y on the new regressors
    shrinkage, shrunk = np.empty((size, width)), np.empty((order, width))
    moments, likelihood = np.empty((order, count + size)), np.empty((order + 1, order))
    variances, mean, sd = np.empty(size), np.empty(order), np.empty(order)
    weights, new, old = np.empty((size, count + size)), np.empty((size, width)), shrunk[:size]

    for block in range(len(blocks.members)):
        members, directions = blocks.members[block], spectrum.directions[block]
        mix = _decouple(state.covariance, members, blocks.equation_sd, variances)
        _gather(blocks, block, products, on_x, on_y)
        multiply(projected[:count], 0.0, 1.0, on_x, True, directions, True)

        # Integrate B out.
        for k in range(size):
            for j in range(width):
                projected[count + k, j] = spectrum.projections[block, k, j]
                shrinkage[k, j] = 1.0 / (spectrum.eigenvalues[block, j] + variances[k])
            for a in range(count):
                row = k * count + a
                for j in range(width):
                    shrunk[row, j] = shrinkage[k, j] * projected[a, j]
                for b in range(count):
                    moments[row, b] = gram[a, b]
                for i in range(size):
                    moments[row, count + i] = on_y[i, a]
                mean[row], sd[row] = impact_mean[a, members[k]], impact_sd[a, members[k]]
        multiply(moments, 1.0, -1.0, shrunk, False, projected, True)

        # Draw D.
        _couple(mix, variances, moments, likelihood)
        impacts = _draw_impacts(rng, likelihood, mean, sd)
        weights.fill(0.0)
        for i in range(size):
            for a in range(count):
                state.impacts[a, members[i]] = impacts[i * count + a]
            for k in range(size):
                weights[k, count + i] = mix[k, i]
                for a in range(count):
                    weights[k, a] -= mix[k, i] * impacts[i * count + a]

        # Draw B given D, and undo both rotations.
        multiply(new, 0.0, 1.0, weights, False, projected, False)
        for k in range(size):
            for j in range(width):
                spread = math.sqrt(variances[k] * shrinkage[k, j])
                new[k, j] = shrinkage[k, j] * new[k, j] + spread * rng.standard_normal()
        multiply(old, 0.0, 1.0, new, False, directions, False)
        for i in range(size):
            coefficients = state.coefficients[members[i]]
            for j in range(width):
                coefficients[j] = blocks.mean[i, j]
            for k in range(size):
                weight = mix[k, i] * blocks.equation_sd[i] ** 2
                for j in range(width):
                    coefficients[j] += weight * old[k, j]
