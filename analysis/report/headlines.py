"""The featured run's headline numbers, and the same numbers in every other specification."""

import contextlib
import functools
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.analysis.report import paging
from macrovol.analysis.report.families import SPECIFICATION, families_of
from macrovol.analysis.report.intervals import QUANTILES
from macrovol.analysis.report.measures import measures
from macrovol.analysis.report.outlooks import Outlook
from macrovol.analysis.report.quantities import OWN_UNITS, Peak, unit_of
from macrovol.analysis.report.schemes import IdentifiedVar, comparisons_of, featured_scheme
from macrovol.analysis.report.subject import Entry, Subject
from macrovol.analysis.report.vars import Var, vars_of
from macrovol.models.structural.forecasts.scenarios import UNCONDITIONAL
from macrovol.storage.catalogue import flatten
from macrovol.storage.errors import DamagedRun, StoreError
from macrovol.storage.lookup import FORECAST
from macrovol.storage.selection import as_periods

MOST_NUMBERS, MOST_RUNS = 3, 250
IDLE = ("sampler.warmup", "sampler.thin", "sampler.keep")  # they change no posterior
SCHEME = "the identification"
RESPONSES = "Responses to shocks of one standard deviation, at the featured run's peaks"

Item = TypeVar("Item")


@dataclass
class Headlines:
    """Numbers that share a chart. The first specification to be added is the featured one."""

    name: str
    caption: str
    numbers: dict[str, dict[str, list[float]]] = field(default_factory=dict)  # by title, then run
    settings: dict[str, dict[str, str]] = field(default_factory=dict)  # by run, as JSON

    def add(
        self,
        title: str,
        run: str,
        settings: Mapping[str, Any],
        summary: xr.Dataset,
        factor: float = 1,
    ) -> None:
        if summary["q50"].size == 1 and np.isfinite(summary["q50"].item()):
            values = sorted(factor * summary[key].item() for key in QUANTILES)
            self.numbers.setdefault(title, {})[run] = values
            flat = flatten(settings).items()
            self.settings[run] = {
                k: json.dumps(x, ensure_ascii=False) for k, x in flat if k not in IDLE
            }

    def frames(self) -> dict[str, pd.DataFrame]:
        """By title, with a row for every run. A number that only one run has is left out."""
        return {
            title: pd.DataFrame.from_dict(rows, "index", columns=QUANTILES).reindex(self.settings)
            for title, rows in self.numbers.items()
            if len(rows) > 1 and next(iter(self.settings)) in rows
        }

    def spread(self, runs: Sequence[Item]) -> list[Item]:
        """Those to read, since each costs a pass over its draws."""
        if len(runs) > MOST_RUNS:
            self.caption += f" These are {MOST_RUNS} of {len(runs):,}, evenly spread."
        places = np.linspace(0, len(runs) - 1, min(len(runs), MOST_RUNS))
        return [runs[round(at)] for at in places]


def _of_uncertainty(subject: Subject) -> Iterator[Headlines]:
    if len(entries := subject.having("log_uncertainty")) < 2:
        return
    whole = [each for each in measures(subject, entries[0]) if each.part != "own part"]
    periods = as_periods(whole[0].summary.indexes["time"])
    peaks = [(each, periods[each.summary["q50"].values.argmax()]) for each in whole[:MOST_NUMBERS]]

    @functools.cache
    def read(run_id: str) -> dict[str, xr.Dataset]:
        run, numbers = subject.store.run(run_id), {}
        for each, period in [*peaks, (whole[0], periods[-1])]:
            name, dim = (
                ("total_uncertainty", "group")
                if each.part == "total"
                else ("uncertainty", "component")
            )
            labels: dict[str, Any] = {dim: each.component, "time": str(period)}
            try:
                numbers[f"uncertainty ({each.name}) in {period}"] = run.summary(name, **labels)
            except DamagedRun:
                raise
            except StoreError:  # it has other groups or dates
                continue
        return numbers

    caption = (
        "Uncertainty at the featured run's peaks, and in its last period, in each specification."
    )
    found = Headlines("uncertainty", caption)
    for entry in found.spread(entries):
        for title, summary in read(entry.id).items():
            found.add(title, entry.marked_label, entry.attrs["settings"], summary)
    yield found


def _same_shock(lead: Var, shock: str, other: Var) -> str | None:
    """What another VAR calls the featured one's shock."""
    if shock in other.labels["shock"]:
        return shock
    if isinstance(lead, IdentifiedVar) and not isinstance(other, IdentifiedVar):
        return lead.counterpart(shock, other)
    if isinstance(other, IdentifiedVar):
        return next((name for name in other.shocks if other.counterpart(name, lead) == shock), None)
    return None


def _add_responses(
    found: Headlines,
    peaks: Sequence[Peak],
    others: Sequence[Var],
    describe: Callable[[Var], tuple[str, Mapping[str, Any]]],
) -> None:
    for var in found.spread(list(dict.fromkeys([*(peak.var for peak in peaks), *others]))):
        for peak in peaks:
            lead, series, variable = peak.var, peak.series, peak.variable
            is_alike = var.periods.freq == lead.periods.freq and series in var.labels["series"]
            shock = is_alike and _same_shock(lead, peak.shock, var)
            if not (shock and (summary := var.summary(variable))):
                continue
            unit, horizon = unit_of(var, series, variable), int(peak.top["horizon"])
            if unit.name == peak.unit.name and horizon < summary.sizes["horizon"]:
                title = f"the response of {series} to the {peak.shock} shock {peak.when}"
                title += f" ({unit.name})" * (unit.name != OWN_UNITS)
                at = summary.sel(series=series, shock=shock, horizon=horizon)
                found.add(title, *describe(var), at, unit.factor)


