"""The settings of `kind = "hcsv"`."""

from collections.abc import Callable
from typing import Any, Literal, Self

import xarray as xr
from pydantic import Field, field_validator

from macrovol.models.protocol import Array, Assumptions
from macrovol.models.structural.settings import AdaptedSettings

SERIES_PER_FACTOR = 5  # "auto" allows one factor for this many series: the criteria need a large N


class HcsvSettings(AdaptedSettings):
    sampler_version = 1
    implementation = "macrovol.models.hcsv.model:Hcsv"
    adapter = "macrovol.models.hcsv.adapter:HcsvAdapter"
    standardize = True
    missing = "keep"

    kind: Literal["hcsv"] = "hcsv"
    variant: Literal["M1", "M2", "M3", "M4", "M5"] = Field(
        "M1",
        description="The mean: controls and latent factors (M1), controls (M3) or factors (M4). "
        "M2 and M5 are M1 and M4 with stochastic volatility in the factors.",
    )
    errors: Literal["student-t", "gaussian"] = Field("student-t", description="The errors' law.")
    priors: Literal["general", "paper"] = Field(
        "general", description="For any panel, or as published for the 185 industries."
    )
    factors: int | Literal["auto"] = Field(
        "auto", description="The number of latent factors, or Bai and Ng's choice."
    )
    anchors: tuple[str, ...] = Field(
        (),
        description="The series that name the latent factors. If empty: the first series under "
        "the paper's priors, and otherwise a choice from the data.",
    )
    sign_flips: bool = Field(
        False, description="Also jump between each factor's two signs, for anchors that are noisy."
    )
    factor_moves: bool = Field(
        False, description="In M2 and M5, sample the factors harder, and hold them to the verdict."
    )
    degrees_of_freedom: float = Field(6.0, gt=2, le=1000, description="ν of the Student-t errors.")
    volatility_loadings: Literal["fixed", "estimated"] = Field(
        "fixed", description="Fixed at 1, or estimated as in the paper."
    )
    volatility_loading_sd: float = Field(
        0.01, gt=0, description="The prior s.d. of estimated volatility loadings."
    )
    uncertainty_variance: float = Field(
        0.04, gt=0, description="The prior mean of the variance of shocks to log uncertainty."
    )
    stationary: bool = Field(True, description="Whether both transitions must be stationary.")

    @field_validator("factors", mode="before")
    @classmethod
    def _count_or_auto(cls, value: Any) -> Any:
        if value != "auto" and (type(value) is not int or value < 0):
            raise ValueError('give a number of factors (0 or more), or "auto"')
        return value

    @property
    def has_controls(self) -> bool:
        return self.variant in ("M1", "M2", "M3")

    @property
    def volatile_factors(self) -> bool:
        return self.variant in ("M2", "M5")

    def resolve(self, data: xr.Dataset, count_factors: Callable[[Array], int]) -> Self:
        factors, unused = self.factors, []
        if self.variant == "M3":
            factors, unused = 0, ["anchors", "sign_flips"]
        elif factors == "auto":
            most = data.sizes["series"] // SERIES_PER_FACTOR
            factors = len(self.anchors) or max(1, min(count_factors(data["y"].values), most))
        if not (self.volatile_factors and factors):
            unused += ["factor_moves"]
        if self.priors == "paper":
            unused += ["sign_flips"]
        if self.errors == "gaussian":
            unused += ["degrees_of_freedom"]
        if self.volatility_loadings == "fixed":
            unused += ["volatility_loading_sd"]
        return self.reset(*unused).model_copy(update={"factors": factors})

    def assumptions(self, data: xr.Dataset) -> Assumptions:
        remedies: dict[str, dict[str, Any]] = {"scales": {"data.standardize": True}}
        if self.errors == "gaussian":
            remedies["outliers"] = {"model.errors": "student-t"}
        controls = data.sizes.get("control", 0) * self.has_controls
        return Assumptions(
            regressors=controls + (0 if self.factors == "auto" else self.factors),
            least_periods=40,
            scales=(0.2, 5),
            centered=True,
            remedies=remedies,
        )

    def workspace(self, data: xr.Dataset) -> int:
        """The bands of the latent paths, and each series' Gram matrix."""
        components = 1 + (len(set(data["group"].values)) if "group" in data else 0)
        width = self.assumptions(data).regressors
        return 8 * (
            6 * data.sizes["time"] * (components**2 + width**2) + data.sizes["series"] * width**2
        )
