"""A planned run: what it computes, what identifies it, and what it will cost."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import xarray as xr

from macrovol.analysis.diagnostics import wants_draws
from macrovol.flows.planning.estimates import Estimate
from macrovol.flows.planning.identity import data_hash, run_id
from macrovol.flows.study.settings import SamplerSettings
from macrovol.models.effects import DownstreamSettings
from macrovol.models.protocol import ModelSettings, RunSettings
from macrovol.storage.lookup import LATER
from macrovol.storage.run import COMPLETE, LADDER

DOWNSTREAM = ("var", LADDER, *LATER)  # the stages that read a model's finished run


@dataclass(frozen=True)
class Reference:
    """The part of a stored run that another run reads."""

    id: str
    chains: int
    draws: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan(ABC):
    """`data` lacks what the run takes from its parent, which may not have run yet."""

    work: ClassVar[str]  # "MODULE:NAME" of the `Work` that carries it out
    action: ClassVar[Literal["sampled", "computed"]] = "sampled"

    label: str
    model: RunSettings
    data: xr.Dataset
    estimate: Estimate
    stage: str = "model"  # or "prerequisite", or one of DOWNSTREAM
    parent: Reference | None = None
    settings: dict[str, Any] = field(default_factory=dict)  # further sections, for the record
    notes: tuple[str, ...] = ()
    cautions: tuple[dict[str, Any], ...] = ()  # those that need no draws
    as_of: str | None = None  # the month that its sources were limited to
    warm_start: Reference | None = None

    @property
    @abstractmethod
    def id(self) -> str: ...

    @property
    @abstractmethod
    def size(self) -> dict[str, int]:
        """The attributes that a stored run must reach. Its id leaves them out."""

    @property
    @abstractmethod
    def progress(self) -> tuple[int, int]:
        """Into how many lanes its progress is counted, such as chains, and the steps of each."""

    @property
    @abstractmethod
    def stream(self) -> dict[str, Any]:
        """The `seed`, `warmup`, `thin` and `keep` that the store records."""

    @abstractmethod
    def merged(self, other: Self) -> Self:
        """This plan, with the most that it or another of the same id asks for."""

    @property
    def models(self) -> list[RunSettings]:
        """Those that it builds."""
        return [self.model]

    @property
    def grows(self) -> bool:
        """Whether its size is only that of a first round."""
        return False

    def after(self, parent: "Plan") -> Self:
        """This plan, given what has become of the plan of the run that it reads."""
        assert self.parent
        is_whole = parent.grows or parent.stage in LATER
        draws = parent.size["draws"] if is_whole else self.parent.draws
        read = Reference(parent.id, self.parent.chains, draws)
        return self if read == self.parent else replace(self, parent=read)

    def supplied(self, parts: Sequence[Any]) -> Sequence[Any]:
        """The parts of its work, with any inputs that only the process that planned it holds."""
        return parts

    def asks_of_parent(self, attrs: dict[str, Any] | None) -> int:
        """The draws that its parent needs, if too few fail the verdict in these attributes."""
        return 0

    @property
    def memory_bytes(self) -> int:
        """Of one of its tasks."""
        return self.estimate.memory_bytes

    @property
    def extent(self) -> str:
        """Its work, as `check` shows it."""
        return "{} x {}".format(*self.progress)

    def is_done_in(self, attrs: dict[str, Any] | None) -> bool:
        """Whether the stored run with these attributes is complete, and at least as large."""
        return (
            attrs is not None
            and attrs["status"] == COMPLETE
            and all(attrs[key] >= least for key, least in self.size.items())
        )

    def _id(self, with_units: bool) -> str:
        runs = {"parent": self.parent, "warm_start": self.warm_start}
        read = {role: vars(run) for role, run in runs.items() if run}
        return run_id(self.model, self.stream, data_hash(self.data, with_units), read)


@dataclass(frozen=True, eq=False, kw_only=True)
class RunPlan(Plan):
    """Chains of a model."""

    work = "macrovol.flows.sampling.chains:Chains"

    model: ModelSettings
    sampler: SamplerSettings
    keep_later: tuple[str, ...] = ()  # the names in `sampler.keep` that are its effects' outputs
    least_draws: int = 0  # if more than the sampler asks for

    @cached_property
    def id(self) -> str:
        return self._id(with_units=False)

    @property
    def draws(self) -> int:
        return max(self.sampler.draw_count, self.least_draws)

    @property
    def grows(self) -> bool:
        return self.sampler.draws == "auto"

    @property
    def size(self) -> dict[str, int]:
        return {"chains": self.sampler.chains, "draws": self.draws}

    @property
    def progress(self) -> tuple[int, int]:
        return self.sampler.chains, self.sampler.warmup + self.draws * self.sampler.thin

    @property
    def extent(self) -> str:
        return super().extent + "+" * self.grows

    def round_after(self, draws: int) -> int | None:
        """The size to go on to, if so many draws are too few and there may be more."""
        may_grow = self.grows and draws < self.sampler.most_draws
        return self.sampler.round_after(draws) if may_grow else None

    def is_done_in(self, attrs: dict[str, Any] | None) -> bool:
        if attrs is None or not super().is_done_in(attrs):
            return False
        return not (
            self.round_after(attrs["draws"]) and wants_draws(attrs["convergence"]["problems"])
        )

    @property
    def stream(self) -> dict[str, Any]:
        return self.sampler.model_dump(mode="json", include={"warmup", "thin", "seed", "keep"})

    @property
    def memory_bytes(self) -> int:
        return self.model.workspace(self.data) + self.estimate.memory_bytes

    @property
    def reference(self) -> Reference:
        return Reference(self.id, **self.size)

    def merged(self, other: Self) -> Self:
        growing = [plan.sampler.most_draws for plan in (self, other) if plan.grows]
        changes = {"draws": "auto", "most_draws": max(growing)} if growing else {}
        changes["chains"] = max(self.sampler.chains, other.sampler.chains)
        note = [f'"{other.label}" is the same run as "{self.label}".'] * (other.stage == "model")
        sampler = self.sampler.model_copy(update=changes)
        return replace(self.with_draws(other.draws), sampler=sampler, notes=(*self.notes, *note))

    def with_draws(self, draws: int) -> Self:
        """With at least so many."""
        larger = replace(self, least_draws=max(draws, self.draws))
        seconds = self.estimate.seconds * larger.progress[1] / self.progress[1]
        disk = self.estimate.disk_bytes * larger.draws // self.draws
        return replace(larger, estimate=replace(self.estimate, seconds=seconds, disk_bytes=disk))


@dataclass(frozen=True, eq=False, kw_only=True)
class EffectsPlan(Plan):
    """Results for evenly spaced draws of each of its parent's chains. It samples nothing."""

    work = "macrovol.flows.sampling.effects:Passes"
    action = "computed"

    model: DownstreamSettings
    parent: Reference
    seed: int  # for the effects that simulate
    keep: tuple[str, ...]
    checkpoint_seconds: float
    most_draws: int | None  # of each chain. None takes them all

    @cached_property
    def id(self) -> str:
        return self._id(with_units=True)

    @property
    def size(self) -> dict[str, int]:
        return {"chains": self.parent.chains, "draws": self.model.draws}

    @property
    def progress(self) -> tuple[int, int]:
        return self.parent.chains, self.model.draws

    @property
    def stream(self) -> dict[str, Any]:
        return {"warmup": 0, "thin": 1, "seed": self.seed, "keep": list(self.keep)}

    def after(self, parent: Plan) -> Self:
        if (plan := super().after(parent)) is self:
            return self
        draws = min(plan.parent.draws, self.most_draws or plan.parent.draws)
        return replace(plan, model=self.model.model_copy(update={"draws": draws}))

    def merged(self, other: Self) -> Self:
        """Its id holds its size."""
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class FindingsPlan(Plan):
    """A run that stores findings and no draws."""

    action: ClassVar[Literal["sampled", "computed"]] = "computed"

    @property
    def size(self) -> dict[str, int]:
        return {}

    @property
    def progress(self) -> tuple[int, int]:
        return 1, 1

    @property
    def stream(self) -> dict[str, Any]:
        return {"warmup": 0, "thin": 1, "seed": 0, "keep": []}

    def merged(self, other: Self) -> Self:
        return self
