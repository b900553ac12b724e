"""Run a VAR forward: zₜ = inputₜ + Σₗ Bₗ zₜ₋ₗ, for m variables and p lags.

`slopes` B is (p, m, m), by lag, equation and regressor. `paths` is (p + T, m, cases): each case is
a path of its own. Its first p rows are initial values, and the other rows hold the inputs, which
are turned into z in place.
"""

import numpy as np

from macrovol.kernels.jit import Matrix, kernel
from macrovol.kernels.linalg.blas import apply, multiply


@kernel
def _step(slopes: Matrix, paths: Matrix, row: int) -> None:
    for lag in range(len(slopes)):
        multiply(paths[row], 1.0, 1.0, slopes[lag], False, paths[row - 1 - lag], False)


@kernel
def propagate(slopes: Matrix, paths: Matrix) -> None:
    """Turn the inputs into z, for several VARs: both arrays have a first axis for those."""
    for var in range(len(slopes)):
        for row in range(slopes.shape[1], paths.shape[1]):
            _step(slopes[var], paths[var], row)


@kernel
def propagate_with_volatility(
    slopes: Matrix, paths: Matrix, impact: Matrix, shocks: Matrix, loadings: Matrix
) -> None:
    """The same for one VAR and one case, with the further input C (exp(βₜ xₜ / 2) ∘ eₜ).

    x is the first K variables of z, which these shocks reach only with a lag. `impact` C is (m, n),
    `shocks` e is (T, n) and `loadings` β is (T, n, K).
    """
    scaled = np.empty(shocks.shape[1])
    for t in range(len(shocks)):
        _step(slopes, paths, len(slopes) + t)
        now = paths[len(slopes) + t].ravel()
        for i in range(scaled.size):
            level = 0.0
            for k in range(loadings.shape[2]):
                level += loadings[t, i, k] * now[k]
            scaled[i] = shocks[t, i] * np.exp(0.5 * level)
        apply(now, 1.0, 1.0, impact, False, scaled)
