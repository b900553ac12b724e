"""The importance weight that zeros can add."""

from collections.abc import Sequence

import numpy as np

from macrovol.models.protocol import Array
from macrovol.models.structural.identification.restrictions import FOREVER, Term


def log_structural_weight(
    zeros: Sequence[tuple[Term, Array]], responses: Array, long_run: Array | None, lags: int
) -> Array:
    """log √det(G G′), which turns the band's weight into that of Arias, Rubio-Ramírez and Waggoner
    (2018). G is the derivative of the zeros by the structural coefficients A₀ … Aₚ.

    For series i, shock j and horizon h, its entry for lag l and the pair (a, b) is
    Σₛ Lₛ[i, a] Lₕ₋ₗ₋ₛ[b, j], and in the long run L∞[i, a] L∞[b, j]. G G′ sums over all shocks a, so
    `responses` L (draws, h, n, n) need no rotation there. Each zero comes with its q (draws, n).
    """
    count, _, size, _ = responses.shape
    rows = np.zeros((count, len(zeros), lags + 1, size, size))
    for row, ((_, series, horizon), column) in enumerate(zeros):
        if horizon == FOREVER:
            assert long_run is not None
            rows[:, row] = (long_run[:, series, :, None] * (long_run @ column[..., None]).mT)[
                :, None
            ]
            continue
        own = (responses[:, : horizon + 1] @ column[:, None, :, None])[..., 0]
        for lag in range(min(horizon, lags) + 1):
            steps = horizon - lag + 1
            rows[:, row, lag] = responses[:, :steps, series].mT @ own[:, steps - 1 :: -1]
    flat = rows.reshape(count, len(zeros), -1)
    return np.asarray(np.linalg.slogdet(flat @ flat.mT).logabsdet / 2)
