"""Responses and decompositions: a run of their own, computed from a model's stored draws."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal

import numpy as np
import xarray as xr
from numpy.random import Generator
from pydantic import SerializeAsAny

from macrovol.models.protocol import Array, ModelSettings, Sampler, State


class Effects(Sampler):
    """Each chain walks through the stored draws of the model's chain with the same number."""

    reads: Sequence[str]  # the model's posterior variables that `compute` needs
    # From the units of a stored draw to those of the data here, if they differ.
    convert: Callable[[Mapping[str, Array]], Mapping[str, Array]] | None = None

    @abstractmethod
    def compute(self, rng: Generator, draw: Mapping[str, Array]) -> Mapping[str, Array]:
        """The value of every output for one draw of the model."""

    def read(self, chain: xr.Dataset, count: int) -> None:
        """Take `count` evenly spaced draws from one chain's lazy posterior."""
        chosen = np.arange(count) * chain.sizes["draw"] // count
        self._draws = {name: chain[name].isel(draw=chosen).values for name in self.reads}
        if self.convert:
            draws = [self.convert(self._draw(row)) for row in range(count)]
            self._draws = {name: np.array([each[name] for each in draws]) for name in self.reads}

    def _draw(self, row: int) -> dict[str, Array]:
        return {name: np.array(all[row], float, order="C") for name, all in self._draws.items()}

    def start(self, rng: Generator) -> State:
        return {"done": np.array(0)}

    def advance(self, rng: Generator, state: State, warmup: bool) -> Array:
        done = int(state["done"])
        self._values = self.compute(rng, self._draw(done))
        state["done"] = np.array(done + 1)
        return np.empty(0)

    def record(self, state: State) -> Mapping[str, Array]:
        return self._values


class SettingsWithEffects(ModelSettings):
    """A model whose run is followed by one of its effects."""

    # The settings that only the effects read. Changing them samples nothing again.
    effect_settings: ClassVar[tuple[str, ...]]
    # Raise it with any change that alters the effects: it is part of their run's id.
    effects_version: ClassVar[int] = 1

    @abstractmethod
    def build_effects(self, data: xr.Dataset) -> Effects | None:
        """None if these settings have no effects. Import the class in here, as in `build`."""

    def essentials(self) -> dict[str, Any]:
        every = super().essentials()
        return {key: value for key, value in every.items() if key not in self.effect_settings}


class EffectsSettings(ModelSettings):
    """The settings of a run of effects. No study file names this kind."""

    sampler_version = 1

    kind: Literal["effects"] = "effects"
    of: SerializeAsAny[SettingsWithEffects]
    draws: int  # in each chain, which sets their spacing

    def build(self, data: xr.Dataset) -> Effects:
        effects = self.of.build_effects(data)
        assert effects is not None
        return effects

    def essentials(self) -> dict[str, Any]:
        own = self.of.model_dump(
            mode="json", include=set(self.of.effect_settings), exclude_defaults=True
        )
        return own | {"kind": self.kind, "draws": self.draws, "version": self.of.effects_version}
