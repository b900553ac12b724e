"""What the VARs share: regressors, the Minnesota prior, and the roots.

X holds lag 1 of every series, then lag 2, and so on, and last a constant.
"""

import contextlib
from typing import Annotated, Literal

import numpy as np
from pydantic import PositiveFloat

from macrovol.models.names import or_else
from macrovol.models.protocol import Array

INTERCEPT_SD = 1000.0  # in residual s.d.s: flat, even for 100 × log levels
LARGE_ORDER = 190  # of a companion matrix, beyond which finding all its roots is the slower way
SMALL_ROOT = 0.1  # an iteration can get one of this size from rounding, where the true one is 0
TYPICAL_TIGHTNESS = 0.2
TRACED = ("horizon", "series", "shock")  # the dimensions of responses


Estimable = Annotated[
    PositiveFloat | Literal["auto"],
    or_else('Give a number greater than 0, or "auto" to estimate it'),
]


def typical(tightness: float | Literal["auto"]) -> float:
    return TYPICAL_TIGHTNESS if tightness == "auto" else tightness


def looser_lags(tightness: float | Literal["auto"]) -> dict[str, dict[str, float]]:
    """The remedy for a Minnesota prior that leaves autocorrelation in the residuals."""
    if tightness == "auto":
        return {}
    return {"autocorrelation": {"model.tightness": max(0.5, 2 * tightness)}}


def lagged(y: Array, lags: int) -> tuple[Array, Array]:
    """X and Y. The first `lags` rows of y serve as initial values."""
    blocks = [y[lags - lag : len(y) - lag] for lag in range(1, lags + 1)]
    return np.hstack([*blocks, np.ones((len(y) - lags, 1))]), y[lags:]


def regressor_names(series: list[str], lags: int, constant: bool = True) -> list[str]:
    names = [f"{name} (-{lag})" for lag in range(1, lags + 1) for name in series]
    return [*names, "constant"] if constant else names


def residual_variances(y: Array, lags: int) -> Array:
    """Of each series' own autoregression with a constant."""
    windows = np.lib.stride_tricks.sliding_window_view(y.T, lags + 1, axis=1)
    centered = windows - windows.mean(axis=1, keepdims=True)
    last_pivots = np.asarray(np.linalg.qr(centered, mode="r"))[:, -1, -1]
    return np.asarray(last_pivots**2 / (len(y) - 2 * lags - 1))


def regressor_sources(count: int, lags: int) -> Array:
    """The series that each regressor is a lag of, with `count` for the constant."""
    return np.append(np.tile(np.arange(count), lags), count)


def independent_minnesota(
    variances: Array, lags: int, tightness: float, cross_tightness: float, own_lag: Array | float
) -> tuple[Array, Array]:
    """Prior means and s.d.s (n, n · lags + 1), by equation and regressor, the constant last.

    An own lag l has s.d. θ₁ / l. In equation i, series j has θ₂ σᵢ / σⱼ times that.
    """
    size, scales = len(variances), np.sqrt(variances)
    first = tightness * np.where(np.eye(size), 1, cross_tightness * scales[:, None] / scales)
    sd = np.hstack([*(first / lag for lag in range(1, lags + 1)), INTERCEPT_SD * scales[:, None]])
    return (own_lag * np.eye(*sd.T.shape)).T.copy(), sd


def companion(slopes: Array) -> Array:
    """Of VARs whose slopes (..., n, n · lags) run lag by lag."""
    size, order = slopes.shape[-2:]
    matrix = np.tile(np.eye(order, k=-size), (*slopes.shape[:-2], 1, 1))
    matrix[..., :size, :] = slopes
    return matrix


def _among_all_roots(slopes: Array) -> Array:
    return np.asarray(abs(np.linalg.eigvals(companion(slopes))).max(axis=-1))


def _largest_root(slopes: Array) -> float:
    """Of one large VAR, by Arnoldi's method, which needs only products with the companion matrix.

    Several roots are sought, so that the largest is not missed among others of nearly its size.
    """
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    size, order = slopes.shape
    slopes = np.ascontiguousarray(slopes, dtype=float)
    step = LinearOperator(
        (order, order), lambda x: np.concatenate([slopes @ x, x[: order - size]]), dtype=float
    )
    start = np.random.default_rng(0).standard_normal(order)
    with contextlib.suppress(ArpackError):
        roots = eigs(step, 6, v0=start, ncv=40, maxiter=60, tol=1e-9, return_eigenvectors=False)
        if (largest := abs(roots).max()) > SMALL_ROOT:
            return float(largest)
    return float(_among_all_roots(slopes))


def largest_roots(slopes: Array) -> Array:
    """The largest modulus among the roots of each VAR (..., n, n · lags)."""
    if slopes.shape[-1] <= LARGE_ORDER or not np.isfinite(slopes).all():
        return _among_all_roots(slopes)
    each = slopes.reshape(-1, *slopes.shape[-2:])
    return np.reshape([_largest_root(one) for one in each], slopes.shape[:-2])
