"""The settings of the runs `LABEL/forecast` and `LABEL/nowcast`."""

from typing import TYPE_CHECKING, Any, Literal

import xarray as xr
from pydantic import SerializeAsAny

from macrovol.models.effects import DownstreamSettings, Effects
from macrovol.models.protocol import named
from macrovol.models.structural.forecasts.scenarios import Read
from macrovol.models.structural.settings import AdaptedSettings

if TYPE_CHECKING:
    from macrovol.models.structural.forecasts.effects import Forecast

VERSION = 1  # raise it with any change that alters the results: it is part of their run's id


class MeasuredSettings(DownstreamSettings):
    """Its data has what undoes the transformations: `published` and `multiplier`."""

    of: SerializeAsAny[AdaptedSettings]

    def essentials(self) -> dict[str, Any]:
        own = self.model_dump(mode="json", exclude={"of"}, exclude_defaults=True)
        rates = getattr(self.of, "growth_rates", ())
        return own | {"kind": self.kind, "growth_rates": rates, "version": VERSION}


class NowcastSettings(MeasuredSettings):
    kind: Literal["nowcast"] = "nowcast"

    def build(self, data: xr.Dataset) -> Effects:
        nowcast = named("macrovol.models.structural.forecasts.nowcasts:Nowcast")
        return self.of.effects_from(nowcast, data)


class ForecastSettings(MeasuredSettings):
    """If its scenarios name identified shocks, its parent is the identified run. `identified` then
    has each of those shocks, with the series that it leaves unmoved on impact."""

    kind: Literal["forecast"] = "forecast"
    outlook: Read
    identified: dict[str, tuple[str, ...]] | None = None

    def build(self, data: xr.Dataset) -> "Forecast":
        forecast = named("macrovol.models.structural.forecasts.effects:Forecast")
        built: Forecast = self.of.effects_from(
            lambda settings, seen: forecast(settings, seen, self.outlook, self.identified), data
        )
        return built
