"""What a VAR's settings say about its responses, and the settings of the run that computes them."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal, NamedTuple

import xarray as xr
from pydantic import Field, SerializeAsAny

from macrovol.models.effects import DownstreamSettings, Effects
from macrovol.models.gaps import as_growth_rates
from macrovol.models.protocol import ModelSettings, named

STRUCTURAL = "structural"
INITIAL, OTHERS = "initial", "other shocks"  # what a decomposition lists beside the traced shocks
VERSION = 1  # raise it with any change that alters the results: it is part of their run's id


class Tracing(NamedTuple):
    """Which results to compute. No draw depends on it."""

    horizon: int
    growth_rates: Literal["all"] | tuple[str, ...]
    shocks: tuple[str, ...] = ()
    shock_date: str | None = None


class AdaptedSettings(ModelSettings):
    """A model that can export its draws in the form of `form.py`, and so can forecast."""

    adapter: ClassVar[str]  # "MODULE:NAME" of its `Adapter`, which takes the settings and the data

    def cumulated(self, series: Sequence[str]) -> Sequence[str]:
        """Those of the form's series that came as growth rates."""
        return ()


class VarModelSettings(AdaptedSettings):
    """A VAR of the data, which gets responses and decompositions too."""

    # The fields of `Tracing` that it has as settings.
    traced: ClassVar[tuple[str, ...]] = ("horizon", "growth_rates")
    # Whether its own run stores responses too, so that the traced settings are part of that id.
    stores_responses: ClassVar[bool] = False

    @property
    def tracing(self) -> Tracing:
        return Tracing(**{name: getattr(self, name) for name in self.traced})

    @property
    def is_exported(self) -> bool:
        """Whether its run stores all that the adapter reads."""
        return True

    @property
    def is_volatile(self) -> bool:
        """Whether its shocks change in size."""
        return "shock_date" in self.traced

    def cumulated(self, series: Sequence[str]) -> Sequence[str]:
        rates = self.tracing.growth_rates
        return series if rates == "all" else rates

    def relevant(self, data: xr.Dataset) -> xr.Dataset:
        return as_growth_rates(data, self.tracing.growth_rates)

    def essentials(self) -> dict[str, Any]:
        unsampled = () if self.stores_responses else self.traced
        return {key: value for key, value in super().essentials().items() if key not in unsampled}


class VolatileVarSettings(VarModelSettings):
    """A VAR whose shocks change in size."""

    traced = (*VarModelSettings.traced, "shocks", "shock_date")

    shocks: tuple[str, ...] = Field((), description="The shocks to trace. All if empty.")
    shock_date: str | None = Field(
        None,
        coerce_numbers_to_str=True,
        description="The period whose volatilities size the shocks, in place of their average.",
    )


class StructuralSettings(DownstreamSettings):
    """`leads` says that its results answer a query before those of its model's other runs."""

    kind: Literal["structural"] = "structural"
    of: SerializeAsAny[VarModelSettings]
    leads: bool = False

    def build(self, data: xr.Dataset) -> Effects:
        return self.of.effects_from(named("macrovol.models.structural.effects:Structural"), data)

    def essentials(self) -> dict[str, Any]:
        tracing = self.of.tracing._asdict()
        return tracing | {"kind": self.kind, "draws": self.draws, "version": VERSION}
