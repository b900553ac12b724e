"""A bvar's regressors: the lags, any constant, and then any exogenous series."""

from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from macrovol.models.protocol import Array, labels_of, values_of
from macrovol.models.structural.form import System, system_of_series
from macrovol.models.var import lagged, regressor_names


class Design(NamedTuple):
    """`exogenous` (time, any) has the rows of the initial lags too."""

    lags: int
    constant: bool
    exogenous: Array

    @classmethod
    def of(cls, lags: int, constant: bool, data: xr.Dataset) -> Self:
        none = np.empty((data.sizes["time"], 0))
        return cls(lags, constant, values_of(data, "exogenous") if "exogenous" in data else none)

    @property
    def fixed(self) -> int:
        """The number of regressors that are not lags."""
        return self.constant + self.exogenous.shape[1]

    def names(self, data: xr.Dataset) -> list[str]:
        further = labels_of(data, "regressor") if self.exogenous.size else []
        return [*regressor_names(labels_of(data, "series"), self.lags, self.constant), *further]

    def regression(self, y: Array) -> tuple[Array, Array]:
        """X and Y."""
        x, target = lagged(y, self.lags)
        return np.hstack([x if self.constant else x[:, :-1], self.exogenous[self.lags :]]), target

    def system(self, coefficients: Array, impact: Array, exogenous: Array | None = None) -> System:
        """Of one draw or a stack: in the sample, or else at these values of the regressors."""
        own = coefficients.shape[-2] - self.exogenous.shape[1]
        system = system_of_series(coefficients[..., :own, :], self.lags, impact)
        if not self.exogenous.size:
            return system
        values = self.exogenous[self.lags :] if exogenous is None else exogenous
        return system._replace(constant=system.drift + values @ coefficients[..., own:, :])
