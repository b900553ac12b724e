"""Products with the lagged data. A sweep never forms a block's matrix of regressors."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from macrovol.kernels.hivar.structures import Blocks, Spectrum
from macrovol.kernels.jit import Matrix, kernel


def regressors_of(blocks: Blocks, values: Matrix, periods: int) -> Matrix:
    """(blocks, p, T)."""
    windows = sliding_window_view(values, periods, axis=1)
    return np.asarray(windows[blocks.sources, values.shape[1] - periods - blocks.lags])


def decompose(blocks: Blocks, values: Matrix, periods: int) -> Spectrum:
    """The one eigendecomposition of each block that serves every sweep."""
    x = regressors_of(blocks, values, periods)
    surprises = values[blocks.members, -periods:] - blocks.mean @ x
    x *= blocks.regressor_sd[:, None]
    transposed = x.transpose(0, 2, 1)
    eigenvalues, vectors = np.linalg.eigh(x @ transposed)
    return Spectrum(
        directions=np.ascontiguousarray(vectors.transpose(0, 2, 1) * blocks.regressor_sd),
        eigenvalues=np.maximum(eigenvalues, 0.0),
        projections=surprises @ transposed @ vectors,
    )


def lagged_products(values: Matrix, shocks: Matrix) -> Matrix:
    """Σₜ valuesᵢ,ₜ₋ₗ εₛₜ as (n + 1, P + 1, S): every block's X′ε and y′ε, in one product."""
    (count, periods), rows = shocks.shape, values.shape[1]
    shifted = np.zeros((rows, rows - periods + 1, count))
    for lag in range(rows - periods + 1):
        shifted[rows - periods - lag : rows - lag, lag] = shocks.T
    return (values @ shifted.reshape(rows, -1)).reshape(len(values), -1, count)


@kernel
def fill_innovations(blocks: Blocks, values: Matrix, coefficients: Matrix, out: Matrix) -> None:
    """Set the members' rows of `out` (n, T) to y − B x."""
    members, sources, lags = blocks.members, blocks.sources, blocks.lags
    periods = out.shape[1]
    first = values.shape[1] - periods
    for block in range(len(members)):
        for series in members[block]:
            row, y = out[series], values[series, first:]
            for t in range(periods):
                row[t] = y[t]
            for j in range(lags.size):
                x, slope = values[sources[block, j], first - lags[j] :], coefficients[series, j]
                for t in range(periods):
                    row[t] -= slope * x[t]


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
