"""A study's VARs, each with the runs that hold its results."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from macrovol.analysis.inputs import is_standardized
from macrovol.analysis.report.subject import Entry, Subject
from macrovol.models.structural.settings import STRUCTURAL
from macrovol.storage.lookup import IDENTIFIED, TRACING
from macrovol.storage.run import COMPLETE

TRACED = ("responses", "variance_shares")


@dataclass(eq=False)
class Var:
    """`entry` is the model's run. A store of release 0.2.0 has no `structural` run."""

    subject: Subject
    label: str
    entry: Entry
    effects: Entry | None  # its paper's own
    structural: Entry | None

    @property
    def converged(self) -> bool:
        return (self.structural or self.effects or self.entry).converged

    @property
    def marked_label(self) -> str:
        return self.label if self.converged else f"{self.label} (not converged)"

    @property
    def settings(self) -> dict[str, Any]:
        """Those of `[model]`, as the study last traced it."""
        later = self.structural or self.effects
        return dict(later.model["of"]) if later else self.entry.model

    @property
    def periods(self) -> pd.PeriodIndex:
        return self.subject.sample(self.entry)

    @property
    def has_factors(self) -> bool:
        return self.entry.has("log_uncertainty")

    @cached_property
    def own_shocks(self) -> list[str]:
        """Those that the model itself identifies, as opposed to a Cholesky order."""
        posterior = self.subject.run(self.entry).posterior
        dim = "component" if self.has_factors else "shock" if self.entry.has("shocks") else None
        return [str(name) for name in posterior[dim].values] if dim else []

    @property
    def usual_responses(self) -> str:
        """The variable to show. Levels are the default where the papers show them."""
        levels = self.subject.record.get("report", {}).get("levels")
        is_wanted = self.has_factors if levels is None else levels
        return "level_responses" if is_wanted and self.holder("level_responses") else "responses"

    def holder(self, variable: str) -> Entry | None:
        """A bvar's own run has more draws than its structural one, so it is asked first."""
        later = self.structural
        if variable in TRACED and self.entry.has(variable) and later:
            is_alike = not (later.model["leads"] or is_standardized(self.subject.run(self.entry)))
            later = None if is_alike else later
        return next((e for e in (later, self.effects, self.entry) if e and e.has(variable)), None)

    @property
    def is_standardized(self) -> bool:
        """Whether its responses are in standard deviations, as an old bvar's may be."""
        run = self.subject.run(self.entry)
        return self.holder("responses") is self.entry and is_standardized(run)

    def summary(self, variable: str) -> xr.Dataset | None:
        """By horizon, series and shock."""
        if not (holder := self.holder(variable)):
            return None
        summary = self.subject.summary(holder, variable)
        if "horizon" not in summary.dims:
            return None
        return summary.rename(aggregate="series") if "aggregate" in summary.dims else summary

    @cached_property
    def labels(self) -> dict[str, list[str]]:
        """Its series and its traced shocks."""
        holder = self.holder("responses")
        assert holder
        _, _, _, series, shock = (draws := self.subject.run(holder).posterior["responses"]).dims
        return {"series": list(draws[series].values), "shock": list(draws[shock].values)}


def vars_of(subject: Subject) -> list[Var]:
    """Those that have responses to their own or to Cholesky shocks, the featured run's first."""
    identified = {entry.label for entry in subject.entries if entry.stage == IDENTIFIED}
    later = {x.label: x for x in subject.complete if x.stage in ("effects", *TRACING)}
    models = {entry.label: entry for entry in subject.complete if entry.stage in ("model", "var")}
    for label, entry in later.items():  # one run can be traced in several ways
        parent = subject.entry(entry.attrs["parent"]["id"])
        if parent.status == COMPLETE:
            models.setdefault(label.removesuffix(f"/{entry.stage}"), parent)
    found = []
    for label, entry in models.items():
        effects = later.get(f"{label}/effects") or subject.effects(entry)
        if f"{label}/{IDENTIFIED}" in identified and not effects:
            continue  # a bvar's run holds Cholesky responses that this label did not ask for
        var = Var(subject, label, entry, effects, later.get(f"{label}/{STRUCTURAL}"))
        found += [var] * bool(var.holder("responses"))
    return found
