"""A study's VARs, gathered into the families that share a chart.

Second stages of one family differ only in the shock and the method. Other VARs of one family have
the same data and shocks, and differ in their settings or their kind.
"""

import json
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import xarray as xr

from macrovol.analysis.inputs import inputs_of
from macrovol.analysis.report.blocks import counted
from macrovol.analysis.report.paging import chosen
from macrovol.analysis.report.subject import Subject, span
from macrovol.analysis.report.vars import Var, vars_of
from macrovol.models.bvar.settings import BvarSettings

PER_DRAW = "draws"
MOST_FAMILIES, MOST_OVERLAID = 8, 4
USUAL_CROSS_TIGHTNESS = BvarSettings().cross_tightness
OPTIONS = {
    "sum_of_coefficients": ", sum of coefficients",
    "single_unit_root": ", single unit root",
    "pandemic": ", pandemic scaling",
}
SPECIFICATION = (
    *("lags", "tightness", "own_lag", "horizon"),
    *("prior", "cross_tightness", "order", "measure"),
    *("sum_of_coefficients", "single_unit_root", "pandemic", "scale_lags"),
)


@dataclass(eq=False)
class Family:
    subject: Subject
    members: list[Var]

    @property
    def first(self) -> Var:
        return self.members[0]

    @property
    def is_second_stage(self) -> bool:
        return self.first.entry.stage == "var"

    @property
    def periods(self) -> pd.PeriodIndex:
        return self.first.periods

    @property
    def converged(self) -> bool:
        return all(var.converged for var in self.members)

    @property
    def charted(self) -> list[Var]:
        """Those that get charts of their own. Of second stages and papers' models, one does."""
        return self.members[:1] if self.is_second_stage or self.first.own_shocks else self.members

    @cached_property
    def all_variables(self) -> list[str]:
        """Those that every member has, less uncertainty itself."""
        series = self.first.labels["series"]
        return series[: len(series) - len(self.first.entry.model.get("components", ()))]

    @cached_property
    def variables(self) -> list[str]:
        return chosen(self.subject, "series", self.all_variables)

    @cached_property
    def shocks(self) -> list[str]:
        every = dict.fromkeys(name for var in self.members for name in var.labels["shock"])
        return chosen(self.subject, "shocks", list(every))

    def traced_by(self, shock: str) -> Var:
        """The member whose responses to it come first in `lines`."""
        having = (var for var in self.members if shock in var.labels["shock"])
        return min(having, key=lambda var: var.entry.model.get("uncertainty") == PER_DRAW)

    def lines(self, variable: str, shock: str) -> dict[str, xr.Dataset]:
        """Summaries over (horizon, series), by a second stage's method or else by run."""
        found = {}
        for var in self.members:
            if shock in var.labels["shock"] and (summary := var.summary(variable)):
                key = var.entry.model.get("uncertainty", var.marked_label)
                found[key] = summary.sel(shock=shock)
        return dict(sorted(found.items(), key=lambda item: item[0] == PER_DRAW))

    @cached_property
    def system(self) -> str:
        """The variables and the specification, in words: all but the sample."""
        entry, subject = self.first.entry, self.subject
        if not self.is_second_stage:
            labels = [var.label for var in self.members]
            return f"run {labels[0]}" + f", beside {', '.join(labels[1:])}" * (len(labels) > 1)
        model, size = entry.model, entry.attrs["settings"]["var"]["size"]
        words = "VAR" if size == "all" else f"{size} VAR"
        words += f" with {counted(model['lags'], 'lag')}"
        is_estimated = model["tightness"] == "auto"
        words += (
            " and estimated tightness" if is_estimated else f" and tightness {model['tightness']:g}"
        )
        words += "".join(text for key, text in OPTIONS.items() if model.get(key))
        if isinstance(model["own_lag"], dict):
            words += ", own-lag means by series"
        elif model["own_lag"] != 1:
            words += f", own-lag mean {model['own_lag']:g}"
        words += ", independent prior" * (model.get("prior") == "independent")
        if (cross := model.get("cross_tightness", USUAL_CROSS_TIGHTNESS)) != USUAL_CROSS_TIGHTNESS:
            words += f", cross tightness {cross:g}"
        words += ", uncertainty as a log variance" * (model.get("measure") == "log-variance")
        words += ", uncertainty first" * (model.get("order") == "first")
        parent = entry.attrs["parent"]["id"]
        if subject.lead and parent != subject.lead.id:
            words += f" on {subject.entry(parent).label}"
        return words

    @property
    def title(self) -> str:
        units = ", in standard deviations of each variable" * self.first.is_standardized
        return f"{self.system}, {span(self.periods)}{units}"


def _key(var: Var) -> str:
    entry = var.entry
    if entry.stage == "var":
        settings, model = entry.attrs["settings"], var.settings
        size, sample = settings["var"]["size"], settings["var"]["sample"]
        data = [entry.attrs["parent"]["id"], settings["data"], entry.attrs["file_hashes"]]
        return json.dumps([data, size, sample, [*map(model.get, SPECIFICATION)]])
    y = inputs_of(var.subject.run(entry))[var.labels["series"]]
    spreads = [f"{each:.4g}" for each in y.std()]  # which tell other units and transformations
    return json.dumps([var.labels, span(var.periods), spreads, var.is_standardized])


def _gathered(subject: Subject) -> tuple[list[Family], list[str]]:
    groups: dict[str, list[Var]] = {}
    for var in vars_of(subject):
        groups.setdefault(_key(var), []).append(var)
    lead = subject.lead.id if subject.lead else None

    def is_aside(members: list[Var]) -> bool:
        entry = members[0].entry
        return lead not in (entry.id, entry.stage == "var" and entry.attrs["parent"]["id"])

    families: list[Family] = []
    omitted = []
    for members in sorted(groups.values(), key=is_aside):
        size = len(members) if members[0].entry.stage == "var" else MOST_OVERLAID
        for family in (
            Family(subject, members[at : at + size]) for at in range(0, len(members), size)
        ):
            # A model with shocks of its own fills many charts, so one family stands for its kind.
            kinds = {each.first.entry.model["kind"] for each in families if each.first.own_shocks}
            if len(families) == MOST_FAMILIES or family.first.entry.model["kind"] in kinds:
                omitted += [var.label for var in family.members]
            else:
                families.append(family)
    return families, omitted


def families_of(subject: Subject) -> tuple[list[Family], list[str]]:
    """Those to show, the featured run's first, and the labels of the VARs in none of them."""
    return subject.once(_gathered)


def by_system(families: list[Family]) -> list[list[Family]]:
    """Together go those that differ only in their samples, which a table sets side by side."""
    systems: dict[tuple[object, ...], list[Family]] = {}
    for family in families:
        key: tuple[object, ...] = (family.system, family.first.settings.get("horizon"))
        key += tuple(family.all_variables)
        # A table has one column for a sample, so the same VAR on other data starts a new one.
        while any(other.title == family.title for other in systems.get(key, ())):
            key += (None,)
        systems.setdefault(key, []).append(family)
    return list(systems.values())
