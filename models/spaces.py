"""Where to draw a VAR's coefficients equation by equation, and what that costs: in the space of
the k regressors, or in that of the T periods. Both give the same distribution."""

from typing import NamedTuple

import numpy as np

from macrovol.models.protocol import Array

# The prior variance of a fitted value, in residual variances, beyond which the periods' space
# would lose the errors' variance to rounding when it adds the two.
LOOSEST = 1e9


class Size(NamedTuple):
    series: int
    periods: int
    regressors: int

    @property
    def _by_regressors(self) -> float:
        count, periods, width = self
        return 1e-9 * count * width**2 * (0.036 * periods + 0.018 * width)

    @property
    def _by_periods(self) -> float:
        count, periods, width = self
        return 1e-9 * periods**2 * (count * (1.0 + 0.011 * periods) + 0.03 * width)

    @property
    def favours_periods(self) -> bool:
        return self._by_periods < self._by_regressors

    def seconds(self, by_periods: bool) -> float:
        """For all equations, on the reference machine."""
        return self._by_periods if by_periods else self._by_regressors

    @property
    def workspace(self) -> int:
        """The bytes of two T × T matrices, or of four equations' precisions; and of X, Π and its
        prior, with their copies."""
        count, periods, width = self
        square = 2 * periods**2 if self.favours_periods else 4 * width**2
        return 8 * (square + width * (3 * periods + 8 * count))


def separable_form(
    regressors: Array, sd: Array, variances: Array, lags: int
) -> tuple[Array, Array, int]:
    """The kernels' `Separable` form of Minnesota s.d.s (n, k), for `regressors` (k, T). It has no
    lags where the regressors' space is the faster, or the only accurate one."""
    (count, width), relative = sd.shape, sd**2 / variances[:, None]
    is_faster = Size(count, regressors.shape[1], width).favours_periods
    if not is_faster or (relative @ regressors**2).max() > LOOSEST:
        return np.empty(0), np.empty(0), 0
    columns = np.arange(width)
    return variances, relative[(columns + 1) % count, columns], lags  # the next series' equation
