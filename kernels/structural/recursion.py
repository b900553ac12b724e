"""Run a VAR forward: zₜ = inputₜ + Σₗ Bₗ zₜ₋ₗ, for m variables and p lags.

`slopes` B is (p, m, m), by lag, equation and regressor. `paths` is (p + T, m, cases): each case is
a path of its own. Its first p rows are initial values, and the other rows hold the inputs, which
are turned into z in place.
"""

import numpy as np

from macrovol.kernels.jit import Matrix, kernel
from macrovol.kernels.linalg.blas import apply, multiply


@kernel
def _side_by_side(slopes: Matrix) -> Matrix:
    """[Bₚ … B₁], whose product with the last p rows of the paths is a whole step."""
    lags, size, _ = slopes.shape
    wide = np.empty((size, lags * size))
    for lag in range(lags):
        for i in range(size):
            for j in range(size):
                wide[i, (lags - 1 - lag) * size + j] = slopes[lag, i, j]
    return wide


@kernel
def _steps(wide: Matrix, paths: Matrix, first: int, end: int) -> None:
    """Turn rows `first` to `end` − 1 of the paths from inputs into z."""
    size, width = wide.shape
    rows = paths.reshape(len(paths) * size, paths.shape[2])
    for top in range(first * size, end * size, size):
        multiply(rows[top : top + size], 1.0, 1.0, wide, False, rows[top - width : top], False)


@kernel
def propagate(slopes: Matrix, paths: Matrix) -> None:
    """Turn the inputs into z, for several VARs: both arrays have a first axis for those."""
    for var in range(len(slopes)):
        _steps(_side_by_side(slopes[var]), paths[var], slopes.shape[1], paths.shape[1])


@kernel
def propagate_with_volatility(
    slopes: Matrix, paths: Matrix, impact: Matrix, shocks: Matrix, loadings: Matrix
) -> None:
    """The same for one VAR and one case, with the further input C (exp(βₜ xₜ / 2) ∘ eₜ).

    x is the first K variables of z, which these shocks reach only with a lag. `impact` C is (m, n),
    `shocks` e is (T, n) and `loadings` β is (T, n, K).
    """
    scaled, wide = np.empty(shocks.shape[1]), _side_by_side(slopes)
    for t in range(len(shocks)):
        _steps(wide, paths, len(slopes) + t, len(slopes) + t + 1)
        now = paths[len(slopes) + t].ravel()
        for i in range(scaled.size):
            level = 0.0
            for k in range(loadings.shape[2]):
                level += loadings[t, i, k] * now[k]
            scaled[i] = shocks[t, i] * np.exp(0.5 * level)
        apply(now, 1.0, 1.0, impact, False, scaled)
