"""One model at every origin. It is stored as a run that has scores in place of draws."""

import pickle
import tempfile
import threading
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import pandas as pd
import xarray as xr

from macrovol.flows.planning.identity import ID_LENGTH, digest
from macrovol.flows.planning.runs import Plan
from macrovol.flows.study.settings import SamplerSettings
from macrovol.models.protocol import Array, RunSettings
from macrovol.models.structural.forecasts.targets import Targets

VERSION = 1  # raise it with any change that alters an origin's results


class Spool:
    """The origins' panels, in a nameless file, so that memory does not grow with their number."""

    def __init__(self) -> None:
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def put(self, panel: xr.Dataset) -> int:
        place = self._file.seek(0, 2)
        pickle.dump(panel, self._file)
        return place

    def get(self, place: int) -> xr.Dataset:
        with self._lock:
            self._file.seek(place)
            panel: xr.Dataset = pickle.load(self._file)
        return panel


class Case(NamedTuple):
    """An origin's inputs. `panel` is the reason why there is none, if so."""

    place: int
    model: RunSettings
    panel: xr.Dataset | str


@dataclass(frozen=True)
class Supply:
    """Each origin's model, and its panel's place in the spool. A copy on a worker is empty."""

    spool: Spool | None = None
    cases: Sequence[tuple[RunSettings, int | str]] = ()

    def __reduce__(self) -> tuple[type[Self], tuple[()]]:
        return type(self), ()

    def case(self, place: int) -> Case:
        assert self.spool
        model, where = self.cases[place]
        return Case(place, model, where if isinstance(where, str) else self.spool.get(where))


@dataclass(frozen=True, eq=False, kw_only=True)
class Contestant(Plan):
    """`model` and `data` are those of the last origin. `outcomes` are (origin, horizon, series).

    `inputs` has a hash of each origin's settings, data and outcomes. An origin that another run of
    the same `family` has, with the same hash, is copied from there.
    """

    work = "macrovol.flows.evaluation.work:Origins"

    sampler: SamplerSettings
    origins: pd.PeriodIndex
    vintages: tuple[str, ...]
    lags: tuple[int, ...]  # the periods from each sample's end to its origin
    horizons: tuple[int, ...]
    measures: dict[str, str]
    outcomes: Array
    keep_draws: int
    inputs: tuple[str, ...]
    supply: Supply

    @cached_property
    def family(self) -> str:
        sampler = self.sampler.model_dump(exclude={"keep", "effect_draws", "checkpoint_seconds"})
        sampler["given"] = sorted(self.sampler.model_fields_set & {"warmup", "thin"})
        model = self.model.kind, self.model.sampler_version
        targets = self.horizons, list(self.measures.items()), self.keep_draws
        return digest([VERSION, model, sampler, targets])[:ID_LENGTH]

    @cached_property
    def id(self) -> str:
        return digest([self.family, self.inputs, self.vintages])[:ID_LENGTH]

    def targets(self, place: int) -> Targets:
        return Targets(self.origins[place], self.horizons, self.measures, self.outcomes[place])

    def supplied(self, parts: Sequence[Sequence[int]]) -> list[list[Case]]:
        return [list(map(self.supply.case, part)) for part in parts]

    @property
    def size(self) -> dict[str, int]:
        return {"origins": len(self.origins)}

    @property
    def progress(self) -> tuple[int, int]:
        return 1, len(self.origins)

    @property
    def extent(self) -> str:
        return f"{len(self.origins)} origins" + "+" * (self.sampler.draws == "auto")

    @property
    def stream(self) -> dict[str, Any]:
        return self.sampler.model_dump(mode="json", include={"warmup", "thin", "seed"})

    def merged(self, other: Self) -> Self:
        return replace(self, notes=(*self.notes, f'"{other.label}" is the same as "{self.label}".'))
