"""What every VAR asks of its data, and the Minnesota prior that is independent of Σ."""

import numpy as np
import xarray as xr

from macrovol.models.bvar.conjugate import INTERCEPT_SD, residual_variances
from macrovol.models.protocol import Array, ModelError, values_of

SPARE_PERIODS = 10  # beyond the initial lags and those that a series' own autoregression uses up


def checked_values(data: xr.Dataset, lags: int) -> Array:
    """y, if a VAR with these lags can use it."""
    y = values_of(data, "y")
    if len(y) < 2 * lags + SPARE_PERIODS:
        raise ModelError(
            f"The sample has {len(y)} periods, and a VAR with {lags} lags needs at least "
            f"{2 * lags + SPARE_PERIODS}. Use fewer lags or a longer sample."
        )
    for name, column in zip(data["series"].values, y.T, strict=True):
        if not np.isfinite(column).all():
            raise ModelError(
                f'Series "{name}" has missing values, which a VAR cannot use. '
                'Set data.missing to "trim" or "interpolate", or drop the series.'
            )
        if residual_variances(column[:, None], lags)[0] <= 1e-12 * column.var():
            raise ModelError(
                f'Series "{name}" is an exact function of its own lags, such as a trend. '
                f'Drop it with data.exclude = ["{name}"].'
            )
    return y


def regressor_names(series: list[str], lags: int, constant: bool = True) -> list[str]:
    names = [f"{name} (-{lag})" for lag in range(1, lags + 1) for name in series]
    return [*names, "constant"] if constant else names


def independent_minnesota(
    variances: Array, lags: int, tightness: float, cross_tightness: float, own_lag: float
) -> tuple[Array, Array]:
    """Prior means and s.d.s (n, n · lags + 1), by equation and regressor, the constant last.

    An own lag l has s.d. θ₁ / l. In equation i, series j has θ₂ σᵢ / σⱼ times that.
    """
    size, scales = len(variances), np.sqrt(variances)
    first = tightness * np.where(np.eye(size), 1, cross_tightness * scales[:, None] / scales)
    sd = np.hstack([*(first / lag for lag in range(1, lags + 1)), INTERCEPT_SD * scales[:, None]])
    return own_lag * np.eye(*sd.shape), sd
