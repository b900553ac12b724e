"""What a report is about: a store, a study's record, and the runs that the record lists."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

from macrovol.analysis.recessions import Calendar, calendar_of
from macrovol.storage.catalogue import DAMAGED
from macrovol.storage.errors import DamagedRun, NewerFormat, StoreError
from macrovol.storage.lookup import PARTS
from macrovol.storage.run import COMPLETE, Run
from macrovol.storage.selection import as_periods
from macrovol.storage.store import Store

Value = TypeVar("Value")
NOT_RUN = "not run"
LEADING = ("model", "montecarlo", "evaluation")  # the stages that a report can be about


@dataclass(frozen=True)
class Entry:
    """A run of the study. One that is not complete has no draws that a report should show."""

    id: str
    label: str
    stage: str
    status: str
    attrs: dict[str, Any]  # empty if the run is absent or damaged

    @property
    def model(self) -> dict[str, Any]:
        """Its `[model]` settings. A run of effects has its model's under "of"."""
        return dict(self.attrs["settings"]["model"])

    @property
    def convergence(self) -> dict[str, Any]:
        return (self.status == COMPLETE and self.attrs["convergence"]) or {}

    @property
    def has_own_verdict(self) -> bool:
        """A structural run has its model's, and needs a mention only if its draws are lacking."""
        return self.stage not in PARTS

    @property
    def converged(self) -> bool:
        return bool(self.convergence.get("converged"))

    @property
    def verdict(self) -> str:
        if self.status != COMPLETE:
            return self.status
        return "converged" if self.converged else "NOT CONVERGED"

    @property
    def marked_label(self) -> str:
        return self.label if self.converged else f"{self.label} (not converged)"

    def has(self, variable: str) -> bool:
        """Whether the run is complete, with draws of this stored variable."""
        return self.status == COMPLETE and f"posterior/{variable}" in self.attrs["arrays"]


class Subject:
    """`lead` is the run that a report features: the baseline, or else the first complete model."""

    def __init__(self, store: Store, record: dict[str, Any]) -> None:
        self.store, self.record = store, record
        self.entries = [
            self._entry(run["id"], run["label"], run["stage"]) for run in record["runs"]
        ]
        self.complete = sorted(
            (entry for entry in self.entries if entry.status == COMPLETE),
            key=lambda entry: (entry.id != record["baseline"], entry.stage not in LEADING),
        )
        self.lead = self.complete[0] if self.complete else None
        self._made: dict[object, Any] = {}
        self._runs: dict[str, Run] = {}
        self._summaries: dict[tuple[str, str], xr.Dataset] = {}

    @property
    def recessions(self) -> Calendar:
        choice = self.record.get("report", {}).get("recessions", "auto")
        return calendar_of(self.lead.attrs if self.lead else {}, choice)

    def _entry(self, run_id: str, label: str, stage: str) -> Entry:
        try:
            run = self.store.run(run_id)
        except DamagedRun:
            return Entry(run_id, label, stage, DAMAGED, {})
        except NewerFormat:
            raise
        except StoreError:
            return Entry(run_id, label, stage, NOT_RUN, {})
        return Entry(run_id, label, stage, run.status, run.attrs)

    def entry(self, run_id: str) -> Entry:
        """Of any stored run, such as the parent of the one that a report is about."""
        known = next((entry for entry in self.entries if entry.id == run_id), None)
        return known or self._entry(run_id, run_id, "model")

    def once(self, function: Callable[["Subject"], Value]) -> Value:
        """What a function makes of this subject, however many sections ask."""
        if function not in self._made:
            self._made[function] = function(self)
        value: Value = self._made[function]
        return value

    def having(self, variable: str) -> list[Entry]:
        """The complete runs with draws of a stored variable, the baseline first."""
        return [entry for entry in self.complete if entry.has(variable)]

    def of_kind(self, kind: str) -> list[Entry]:
        """The complete runs of one kind of model, the baseline first."""
        drawn = (entry for entry in self.complete if entry.attrs["arrays"])
        return [entry for entry in drawn if entry.model["kind"] == kind]

    def effects(self, entry: Entry) -> Entry | None:
        """The complete run of a model's responses and decompositions."""
        found = (e for e in self.of_kind("effects") if e.attrs["parent"]["id"] == entry.id)
        return next(found, None)

    def run(self, entry: Entry) -> Run:
        if entry.id not in self._runs:
            self._runs[entry.id] = self.store.run(entry.id)
        return self._runs[entry.id]

    def summary(self, entry: Entry, variable: str) -> xr.Dataset:
        """Computed once, however many sections ask."""
        if (entry.id, variable) not in self._summaries:
            self._summaries[entry.id, variable] = self.run(entry).summary(variable)
        return self._summaries[entry.id, variable]

    def sample(self, entry: Entry) -> pd.PeriodIndex:
        return as_periods(self.run(entry).group("observed_data").indexes["time"])


def span(periods: pd.PeriodIndex) -> str:
    return f"{periods[0]}–{periods[-1]}"


def table_horizon(periods: pd.PeriodIndex) -> int:
    """The horizon at which tables give the effects of uncertainty."""
    return {"Y": 3, "Q": 12, "M": 24}[periods.freqstr[0]]


def period_name(periods: pd.PeriodIndex) -> str:
    return {"Y": "year", "Q": "quarter", "M": "month"}[periods.freqstr[0]]
