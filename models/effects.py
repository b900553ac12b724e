"""Effects: results that follow from a model's stored draws, computed as a run of their own."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal

import xarray as xr
from numpy.random import Generator
from pydantic import SerializeAsAny

from macrovol.models.protocol import Array, Draw, ModelSettings, Producer, RunSettings, named


class Effects(Producer):
    """Turns each stored draw of a model into a draw of its own outputs."""

    reads: Sequence[str]  # the model's variables that `compute` needs
    draw_seconds: float  # a rough forecast for one core
    workspace = 0  # bytes, beside its outputs
    # From the units of a stored draw to those of the data here, if they differ.
    convert: Callable[[Draw], Draw] | None = None

    @abstractmethod
    def compute(self, rng: Generator, draws: Sequence[Draw], number: int) -> Mapping[str, Array]:
        """The value of every output for one of a chain's draws."""


class DownstreamSettings(RunSettings):
    """The settings of a run of effects. No study file names its kind."""

    sampler_version = 1

    of: SerializeAsAny[ModelSettings]
    draws: int  # in each chain, which sets their spacing

    @abstractmethod
    def build(self, data: xr.Dataset) -> Effects: ...


class SettingsWithEffects(ModelSettings):
    """A model whose paper has effects of its own, beside those that every VAR gets."""

    effects: ClassVar[str]  # "MODULE:NAME" of its `Effects`, which takes the settings and the data
    # The settings that only these effects read. Changing them samples nothing again.
    effect_settings: ClassVar[tuple[str, ...]]
    # Raise it with any change that alters the effects: it is part of their run's id.
    effects_version: ClassVar[int] = 1

    @property
    def has_effects(self) -> bool:
        return True

    def essentials(self) -> dict[str, Any]:
        every = super().essentials()
        return {key: value for key, value in every.items() if key not in self.effect_settings}


class EffectsSettings(DownstreamSettings):
    kind: Literal["effects"] = "effects"
    of: SerializeAsAny[SettingsWithEffects]

    def build(self, data: xr.Dataset) -> Effects:
        return self.of.effects_from(named(self.of.effects), data)

    def essentials(self) -> dict[str, Any]:
        own = self.of.model_dump(
            mode="json", include=set(self.of.effect_settings), exclude_defaults=True
        )
        return own | {"kind": self.kind, "draws": self.draws, "version": self.of.effects_version}
