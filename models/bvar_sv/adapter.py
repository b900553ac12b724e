"""A bvar-sv draw in the common form. P = A⁻¹, and a shock's variance is its λ."""

import numpy as np
import xarray as xr

from macrovol.models.bvar_sv.settings import BvarSvSettings
from macrovol.models.protocol import Draw, labels_of, values_of
from macrovol.models.structural.form import Adapter, Form, System, innovations_of, system_of_series


def system_of(draw: Draw, lags: int) -> System:
    return system_of_series(draw["coefficients"], lags, np.linalg.inv(draw["triangle"]))


class BvarSvAdapter(Adapter):
    reads = ("coefficients", "triangle", "log_variance")

    def __init__(self, settings: BvarSvSettings, data: xr.Dataset) -> None:
        self.data, self.initial = data, settings.lags
        self.y, self.shocks = values_of(data, "y"), labels_of(data, "series")

    def form(self, draw: Draw) -> Form:
        system, path = system_of(draw, self.initial), np.exp(draw["log_variance"])
        return Form(system, self.y, innovations_of(system, self.y), path.mean(axis=0), path)
