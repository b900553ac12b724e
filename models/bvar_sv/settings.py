"""The settings of `kind = "bvar-sv"`, and those that it shares with `kind = "gfsv"`."""

import math
from typing import Literal

import xarray as xr
from pydantic import Field

from macrovol.models.protocol import Model, ModelSettings


class TriangularSettings(ModelSettings):
    standardize = True
    missing = "trim"

    lags: int = Field(2, ge=1, description="The number of lags.")
    constant: bool = Field(False, description="Whether each equation has an intercept.")
    tightness: float = Field(0.1, gt=0, description="The prior s.d. of an own first lag.")
    cross_tightness: float = Field(0.5, gt=0, description="Its multiple for other series' lags.")
    own_lag: float = Field(0.0, description="The prior mean of an own first lag.")
    triangle_variance: float = Field(10.0, gt=0, description="The prior variance of A's entries.")
    volatility_variance: float = Field(
        0.03, gt=0, description="The prior's centre for the variance of shocks to log variances."
    )
    volatility_intercept_variance: float = Field(
        2.0, gt=0, description="The prior variance of a log variance's intercept."
    )

    @property
    def triangle_sd(self) -> float:
        return math.sqrt(self.triangle_variance)


class BvarSvSettings(TriangularSettings):
    sampler_version = 1

    kind: Literal["bvar-sv"] = "bvar-sv"
    covariance: Literal["full", "diagonal"] = Field(
        "full", description="Of the shocks to the log variances."
    )
    persistence: float = Field(0.95, description="The prior mean of their AR(1) coefficients.")
    persistence_sd: float = Field(0.3, gt=0, description="The prior s.d. of those coefficients.")

    def build(self, data: xr.Dataset) -> Model:
        from macrovol.models.bvar_sv.model import BvarSv

        return BvarSv(self, data)
