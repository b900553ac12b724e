"""A hivar draw in the common form: the VAR of its aggregates, on which no sector feeds back.

P holds the impacts of the common shocks, and then a Cholesky factor of the aggregates' own noise.
So it has no inverse, and the common shocks come from the draw.
"""

import numpy as np
import xarray as xr

from macrovol.models.hivar.settings import AGGREGATE, RESIDUAL, UNNAMED, HivarSettings, groups_of
from macrovol.models.protocol import Array, Draw, labels_of, values_of
from macrovol.models.structural.form import Adapter, Form, residuals_of, system_of_series


class HivarAdapter(Adapter):
    def __init__(self, settings: HivarSettings, data: xr.Dataset) -> None:
        self.settings, self.own = settings, groups_of(data)[AGGREGATE]
        self.data = data.isel(series=self.own)
        self.initial = max(settings.lags, settings.sector_lags, settings.feedback_lags)
        self.y = values_of(self.data, "y")[self.initial - settings.lags :]
        self.shocks = [
            *settings.named,
            *(f"{UNNAMED} {number + 1}" for number in range(settings.unnamed)),
            *(f"{name} {RESIDUAL}" for name in labels_of(self.data, "series")),
        ]
        self.prefixes = [""] * bool(settings.named) + ["unnamed_"] * bool(settings.unnamed)
        common = (each + name for each in self.prefixes for name in ("shocks", "impacts"))
        self.reads = ["aggregate_coefficients", "covariance", *common]

    def form(self, draw: Draw) -> Form:
        shocks = np.hstack([draw[f"{each}shocks"] for each in self.prefixes])
        impacts = np.hstack([draw[f"{each}impacts"][self.own] for each in self.prefixes])
        noise = np.linalg.cholesky(draw["covariance"][self.own, : len(self.own)])
        constant_last = np.roll(draw["aggregate_coefficients"].T, -1, axis=0)
        system = system_of_series(constant_last, self.settings.lags, np.hstack([impacts, noise]))
        own = np.linalg.solve(noise, (residuals_of(system, self.y) - shocks @ impacts.T).T).T
        return Form(system, self.y, np.hstack([shocks, own]), np.ones(len(self.shocks)))

    def moved(self) -> Array:
        return np.tri(len(self.own), len(self.shocks), self.settings.count, dtype=bool)
