"""One planned run: what it estimates, how it is stored, and what it will cost."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import xarray as xr

from macrovol.flows.errors import StudyError
from macrovol.flows.planning.identity import data_hash, run_id
from macrovol.flows.study.settings import SamplerSettings
from macrovol.flows.study.validation import suggest
from macrovol.models.protocol import ModelSettings, Output, Sampler
from macrovol.storage.layout import Variable
from macrovol.storage.run import COMPLETE

ACCEPTANCE = "sample_stats/acceptance_rate"
DOWNSTREAM = ("var", "effects")  # the stages that read a model's finished run


def kept_outputs(model: Sampler, sampler: SamplerSettings) -> dict[str, Output]:
    """The model's outputs, with the study's wish for more draws applied."""
    for name in sampler.keep:
        if name not in model.outputs:
            raise StudyError(f'sampler.keep names "{name}". {suggest(name, model.outputs)}')
    return {
        name: replace(output, kept="draws") if name in sampler.keep else output
        for name, output in model.outputs.items()
    }


def shape_of(model: Sampler, output: Output) -> tuple[int, ...]:
    return tuple(len(model.coords[dim]) for dim in output.dims)


def stored_variables(model: Sampler, sampler: SamplerSettings) -> dict[str, Variable]:
    """The arrays of draws, by path."""
    variables = {
        f"{output.group}/{name}": Variable(output.dims, shape_of(model, output), output.meaning)
        for name, output in kept_outputs(model, sampler).items()
        if output.kept == "draws"
    }
    if steps := len(model.metropolis_steps):
        variables[ACCEPTANCE] = Variable(("step",), (steps,), "the mean since the draw before")
    return variables


@dataclass(frozen=True)
class Estimate:
    """A rough forecast, for ordering runs and for telling users what to expect."""

    seconds: float  # of one core, for all chains
    disk_bytes: int
    memory_bytes: int = 0  # for one chain's outputs, or for checking the run

    @classmethod
    def of(cls, model: Sampler, sampler: SamplerSettings) -> "Estimate":
        shapes = [variable.shape for variable in stored_variables(model, sampler).values()]
        kept = sum(map(math.prod, shapes))
        # Diagnostics read all draws of at least one row of a variable.
        row = sampler.chains * sampler.draws * max(math.prod(shape[1:]) for shape in shapes)
        every = sum(math.prod(shape_of(model, output)) for output in model.outputs.values())
        checkpoint = 8 * 3 * every
        return cls(
            seconds=sampler.chains * sampler.sweeps * model.sweep_seconds,
            disk_bytes=sampler.chains * (4 * kept * sampler.draws + checkpoint),
            memory_bytes=max(2 * checkpoint, 2 * 4 * row),
        )


@dataclass(frozen=True)
class Reference:
    """The part of a stored run that another run reads."""

    id: str
    chains: int
    draws: int


@dataclass(frozen=True, eq=False)
class RunPlan:
    """`data` lacks what the model takes from its parent, which may not have run yet."""

    label: str
    model: ModelSettings
    sampler: SamplerSettings
    data: xr.Dataset
    estimate: Estimate
    stage: str = "model"  # or "prerequisite", or one of DOWNSTREAM
    parent: Reference | None = None
    settings: dict[str, Any] = field(default_factory=dict)  # further sections, for the record
    notes: tuple[str, ...] = ()
    cautions: tuple[dict[str, Any], ...] = ()  # those that need no draws
    as_of: str | None = None  # the month that its sources were limited to
    warm_start: Reference | None = None

    @cached_property
    def id(self) -> str:
        runs = {"parent": self.parent, "warm_start": self.warm_start}
        read = {role: vars(run) for role, run in runs.items() if run}
        data = data_hash(self.data, with_units=self.stage == "effects")
        return run_id(self.model, self.sampler, data, read)

    def is_covered_by(self, attrs: dict[str, Any]) -> bool:
        """Whether the stored run with these attributes is at least as large."""
        return bool(attrs["chains"] >= self.sampler.chains and attrs["draws"] >= self.sampler.draws)

    def is_done_in(self, attrs: dict[str, Any] | None) -> bool:
        """Whether the stored run with these attributes is complete, and at least as large."""
        return attrs is not None and attrs["status"] == COMPLETE and self.is_covered_by(attrs)

    @property
    def samplers(self) -> list["RunPlan"]:
        """The plans whose models it samples with, the main one first."""
        return [self]

    def with_draws(self, draws: int) -> "RunPlan":
        sampler = self.sampler.model_copy(update={"draws": draws})
        seconds = self.estimate.seconds * sampler.sweeps / self.sampler.sweeps
        disk = self.estimate.disk_bytes * draws // self.sampler.draws
        estimate = replace(self.estimate, seconds=seconds, disk_bytes=disk)
        return replace(self, sampler=sampler, estimate=estimate)

    @property
    def reference(self) -> Reference:
        return Reference(self.id, self.sampler.chains, self.sampler.draws)
