"""The settings of `kind = "bvar"`, alone and as the second stage of an uncertainty model."""

from typing import Literal

import numpy as np
import xarray as xr
from pydantic import Field

from macrovol.models.protocol import Model, ModelSettings


class BvarSettings(ModelSettings):
    sampler_version = 1
    standardize = False
    missing = "trim"
    independent = True

    kind: Literal["bvar"] = "bvar"
    lags: int = Field(4, ge=1, description="The number of lags.")
    tightness: float = Field(0.2, gt=0, description="The prior s.d. of an own first lag.")
    own_lag: float = Field(
        1.0, description="The prior mean of an own first lag: 1 for levels, 0 for growth rates."
    )
    horizon: int = Field(24, ge=0, description="The last period of responses and decompositions.")
    shocks: tuple[str, ...] = Field(
        (), description="The series whose Cholesky shocks are traced. All if empty."
    )

    def build(self, data: xr.Dataset) -> Model:
        from macrovol.models.bvar.model import Bvar

        return Bvar(self, data)


def uncertainty_name(component: str) -> str:
    return f"{component} uncertainty"


class SecondStageSettings(BvarSettings):
    """A VAR whose last variables are the uncertainty, exp(v / 2), of an earlier run."""

    components: tuple[str, ...]
    uncertainty: Literal["median", "draws"]

    def derive(self, data: xr.Dataset, parent: xr.Dataset) -> xr.Dataset:
        paths = parent["log_uncertainty"].sel(time=data["time"], component=list(self.components))
        draws = np.exp(paths.values.reshape(-1, *paths.shape[2:]) / 2)
        y = np.hstack([data["y"].values, np.median(draws, axis=0)])
        names = [*data["series"].values, *map(uncertainty_name, self.components)]
        derived = xr.Dataset(
            {"y": (("time", "series"), y)}, {"time": data["time"], "series": names}, data.attrs
        )
        if self.uncertainty == "draws":
            derived["uncertainty"] = (("first_stage_draw", "time", "component"), draws)
            derived.coords["component"] = list(self.components)
        return derived

    def build(self, data: xr.Dataset) -> Model:
        from macrovol.models.bvar.model import SecondStage

        return SecondStage(self, data)
