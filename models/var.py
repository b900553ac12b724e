"""What the VARs share: regressors, the Minnesota prior, and the roots.

X holds lag 1 of every series, then lag 2, and so on, and last a constant.
"""

import numpy as np

from macrovol.models.protocol import Array

INTERCEPT_SD = 1000.0  # in residual s.d.s: flat, even for 100 × log levels
TRACED = ("horizon", "series", "shock")  # the dimensions of responses


def looser_lags(tightness: float) -> dict[str, dict[str, float]]:
    """The remedy for a Minnesota prior that leaves autocorrelation in the residuals."""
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


def largest_roots(slopes: Array) -> Array:
    return np.asarray(abs(np.linalg.eigvals(companion(slopes))).max(axis=-1))
