"""A study's VARs, gathered into families that differ only in the shock and the method."""

import json
from dataclasses import dataclass, field

import pandas as pd
import xarray as xr

from macrovol.analysis.inputs import is_standardized
from macrovol.analysis.report.blocks import counted
from macrovol.analysis.report.subject import Entry, Subject, span
from macrovol.models.bvar.settings import BvarSettings

PLUG_IN, PER_DRAW = "median", "draws"
USUAL_CROSS_TIGHTNESS = BvarSettings().cross_tightness
SPECIFICATION = (
    *("lags", "tightness", "own_lag", "horizon"),
    *("prior", "cross_tightness", "order", "measure"),
)


@dataclass(frozen=True)
class Traced:
    """One shock in one VAR: summaries over (horizon, series)."""

    responses: xr.Dataset
    shares: xr.Dataset


@dataclass
class Family:
    system: str  # the variables and the specification, in words: all but the sample
    periods: pd.PeriodIndex
    variables: list[str]  # those that every member has, less uncertainty itself
    converged: bool
    standardized: bool
    shocks: dict[str, dict[str, Traced]] = field(default_factory=dict)  # by shock, then by method

    @property
    def title(self) -> str:
        units = ", in standard deviations of each variable" * self.standardized
        return f"{self.system}, {span(self.periods)}{units}"


def _key(entry: Entry) -> tuple[object, ...]:
    settings = entry.attrs["settings"]
    if "var" not in settings:
        return (entry.id,)
    var, model = settings["var"], settings["model"]
    data = json.dumps([settings["data"], entry.attrs["file_hashes"], var["size"], var["sample"]])
    return (entry.attrs["parent"]["id"], data, json.dumps([*map(model.get, SPECIFICATION)]))


def group_vars(subject: Subject) -> list[list[Entry]]:
    """The members of each family. Those of the featured run come first."""
    groups: dict[tuple[object, ...], list[Entry]] = {}
    for entry in subject.having("responses"):
        if entry.model["kind"] == "bvar":
            groups.setdefault(_key(entry), []).append(entry)
    lead = subject.lead.id if subject.lead else None
    return [groups[key] for key in sorted(groups, key=lambda key: key[0] != lead)]


def _method(entry: Entry) -> str:
    return str(entry.model.get("uncertainty", PLUG_IN))


def _system(subject: Subject, entry: Entry) -> str:
    settings = entry.attrs["settings"]
    if "var" not in settings:
        return f"run {entry.label}"
    model, size = settings["model"], settings["var"]["size"]
    words = "VAR" if size == "all" else f"{size} VAR"
    words += f" with {counted(model['lags'], 'lag')}"
    words += f" and tightness {model['tightness']:g}"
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
        words += f" on {next((e.label for e in subject.entries if e.id == parent), parent)}"
    return words


def load_family(subject: Subject, members: list[Entry]) -> Family:
    first = members[0]
    series = list(subject.summary(first, "responses")["series"].values)
    appended = len(first.model.get("components", ()))
    parents = {(entry.attrs["parent"] or {}).get("id") for entry in members}
    family = Family(
        system=_system(subject, first),
        periods=subject.sample(first),
        variables=series[: len(series) - appended],
        converged=all(e.converged for e in subject.entries if e in members or e.id in parents),
        standardized=is_standardized(subject.run(first)),
    )
    for entry in members:
        responses, shares = (subject.summary(entry, v) for v in ("responses", "variance_shares"))
        for at, shock in enumerate(responses["shock"].values):
            traced = Traced(responses.isel(shock=at), shares.isel(shock=at))
            family.shocks.setdefault(shock, {})[_method(entry)] = traced
    for shock, methods in family.shocks.items():
        family.shocks[shock] = {key: methods[key] for key in (PLUG_IN, PER_DRAW) if key in methods}
    return family
