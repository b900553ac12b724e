"""The settings of `kind = "multisector"`."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import xarray as xr
from pydantic import Field, field_validator

from macrovol.models.protocol import Array, ModelError, ModelSettings

# The dynamic model's shocks, with the persistence and the percent s.d. of each. Those of the
# sectors are one for each sector. The household shock's s.d. follows from `household_share`.
AGGREGATE_SHOCKS = {
    "household": (0.67, 0.0),
    "technology": (0.99, 0.3),
    "monetary": (0.0, 0.1),
    "government": (0.99, 0.35),
    "investment": (0.72, 6.0),
    "growth": (0.23, 0.0),
}
NEWS = "news"  # of growth, which then has growth's persistence
SECTOR_SHOCKS = {
    "sector_technology": (0.93, 0.3),
    "sector_taste": (0.94, 1.9),
    "sector_investment": (0.72, 6.0),
}
PROCESSES = AGGREGATE_SHOCKS | SECTOR_SHOCKS
STATIC_SETTINGS = ("kind", "form", "price_duration", "duration_scale")
SAMPLE_SETTINGS = ("periods", "sd", "household_share")  # which leave the solution as it is

Share = Annotated[float, Field(ge=0, lt=1)]


class MultisectorSettings(ModelSettings):
    sampler_version = 1
    implementation = "macrovol.models.multisector.simulator:Simulator"
    standardize = False
    missing = "keep"

    kind: Literal["multisector"] = "multisector"
    form: Literal["dynamic", "static"] = Field("dynamic", description="Appendix D, or appendix C.")
    price_duration: float = Field(
        4.3, gt=0, le=120, description="Months between price changes, where the data gives none."
    )
    duration_scale: float = Field(
        1.0, ge=0, le=10, description="A multiplier on every duration; 0 makes prices flexible."
    )
    wage_stickiness: Share = Field(0.7, description="The share of wages fixed in a quarter.")
    price_indexation: float = Field(0.24, ge=0, le=1, description="Of fixed prices, to inflation.")
    wage_indexation: float = Field(0.11, ge=0, le=1, description="Of fixed wages.")
    price_markup: float = Field(1.23, ge=1, description="Gross, over marginal cost.")
    wage_markup: float = Field(1.15, gt=1, description="Gross.")
    habit: Share = Field(0.78, description="In the consumption of each good.")
    inverse_frisch: float = Field(3.79, ge=0, description="The inverse elasticity of labour.")
    adjustment_cost: float = Field(2.85, gt=0, description="The curvature of investment's cost.")
    discount_rate: float = Field(0.13, gt=0, le=10, description="Percent a quarter.")
    trend_growth: float = Field(0.48, ge=0, le=10, description="Percent a quarter, in logs.")
    depreciation: float = Field(0.025, gt=0, le=1, description="The share of capital a quarter.")
    inflation_response: float = Field(2.09, description="Of the interest rate, in the long run.")
    growth_response: float = Field(0.24, ge=0, description="Of the interest rate, to GDP growth.")
    rate_smoothing: Share = Field(0.82, description="The weight of last quarter's interest rate.")
    persistence: dict[str, Share] = Field({}, description="By shock, where not the usual one.")
    horizon: int = Field(20, ge=0, le=1000, description="The last quarter of responses.")
    periods: int = Field(256, ge=20, le=1000, description="The quarters of a simulated sample.")
    sd: dict[str, Annotated[float, Field(ge=0)]] = Field(
        {}, description="By shock, its percent s.d. in a sample, where not the usual one."
    )
    household_share: Share = Field(
        0.333, description="The household shock's share of GDP's one-step variance in a sample."
    )

    @field_validator("inflation_response")
    @classmethod
    def _taylor_principle(cls, value: float) -> float:
        if value <= 1:
            raise ValueError("give more than 1, or else the model has many solutions")
        return value

    @field_validator("persistence", "sd")
    @classmethod
    def _known_shocks(cls, table: dict[str, float], info: Any) -> dict[str, float]:
        known = [*PROCESSES, *[NEWS] * (info.field_name == "sd")]
        if unknown := [name for name in table if name not in known]:
            raise ValueError(f'there is no shock "{unknown[0]}"; choose from {", ".join(known)}')
        return table

    def persistence_of(self, shock: str) -> float:
        return self.persistence.get(shock, PROCESSES[shock][0])

    def sd_of(self, shock: str) -> float:
        return self.sd.get(shock, PROCESSES[shock][1] if shock in PROCESSES else 0.0)

    def resolve(self, data: xr.Dataset, count_factors: Callable[[Array], int]) -> Self:
        if self.form == "static":
            return self.reset(
                *(key for key in type(self).model_fields if key not in STATIC_SETTINGS)
            )
        changed = {k: x for k, x in self.persistence.items() if x != PROCESSES[k][0]}
        return self.model_copy(update={"persistence": changed})

    def workspace(self, data: xr.Dataset) -> int:
        """A dozen square matrices, of nine equations a sector or of two."""
        return 8 * 12 * (data.sizes["sector"] * (9 if self.form == "dynamic" else 2)) ** 2

    def relevant(self, data: xr.Dataset) -> xr.Dataset:
        if "input_shares" not in data:
            raise ModelError(
                'The kind "multisector" is calibrated to input-output tables, and reads no series. '
                "Put an empty section [data.economy] in the place of [data]."
            )
        return data
