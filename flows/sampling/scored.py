"""Runs that hold scores in place of draws, and those of them that follow from other runs alone."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import xarray as xr

from macrovol.flows.planning.identity import ID_LENGTH, digest
from macrovol.flows.planning.runs import FindingsPlan, Plan
from macrovol.flows.sampling import lifecycle
from macrovol.flows.sampling.work import Advanced, Wanted, Work
from macrovol.models.protocol import RunSettings
from macrovol.storage.layout import FORMAT_VERSION
from macrovol.storage.run import COMPLETE, PARTIAL
from macrovol.storage.store import Store


class Tables(NamedTuple):
    groups: Mapping[str, xr.Dataset]
    verdict: dict[str, Any]
    scores: Mapping[str, float] = {}
    seconds: float = 0.0


def open_scored(store: Store, plan: Plan, **attributes: Any) -> None:
    """Create or reopen it."""
    writer = store.writer(plan.id)
    before = writer.attributes() or {}
    writer.write_group("observed_data", plan.data[["y"]].drop_attrs())
    writer.write_group("constant_data", plan.data.drop_vars("y"))
    writer.update(
        **({"format_version": FORMAT_VERSION, **lifecycle.provenance(plan)} | before)
        | {"status": PARTIAL, "error": None, "convergence": None, "scores": {}, "arrays": []}
        | {"chains": 0, "draws": 0}
        | attributes
    )


def close_scored(store: Store, run_id: str, tables: Tables) -> None:
    writer = store.writer(run_id)
    for name, dataset in tables.groups.items():
        writer.write_group(name, dataset)
    writer.update(
        status=COMPLETE,
        summaries=list(tables.groups),
        convergence=tables.verdict,
        scores=tables.scores,
        seconds=tables.seconds,
        finished=lifecycle.now(),
        error=None,
    )


class TableSettings(RunSettings):
    """`reads` are the ids of the runs that it follows from, by label."""

    sampler_version = 1

    reads: dict[str, str]
    choices: dict[str, Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class TablePlan(FindingsPlan):
    """It is quick, so the process that planned it carries it out."""

    work = "macrovol.flows.sampling.scored:Tabulating"

    model: TableSettings

    @abstractmethod
    def tabulate(self, store: Store) -> Tables: ...

    @cached_property
    def id(self) -> str:
        return digest(
            [self.model.sampler_version, self.model.essentials(), list(self.model.reads)]
        )[:ID_LENGTH]

    @property
    def extent(self) -> str:
        return ""

    @property
    def stream(self) -> dict[str, Any]:
        return {"seed": 0}


@dataclass(frozen=True)
class Tabulating(Work):
    store: Store
    plan: TablePlan

    @classmethod
    def rehearse(cls, store: Store, plan: TablePlan) -> None:
        """It calls no kernel that its runs have not."""

    @classmethod
    def declare(cls, store: Store, plan: TablePlan) -> tuple[Self, list[None]]:
        open_scored(store, plan)
        return cls(store, plan), []

    def do(self, part: None, advanced: Advanced, wanted: Wanted) -> None:
        """It has no parts."""

    def finish(self) -> bool:
        close_scored(self.store, self.plan.id, self.plan.tabulate(self.store))
        return True