def _scheme(var: Var) -> str:
    return (
        json.dumps(var.scheme.essentials(), default=str) if isinstance(var, IdentifiedVar) else ""
    )


def _as_first_stage(var: Var) -> tuple[str, Mapping[str, Any]]:
    own = {"model": var.settings, SCHEME: _scheme(var)}
    return var.marked_label, var.entry.attrs["settings"] | own


def _as_second_stage(var: Var) -> tuple[str, Mapping[str, Any]]:
    """Those that differ only in their shock are one specification."""
    stated, model, subject = var.entry.attrs["settings"]["var"], var.entry.model, var.subject
    named = {
        "sizes": stated["size"],
        "samples": stated["sample"],
        "uncertainty": model["uncertainty"],
    }
    settings = named | {key: model.get(key) for key in SPECIFICATION if key != "own_lag"}
    settings["runs"] = subject.entry(var.entry.attrs["parent"]["id"]).label
    first = var.label.partition("/var/")[0]
    name = ", ".join([first] * (first != subject.record.get("baseline_label")) + [*named.values()])
    return name + " (not converged)" * (not var.converged), {"var": settings, SCHEME: _scheme(var)}


def _every(subject: Subject, stage: str) -> list[Var]:
    schemes = [var for each in comparisons_of(subject) for var in each.identified]
    return [var for var in (*vars_of(subject), *schemes) if var.entry.stage == stage]


def _peaks(lead: Var) -> list[Peak]:
    """Of each of its shocks on the first series, then on the second, and so on."""
    subject = lead.subject
    if isinstance(lead, IdentifiedVar):
        by_shock = {shock: lead.free_series(shock) for shock in lead.shocks}
    else:  # a Cholesky order is there for its last shock
        traced = paging.chosen(subject, "shocks", lead.labels["shock"])
        shocks = [name for name in traced if name in lead.own_shocks] or traced[-1:]
        series = paging.chosen(subject, "series", lead.labels["series"])
        by_shock = {shock: [name for name in series if name != shock] for shock in shocks}
    return [
        Peak(lead, lead.usual_responses, shock, names[at])
        for at in range(MOST_NUMBERS)
        for shock, names in by_shock.items()
        if at < len(names)
    ][:MOST_NUMBERS]


def _of_responses(subject: Subject) -> Iterator[Headlines]:
    if len(every := _every(subject, "model")) > 1:
        scheme = featured_scheme(subject)
        lead = scheme if scheme and scheme in every else every[0]
        found = Headlines("responses", f"{RESPONSES}, in each specification.")
        _add_responses(found, _peaks(lead), every, _as_first_stage)
        yield found


def _of_second_stages(subject: Subject) -> Iterator[Headlines]:
    every, scheme = _every(subject, "var"), featured_scheme(subject)
    families = [each for each in families_of(subject)[0] if each.is_second_stage and each.variables]
    peaks = (
        _peaks(scheme)
        if scheme and scheme in every
        else [
            Peak(family.traced_by(shock), "responses", shock, family.variables[0])
            for family in families[:1]
            for shock in family.shocks[:MOST_NUMBERS]
        ]
    )
    caption = f"{RESPONSES}, in each second stage: by its variables, its sample and its method."
    _add_responses(found := Headlines("second-stages", caption), peaks, every, _as_second_stage)
    yield found


def _of_shares(subject: Subject) -> Iterator[Headlines]:
    """Of a Hierarchical VAR's first shock."""
    found = Headlines("shares", "Percent of the forecast error variance, in each specification.")
    wanted: list[tuple[str, str]] = []
    for entry in found.spread(subject.of_kind("hivar")):
        if (effects := subject.effects(entry)) and effects.has("variance_shares"):
            shares = subject.summary(effects, "variance_shares")
            names = shares["aggregate"].values[:MOST_NUMBERS]
            wanted = wanted or [(shares["source"].values[0], name) for name in names]
            for shock, name in wanted:
                with contextlib.suppress(KeyError):
                    share = shares.sel(source=shock, aggregate=name)
                    title = f"the {shock} shock's share of {name} (%)"
                    found.add(title, entry.marked_label, entry.attrs["settings"], share, 100)
    yield found


def _model_settings(subject: Subject, entry: Entry) -> Mapping[str, Any]:
    model = subject.entry(subject.store.model_of(entry.id) or entry.id)
    return dict(model.attrs["settings"]) | {"forecast": json.dumps(entry.model["outlook"])}


def _of_forecasts(subject: Subject) -> Iterator[Headlines]:
    featured = f"{subject.record.get('baseline_label')}/{FORECAST}"
    entries = [entry for entry in subject.complete if entry.stage == FORECAST]
    every = [Outlook(subject, x) for x in sorted(entries, key=lambda x: x.label != featured)]
    if len(every) < 2:
        return
    lead, found = (
        every[0],
        Headlines("forecasts", "The last period's forecast, in each specification."),
    )
    for other in found.spread(every):
        for name in lead.series[:MOST_NUMBERS]:
            if lead.is_like(other, name) and len(other.periods) >= len(lead.periods):
                summary = other.summary(name, UNCONDITIONAL, lead.measure(name))
                last = summary.isel(time=len(lead.periods) - 1)
                settings = _model_settings(subject, other.entry)
                found.add(f"{lead.title(name)} in {lead.periods[-1]}", other.label, settings, last)
    yield found


def headlines_of(subject: Subject) -> list[Headlines]:
    """Those that two or more specifications have."""
    kinds = _of_uncertainty, _of_forecasts, _of_shares, _of_responses, _of_second_stages
    return [each for kind in kinds for each in kind(subject) if each.frames()]
