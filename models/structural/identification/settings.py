"""The settings of the run `LABEL/identified`."""

from typing import TYPE_CHECKING, Any, Literal

import xarray as xr
from pydantic import SerializeAsAny

from macrovol.models.effects import DownstreamSettings
from macrovol.models.protocol import named
from macrovol.models.structural.identification.scheme import Scheme
from macrovol.models.structural.settings import VarModelSettings

if TYPE_CHECKING:
    from macrovol.models.structural.identification.effects import Identified

VERSION = 1  # raise it with any change that alters the results: it is part of their run's id


class IdentifiedSettings(DownstreamSettings):
    """Its data has `outside(time, outside_series)`, if the scheme reads any."""

    kind: Literal["identified"] = "identified"
    of: SerializeAsAny[VarModelSettings]
    scheme: Scheme

    def build(self, data: xr.Dataset) -> "Identified":
        identified = named("macrovol.models.structural.identification.effects:Identified")
        built: Identified = self.of.effects_from(
            lambda settings, seen: identified(settings, seen, self.scheme), data
        )
        return built

    def essentials(self) -> dict[str, Any]:
        tracing = self.of.tracing
        return {
            "kind": self.kind,
            "scheme": self.scheme.essentials(),
            "horizon": tracing.horizon,
            "growth_rates": tracing.growth_rates,
            "draws": self.draws,
            "version": VERSION,
        }
