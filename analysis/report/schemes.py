"""A study's identified VARs, gathered with the others on the same data."""

from dataclasses import dataclass
from functools import cached_property

import xarray as xr

from macrovol.analysis.inputs import inputs_of
from macrovol.analysis.report.paging import chosen
from macrovol.analysis.report.subject import Entry, Subject, span
from macrovol.analysis.report.vars import Var, vars_of
from macrovol.models.structural.identification.scheme import Scheme
from macrovol.storage.lookup import IDENTIFIED
from macrovol.storage.run import COMPLETE, IDENTIFICATION


@dataclass(eq=False)
class IdentifiedVar(Var):
    structural: Entry  # its identified run

    @cached_property
    def scheme(self) -> Scheme:
        return Scheme.model_validate(self.structural.model["scheme"])

    @cached_property
    def found(self) -> xr.Dataset:
        """Its pass rates, identified set and instrument's strength, of which it may have none."""
        run = self.subject.run(self.structural)
        return run.group(IDENTIFICATION).load() if IDENTIFICATION in run.groups else xr.Dataset()

    @property
    def shocks(self) -> list[str]:
        """Those that its scheme names, and the report is to show."""
        named = self.labels["shock"][len(self.own_shocks) :]
        return chosen(self.subject, "shocks", named)

    def free_series(self, shock: str) -> list[str]:
        """Those to show whose response the scheme leaves free, which it is there to learn about."""
        stated = self.scheme.shocks.get(shock)
        bound = {each.series for each in stated.on_responses} if stated else {shock}
        shown = chosen(self.subject, "series", self.labels["series"])
        return [name for name in shown if name not in bound] or shown

    def holder(self, variable: str) -> Entry | None:
        return self.structural if self.structural.has(variable) else None

    def counterpart(self, shock: str, cholesky: Var) -> str | None:
        """The Cholesky shock of that name, or else that of the one series that the shock raises."""
        stated = self.scheme.shocks.get(shock)
        names = [shock, *(stated.rises if stated and len(stated.rises) == 1 else ())]
        traced = set(cholesky.labels["shock"]) - set(cholesky.own_shocks)
        return next((name for name in names if name in traced), None)


@dataclass(eq=False)
class Comparison:
    """VARs of the same series, units and sample, in any order and under any settings."""

    identified: list[IdentifiedVar]
    cholesky: list[Var]

    def name(self, var: Var) -> str:
        """Its label, less the parts that all of them share."""
        every = [each.label.split("/") for each in (*self.identified, *self.cholesky)]
        first, *rest = var.label.split("/")
        parts = [first, *(part for part in rest if not all(part in other for other in every))]
        return "/".join(parts) + " (not converged)" * (not var.converged)

    def lines(self, variable: str, shock: str) -> dict[str, xr.Dataset]:
        """Summaries over (horizon, series): of each scheme with the shock, then of each order."""
        having = [var for var in self.identified if shock in var.shocks]
        named: list[tuple[str, Var, str | None]] = [(self.name(x), x, shock) for x in having]
        for var in self.cholesky:
            name = self.name(var)
            name += ", Cholesky" * ("cholesky" not in name.lower())
            named.append((name, var, having[0].counterpart(shock, var)))
        return {
            name: summary.sel(shock=own)
            for name, var, own in named
            if own and (summary := var.summary(variable))
        }


def _data_of(var: Var) -> tuple[object, ...]:
    spreads = inputs_of(var.subject.run(var.structural or var.entry)).std().sort_index()
    return span(var.periods), *(f"{name} {spread:.4g}" for name, spread in spreads.items())


def _compared(subject: Subject) -> list[Comparison]:
    found: dict[tuple[object, ...], Comparison] = {}
    featured = f"{subject.record.get('baseline_label')}/"
    entries = [entry for entry in subject.complete if entry.stage == IDENTIFIED]
    for entry in sorted(entries, key=lambda entry: not entry.label.startswith(featured)):
        if (parent := subject.entry(entry.attrs["parent"]["id"])).status == COMPLETE:
            label = entry.label.removesuffix(f"/{IDENTIFIED}")
            var = IdentifiedVar(subject, label, parent, None, entry)
            found.setdefault(_data_of(var), Comparison([], [])).identified.append(var)
    for other in vars_of(subject) if found else ():
        if other.structural and not other.is_standardized and (key := _data_of(other)) in found:
            found[key].cholesky.append(other)
    return list(found.values())


def comparisons_of(subject: Subject) -> list[Comparison]:
    """The featured run's comes first."""
    return subject.once(_compared)


def featured_scheme(subject: Subject) -> IdentifiedVar | None:
    """The featured run with its shocks, or else its first second stage, if they are identified."""
    label = subject.record.get("baseline_label") or (subject.lead and subject.lead.label)
    every = [var for each in comparisons_of(subject) for var in each.identified]
    own = (var for var in every if var.label == label)
    later = (var for var in every if var.label.startswith(f"{label}/var/"))
    return next(own, None) or next(later, None)
