"""Log variances on the scale that people read: `uncertainty` is exp(`log_uncertainty` / 2)."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

# The format's convention: a variable whose name ends in one of these keys is a log variance.
ENDINGS = {"log_uncertainty": "uncertainty", "log_variance": "volatility"}


def volatility_name(name: str) -> str | None:
    for ending, replacement in ENDINGS.items():
        if name.endswith(ending):
            return name.removesuffix(ending) + replacement
    return None


class _Volatility(BackendArray):
    """Transforms only the part that is read."""

    def __init__(self, log_variance: xr.Variable) -> None:
        self.log_variance = log_variance
        self.shape, self.dtype = log_variance.shape, log_variance.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        return np.asarray(np.exp(self.log_variance[key].values / 2))


def volatility(log_variance: xr.DataArray) -> xr.DataArray:
    """exp(x / 2), as lazy as x."""
    name = str(log_variance.name)
    values = indexing.LazilyIndexedArray(_Volatility(log_variance.variable))
    variable = xr.Variable(log_variance.dims, values, {"long_name": f"exp({name} / 2)"})
    return xr.DataArray(variable, log_variance.coords, name=volatility_name(name))
