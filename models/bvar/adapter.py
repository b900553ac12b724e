"""A bvar draw in the common form. Its shocks are those of a Cholesky factor of Σ."""

import numpy as np
import xarray as xr

from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.protocol import Array, Draw, labels_of, values_of
from macrovol.models.structural.form import Adapter, Form, System, innovations_of, system_of_series


def system_of(draw: Draw, settings: BvarSettings) -> System:
    """A shock keeps its series' place, whichever series go first in the Cholesky order."""
    order = np.roll(np.arange(len(draw["covariance"])), settings.leading)
    impact, ordered = np.empty_like(draw["covariance"]), np.ix_(order, order)
    impact[ordered] = np.linalg.cholesky(draw["covariance"][ordered])
    return system_of_series(draw["coefficients"], settings.lags, impact)


def with_path(y: Array, path: Array) -> Array:
    """The data, with one draw of uncertainty for its last series."""
    return np.hstack([y[:, : -path.shape[1]], path])


class BvarAdapter(Adapter):
    def __init__(self, settings: BvarSettings, data: xr.Dataset) -> None:
        self.settings, self.data, self.initial = settings, data, settings.lags
        self.y, self.shocks = values_of(data, "y"), labels_of(data, "series")
        self.uncertainty = data["uncertainty"].values if "uncertainty" in data else None
        self.reads = ["coefficients", "covariance"]
        if self.uncertainty is not None:
            self.reads.append("uncertainty_draw")

    def form(self, draw: Draw) -> Form:
        system, y = system_of(draw, self.settings), self.y
        if self.uncertainty is not None:
            y = with_path(y, self.uncertainty[int(draw["uncertainty_draw"])])
        return Form(system, y, innovations_of(system, y), np.ones(len(self.shocks)))
