"""The settings of `kind = "bvar-sv"`, and those that it shares with `kind = "gfsv"`."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, Self

import xarray as xr
from pydantic import Field

from macrovol.models.levels import AUTO_REMEDIES, OwnLag, OwnLagSettings
from macrovol.models.protocol import Array, Assumptions
from macrovol.models.structural.settings import VolatileVarSettings
from macrovol.models.unit_free import ScalableSettings

FOR_LEVELS = {"own_lag": "auto", "constant": True, "unit_free": True}


class TriangularSettings(OwnLagSettings, ScalableSettings, VolatileVarSettings):
    standardize = True
    missing = "trim"

    lags: int = Field(2, ge=1, description="The number of lags.")
    constant: bool = Field(False, description="Whether each equation has an intercept.")
    tightness: float = Field(0.1, gt=0, description="The prior s.d. of an own first lag.")
    cross_tightness: float = Field(0.5, gt=0, description="Its multiple for other series' lags.")
    own_lag: OwnLag = Field(0.0, description="The prior mean of an own first lag.")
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

    @property
    def centers(self) -> bool:
        return self.constant

    def for_levels(self) -> dict[str, Any]:
        if self.model_fields_set & {"own_lag", "constant"}:
            return {}
        return {key: value for key, value in FOR_LEVELS.items() if key not in self.model_fields_set}

    def resolve(self, data: xr.Dataset, count_factors: Callable[[Array], int]) -> Self:
        return self.with_own_lags(data)

    def assumptions(self, data: xr.Dataset) -> Assumptions:
        levels = {f"model.{key}": value for key, value in FOR_LEVELS.items()}
        shared = self.volatile_var(self.lags, self.tightness, data)
        return replace(
            shared,
            own_lag=self.own_lags(data),
            constant=self.constant,
            remedies={**shared.remedies, **AUTO_REMEDIES, "levels": levels},
        )

    def workspace(self, data: xr.Dataset) -> int:
        """Four equations' precisions at once, and the band of the log variances' paths."""
        count, periods = data.sizes["series"], data.sizes["time"]
        return 8 * (6 * (self.lags * count) ** 2 + 4 * periods * count * (self.lags + count))


class BvarSvSettings(TriangularSettings):
    sampler_version = 1
    implementation = "macrovol.models.bvar_sv.model:BvarSv"
    adapter = "macrovol.models.bvar_sv.adapter:BvarSvAdapter"

    kind: Literal["bvar-sv"] = "bvar-sv"
    covariance: Literal["full", "diagonal"] = Field(
        "full", description="Of the shocks to the log variances."
    )
    persistence: float = Field(0.95, description="The prior mean of their AR(1) coefficients.")
    persistence_sd: float = Field(0.3, gt=0, description="The prior s.d. of those coefficients.")
    horizon: int = Field(24, ge=0, description="The last period of the responses.")
    growth_rates: Literal["all"] | tuple[str, ...] = Field(
        (), description="Series that came as growth rates, so that level responses cumulate them."
    )
