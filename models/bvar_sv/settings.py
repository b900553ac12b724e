"""The settings of `kind = "bvar-sv"`, and those that it shares with `kind = "gfsv"`."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, Self

import xarray as xr
from pydantic import Field, model_validator

from macrovol.models.gaps import completed, has_gaps
from macrovol.models.levels import AUTO_REMEDIES, OwnLag, OwnLagSettings
from macrovol.models.protocol import Array, Assumptions, named
from macrovol.models.spaces import Size
from macrovol.models.structural.settings import VolatileVarSettings
from macrovol.models.unit_free import Scalable, ScalableSettings
from macrovol.models.var import Estimable

FOR_LEVELS = {"own_lag": "auto", "constant": True, "unit_free": True}
EXTENDED = "macrovol.models.bvar_sv.extended:ExtendedBvarSv"
WEIGHT_WITH_TAILS = 100.0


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
        """The coefficients' step, and some thirty arrays with a value for each cell of the data."""
        count, periods = data.sizes["series"], data.sizes["time"]
        size = Size(count, max(periods - self.lags, 0), self.lags * count + self.constant)
        return size.workspace + 8 * 30 * count * periods


class BvarSvSettings(TriangularSettings):
    sampler_version = 1
    implementation = "macrovol.models.bvar_sv.model:BvarSv"
    adapter = "macrovol.models.bvar_sv.adapter:BvarSvAdapter"
    draws_gaps = True

    kind: Literal["bvar-sv"] = "bvar-sv"
    tightness: Estimable = Field(  # type: ignore[assignment]
        0.1, description='The prior s.d. of an own first lag, or "auto" to estimate it.'
    )
    cross_tightness: Estimable = Field(  # type: ignore[assignment]
        0.5, description='Its multiple for other series\' lags; "auto" if tightness is.'
    )
    covariance: Literal["full", "diagonal"] = Field(
        "full", description="Of the shocks to the log variances."
    )
    volatility_weight: float = Field(
        1.0, gt=0, description="How firmly the prior holds to volatility_variance, in periods."
    )
    errors: Literal["gaussian", "student-t"] = Field("gaussian", description="The shocks' law.")
    outliers: bool = Field(False, description="Whether a rare shock is 2 to 20 times as large.")
    order_invariant: bool = Field(
        False, description="Whether A is full, so that the order of the series has no effect."
    )
    persistence: float = Field(0.95, description="The prior mean of their AR(1) coefficients.")
    persistence_sd: float = Field(0.3, gt=0, description="The prior s.d. of those coefficients.")
    horizon: int = Field(24, ge=0, description="The last period of the responses.")
    growth_rates: Literal["all"] | tuple[str, ...] = Field(
        (), description="Series that came as growth rates, so that level responses cumulate them."
    )

    @model_validator(mode="before")
    @classmethod
    def _with_its_own_defaults(cls, table: Any) -> Any:
        """Beside tails, a loose prior on Φ lets volatility compete with them, and chains stick."""
        if not isinstance(table, dict):
            return table
        if table.get("tightness") == "auto":
            table = {"cross_tightness": "auto"} | table
        if table.get("outliers") or table.get("errors") == "student-t":
            table = {"volatility_weight": WEIGHT_WITH_TAILS} | table
        return table

    @property
    def has_tails(self) -> bool:
        return self.outliers or self.errors == "student-t"

    @property
    def is_extended(self) -> bool:
        is_estimated = "auto" in (self.tightness, self.cross_tightness)
        return self.has_tails or self.order_invariant or is_estimated

    def scales_before_2020(self, data: xr.Dataset) -> bool:
        """A VAR that release 0.2.0 could estimate keeps its prior, and so its stored runs."""
        return self.is_extended or has_gaps(data)

    def resolve(self, data: xr.Dataset, count_factors: Callable[[Array], int]) -> Self:
        unused = ["volatility_intercept_variance"] * self.order_invariant
        if self.cross_tightness == "auto" and data.sizes["series"] == 1:
            unused += ["cross_tightness"]
        return super().resolve(data, count_factors).reset(*unused)

    def assumptions(self, data: xr.Dataset) -> Assumptions:
        shared = super().assumptions(data)
        remedy = {} if self.outliers else {"outliers": {"model.outliers": True}}
        return replace(shared, remedies={**shared.remedies, **remedy})

    def build_as_given(self, data: xr.Dataset) -> Scalable:
        model: Scalable = named(EXTENDED if self.is_extended else self.implementation)(self, data)
        return completed(model, data)

    def workspace(self, data: xr.Dataset) -> int:
        """A full covariance adds three matrices for each period of a block of 2,500 cells."""
        count = data.sizes["series"]
        block = min(data.sizes["time"] * count, 2500)
        return super().workspace(data) + 8 * 3 * block * count * (self.covariance == "full")
