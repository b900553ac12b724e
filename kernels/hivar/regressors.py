"""Products with the lagged data. A sweep never forms a block's matrix of regressors."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from macrovol.kernels.hivar.structures import Blocks, Spectrum
from macrovol.kernels.jit import Matrix, at, kernel
from macrovol.kernels.linalg.fours import in_fours
from macrovol.kernels.simd.elementary import multiply_add


def regressors_of(blocks: Blocks, values: Matrix, periods: int) -> Matrix:
    """Each block's X, as (blocks, p, T)."""
    windows = sliding_window_view(values, periods, axis=1)
    return np.asarray(windows[blocks.sources, values.shape[1] - periods - blocks.lags])


def decompose(blocks: Blocks, values: Matrix, periods: int) -> Spectrum:
    """The one eigendecomposition of each block that serves every sweep.

    With τ = diag(regressor_sd) and τ X X′τ = V diag(λ) V′, the new regressors are V′τ X.
    """
    x = regressors_of(blocks, values, periods)
    surprises = values[blocks.members, -periods:] - blocks.mean @ x
    x *= blocks.regressor_sd[:, None]
    transposed = x.transpose(0, 2, 1)
    eigenvalues, vectors = np.linalg.eigh(x @ transposed)
    return Spectrum(
        directions=in_fours(vectors.transpose(0, 2, 1) * blocks.regressor_sd),
        eigenvalues=in_fours(np.maximum(eigenvalues, 0.0)),
        projections=in_fours(surprises @ transposed @ vectors),
    )


def lagged_products(values: Matrix, shocks: Matrix) -> Matrix:
    """Σₜ valuesᵢ,ₜ₋ₗ εₛₜ as (n + 1, P + 1, S): every block's X′ε and y′ε, in one product."""
    (count, periods), rows = shocks.shape, values.shape[1]
    shifted = np.zeros((rows, rows - periods + 1, count))
    for lag in range(rows - periods + 1):
        shifted[rows - periods - lag : rows - lag, lag] = shocks.T
    return (values @ shifted.reshape(rows, -1)).reshape(len(values), -1, count)


@kernel
def finish_residuals(
    blocks: Blocks, values: Matrix, coefficients: Matrix, done: int, out: Matrix
) -> None:
    """Turn the members' rows of `out` (n, T) from a part of their fit into their residuals.

    That part has the first `done` regressors. The rest are taken four at a time.
    """
    members, sources, lags = blocks.members, blocks.sources, blocks.lags
    periods, length, flat = out.shape[1], values.shape[1], values.ravel()
    starts, slopes = np.zeros(lags.size + 3, np.uint64), np.zeros(lags.size + 3)
    for block in range(len(members)):
        for j in range(lags.size):
            starts[j] = (sources[block, j] + 1) * length - periods - lags[j]
        for member in range(members.shape[1]):
            series = at(members[block, member])
            for j in range(lags.size):
                slopes[j] = -coefficients[series, j]
            for t in range(periods):
                out[series, t] = values[series, at(length - periods + t)] - out[series, t]
            for j in range(done, lags.size, 4):
                a, b, c, d = slopes[j], slopes[j + 1], slopes[j + 2], slopes[j + 3]
                p, q, r, s = starts[j], starts[j + 1], starts[j + 2], starts[j + 3]
                for t in range(periods):
                    total = multiply_add(a, flat[p + at(t)], out[series, t])
                    total = multiply_add(b, flat[q + at(t)], total)
                    total = multiply_add(c, flat[r + at(t)], total)
                    out[series, t] = multiply_add(d, flat[s + at(t)], total)


@kernel
def propagate(blocks: Blocks, coefficients: Matrix, paths: Matrix, first: int) -> None:
    """Turn the members' innovations in `paths` (rows, n + 1, cases) into values, from row `first`.

    The rows above it hold initial lags. Sectors need the aggregates' paths to be there already.
    """
    members, sources, lags = blocks.members, blocks.sources, blocks.lags
    for block in range(len(members)):
        for t in range(first, len(paths)):
            for series in members[block]:
                for case in range(paths.shape[2]):
                    value = paths[t, series, case]
                    for j in range(lags.size):
                        past = paths[t - lags[j], sources[block, j], case]
                        value += coefficients[series, j] * past
                    paths[t, series, case] = value
