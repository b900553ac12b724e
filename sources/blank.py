"""A panel with a shape and no data, for experiments that simulate their own."""

from typing import Annotated, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BaseModel, ConfigDict, Field, model_validator

from macrovol.sources import limits

MOST_PERIODS = 3000  # dates must stay within the range of datetime64[ns]


class BlankSettings(BaseModel):
    """`[data.blank]`. Series k of a group is called GROUP.k, and a sector's group is sectorN."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    periods: int = Field(ge=4, le=MOST_PERIODS, description="Rows, initial lags included.")
    series: int = Field(0, ge=0, description="The number of series, if they have no groups.")
    groups: dict[str, Annotated[int, Field(ge=1)]] = Field({}, description="Named groups' sizes.")
    sectors: int = Field(0, ge=0, description="The number of further groups, all of one size.")
    sector_size: int = Field(2, ge=1, description="The series in each of those.")
    controls: int = Field(0, ge=0, le=100, description="The number of observed controls.")

    @model_validator(mode="after")
    def _grouped_or_not(self) -> Self:
        if bool(self.series) == bool(self.groups or self.sectors):
            raise ValueError("give either series, or groups and sectors")
        return self


def blank_panel(settings: BlankSettings) -> xr.Dataset:
    """Standardised noise, always the same. It gives initial lags, controls and priors' scales."""
    count = (
        settings.series + sum(settings.groups.values()) + settings.sectors * settings.sector_size
    )
    limits.check_panel_size(settings.periods, count, "data.blank")
    sectors = {f"sector{number + 1}": settings.sector_size for number in range(settings.sectors)}
    sizes = settings.groups | sectors or {"series": settings.series}
    rng = np.random.default_rng(0)

    def noise(columns: int) -> np.ndarray:
        values = rng.standard_normal((columns, settings.periods)).T
        return np.ascontiguousarray((values - values.mean(axis=0)) / values.std(axis=0))

    def labels(names: list[str]) -> np.ndarray:
        return np.array(names, dtype=object)

    names = [f"{group}.{k + 1}" for group, size in sizes.items() for k in range(size)]
    time = pd.date_range("2000", periods=settings.periods, freq="MS", unit="ns")
    panel = xr.Dataset(
        {"y": (("time", "series"), noise(len(names)))},
        {"time": time, "series": labels(names)},
        {"frequency": "monthly", "vintages": {}, "hashes": {}, "notes": []},
    )
    if not settings.series:
        panel["group"] = "series", labels([name.rpartition(".")[0] for name in names])
    if settings.controls:
        panel["controls"] = ("time", "control"), noise(settings.controls)
        panel.coords["control"] = labels([f"control.{k + 1}" for k in range(settings.controls)])
    return panel
