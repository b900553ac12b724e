"""Draw each block's impacts D and lag coefficients B jointly, given the shocks and Ω.

The textbook draw factors a matrix of order K (p + S) for every block. But B's prior is spherical
once equations and regressors are scaled, and it stays so when they are rotated. In the eigenvectors
of Ω the equations have independent errors, and in those of X′X the regressors are orthogonal. There
B integrates out term by term, D needs a factor of order K S, and B given D is independent normals.

See docs/methods/hivar.md, "Impacts and coefficients".
"""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.hivar.eigen import diagonalize
from macrovol.kernels.hivar.impacts import integrate_out
from macrovol.kernels.hivar.structures import Blocks, Spectrum, State
from macrovol.kernels.jit import Indices, Matrix, Vector, at, kernel
from macrovol.kernels.linalg.fours import add_product, draw_four, multiply_four
from macrovol.kernels.random.normal import fill_normal
from macrovol.kernels.simd.lanes import WIDTH, fused, load, repeat, sqrt, store


@kernel
def _decouple(
    covariance: Matrix, members: Indices, sd: Vector, mix: Matrix, variances: Matrix
) -> None:
    """Set the weights M (K, K, 4) of K new equations on the old ones, and their `variances` ω.

    With σ = diag(sd) and σ⁻¹ Ω σ⁻¹ = Q′ diag(ω) Q, `mix` is M = Q σ⁻¹. So M Ω M′ = diag(ω), and
    M⁻¹ = σ² M′.
    """
    size = members.shape[1]
    scaled, vectors = np.empty((size, size)), np.empty((size, size))
    for lane in range(len(members)):
        for i in range(size):
            for j in range(size):
                scaled[i, j] = covariance[members[lane, i], j] / (sd[i] * sd[j])
        diagonalize(scaled, vectors)
        for k in range(size):
            variances[k, lane] = scaled[k, k]
            for i in range(size):
                mix[k, i, lane] = vectors[k, i] / sd[i]


@kernel
def _gather(blocks: Blocks, first: int, products: Matrix, on_x: Matrix, own: Matrix) -> None:
    """Set `on_x` to ε′X, and the last K columns of `own` to ε′y, with y less its prior mean."""
    members, sources, lags, mean = blocks.members, blocks.sources, blocks.lags, blocks.mean
    count, size = len(on_x), members.shape[1]
    for lane in range(WIDTH):
        block = at(min(first + lane, len(members) - 1))
        for j in range(lags.size):
            source, lag = at(sources[block, j]), at(lags[j])
            # A regressor that all blocks share is still there from the first four.
            for s in range(0 if first and sources[block, j] == sources[0, j] else count):
                on_x[s, j, lane] = products[source, lag, s]
        for i in range(size):
            for s in range(count):
                own[s, at(count + i), lane] = products[at(members[block, i]), 0, s]
    for i in range(size):
        for j in range(lags.size):
            for s in range(count if mean[i, j] != 0.0 else 0):
                x = load(on_x, s * lags.size + j)
                add_product(own, s * (count + size) + count + i, repeat(-mean[i, j]), x)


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
    """Draw D and then B of all blocks of one shape (Matthes and Schwartzman, 2021, section 3.4.5).

    D (K, S) is normal, from `integrate_out` and its own prior (S, n). Then let y be less its prior
    mean, zⱼ the new regressors with sums of squares λⱼ, and rₖ row k of M (y − D ε). New equation k
    has independent coefficients

        Θₖⱼ ~ N(zⱼ′rₖ / (λⱼ + ωₖ), ωₖ / (λⱼ + ωₖ)),   and   B = mean + M⁻¹ Θ directions.

    `products` comes from `lagged_products`, and `gram` (S, S) is ε′ε.
    """
    size, width, count = blocks.members.shape[1], blocks.lags.size, len(gram)
    order, both = size * count, count + size
    mix, variances = np.zeros((size, size, WIDTH)), np.zeros((size, WIDTH))
    on_x, own = np.zeros((count, width, WIDTH)), np.zeros((count, both, WIDTH))
    projected = np.zeros((both, width, WIDTH))  # ε and y on the new regressors
    precision, impacts = np.zeros((order, order, WIDTH)), np.zeros((1, order, WIDTH))
    mean, sd = np.zeros((order, WIDTH)), np.zeros((order, WIDTH))
    weights = np.zeros((size, both, WIDTH))
    normals = np.empty((len(spectrum.directions), order + size * width, WIDTH))
    fill_normal(rng, normals.ravel())
    shrinkage, new = np.zeros((size, width, WIDTH)), np.zeros((size, width, WIDTH))
    old = np.zeros((size, width, WIDTH))
    for a in range(count):
        for b in range(count):
            store(own, a * both + b, repeat(gram[a, b]))

    for four in range(len(spectrum.directions)):
        members = blocks.members[four * WIDTH : (four + 1) * WIDTH]
        directions, noise = spectrum.directions[four], normals[four]
        for lane in range(len(members)):
            for i in range(size):
                for a in range(count):
                    mean[at(i * count + a), lane] = impact_mean[a, at(members[lane, i])]
                    sd[at(i * count + a), lane] = impact_sd[a, at(members[lane, i])]

        # Rotate the equations and the regressors.
        _decouple(state.covariance, members, blocks.equation_sd, mix, variances)
        for lane in range(len(members), WIDTH):
            for k in range(size):
                variances[k, lane] = 1.0
        _gather(blocks, four * WIDTH, products, on_x, own)
        multiply_four(projected[:count], False, on_x, directions, True)
        for k in range(size):
            for j in range(width):
                y = load(spectrum.projections, (four * size + k) * width + j)
                eigenvalue = load(spectrum.eigenvalues, four * width + j)
                total = eigenvalue + load(variances, k)
                store(projected, (count + k) * width + j, y)
                store(shrinkage, k * width + j, repeat(1.0) / total)

        # Draw D.
        integrate_out(own, projected, shrinkage, mix, variances, precision, impacts)
        draw_four(precision, impacts, mean, sd, noise)

        # Draw B from each new equation's y − D ε.
        weights.fill(0.0)
        for k in range(size):
            for i in range(size):
                weight = load(mix, k * size + i)
                store(weights, k * both + count + i, weight)
                for a in range(count):
                    impact = load(impacts, i * count + a)
                    add_product(weights, k * both + a, repeat(0.0) - weight, impact)
        multiply_four(new, False, weights, projected, False)
        for k in range(size):
            for place in range(k * width, (k + 1) * width):
                share = load(shrinkage, place)
                spread = sqrt(load(variances, k) * share) * load(noise, order + place)
                store(new, place, fused(share, load(new, place), spread))

        # Undo both rotations.
        multiply_four(old, False, new, directions, False)
        for i in range(size):
            scale = repeat(blocks.equation_sd[i] ** 2)
            for j in range(width):
                total = repeat(blocks.mean[i, j])
                for k in range(size):
                    total = fused(scale * load(mix, k * size + i), load(old, k * width + j), total)
                store(new, i * width + j, total)
            for lane in range(len(members)):
                series = at(members[lane, i])
                for a in range(count):
                    state.impacts[a, series] = impacts[0, at(i * count + a), lane]
                for j in range(width):
                    state.coefficients[series, j] = new[i, j, lane]
