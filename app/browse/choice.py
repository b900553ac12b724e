"""What the address of a chart asks for: runs, a variable and labels. It reads no draws."""

import contextlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self
from urllib.parse import urlencode

import xarray as xr
from starlette.datastructures import QueryParams

from macrovol.analysis.plotted import Plotted, panel_sizes, selected
from macrovol.analysis.recessions import Calendar, calendar_of
from macrovol.analysis.variable_chart import MOST_RUNS, room
from macrovol.browse.guard import TOKEN
from macrovol.storage.errors import StoreError
from macrovol.storage.lookup import BY_SHOCK, IDENTIFIED, ModelRun, has_result
from macrovol.storage.run import SUMMARY_GROUPS
from macrovol.storage.store import Store
from macrovol.storage.summaries import SAMPLE

MOST_ROWS = 100_000
MOST_VALUES = 25_000_000  # the draws of all the selected elements, in all the runs
MOST_SCANNED = 250_000_000  # in the chunks that hold them
OWN_KEYS, DIMENSION = ("run", "variable", "layout", TOKEN), "sel."
# What a run's first chart shows.
LEADING = ("uncertainty", "forecasts", "responses", "changes", "crps_ratio", "crps")
USUAL_PANELS = 12


class TooLarge(StoreError):
    """Refused from the arrays' shapes alone."""


def key_of(dim: str) -> str:
    """A dimension's key in an address, where its own name may be taken."""
    return DIMENSION * (dim in OWN_KEYS) + dim


def variables_of(run: ModelRun) -> dict[str, list[str]]:
    """Those that hold numbers, by heading, with those of the runs computed from this one."""
    every = run, *run.later
    drawn = list(dict.fromkeys(name for each in every for name in each.results))
    means = (
        str(name).removesuffix("_mean")
        for each in every
        if "moments" in each.groups
        for name in each.group("moments").data_vars
        if str(name).endswith("_mean")
    )
    found = (
        str(name)
        for each in every
        for group in SUMMARY_GROUPS
        if group in each.groups and group not in ("moments", "diagnostics")
        for name, values in each.group(group).data_vars.items()
        if values.dtype.kind in "iufb"
    )
    groups = {"Draws": drawn, "Means": sorted(set(means) - set(drawn))}
    groups |= {"Findings": sorted(set(found) - set(drawn)), "Data": ["y"]}
    for own in (each for each in run.later if each.attrs["stage"] == IDENTIFIED):
        lacking = {name for name in BY_SHOCK if not has_result(own, name)}  # it alone answers
        groups = {key: [x for x in names if x not in lacking] for key, names in groups.items()}
    return {heading: names for heading, names in groups.items() if names}


@dataclass(frozen=True, eq=False)
class Choice:
    store: Store
    runs: dict[str, ModelRun]  # by the names that the address gives them
    variable: str
    labels: dict[str, list[str]]

    @classmethod
    def of(cls, store: Store, query: QueryParams) -> Self:
        names = list(dict.fromkeys(filter(None, map(str.strip, query.getlist("run")))))
        if not names:
            raise StoreError("The address names no run. Add one, as in run=demo.")
        if len(names) > MOST_RUNS:
            raise TooLarge(f"The address names {len(names)} runs, and the limit is {MOST_RUNS}.")
        runs = {name: store[name] for name in names}
        if not (variable := query.get("variable")):
            known = next(iter(variables_of(runs[names[0]]).values()))
            variable = next((name for name in LEADING if name in known), known[0])
        given = {
            key: list(filter(None, query.getlist(key))) for key in query if key not in OWN_KEYS
        }
        return cls(
            store, runs, variable, {key.removeprefix(DIMENSION): x for key, x in given.items() if x}
        )

    @property
    def lead(self) -> ModelRun:
        return next(iter(self.runs.values()))

    @property
    def selection(self) -> dict[str, Any]:
        """As `select` takes it: one label drops its dimension."""
        return {dim: each if len(each) > 1 else each[0] for dim, each in self.labels.items()}

    @property
    def query(self) -> str:
        pairs = {"run": list(self.runs), "variable": self.variable}
        pairs |= {key_of(dim): each for dim, each in self.labels.items()}
        return urlencode(pairs, doseq=True, safe="/@:")

    @cached_property
    def whole(self) -> xr.DataArray:
        """The first run's variable, at all its labels."""
        return selected(self.lead, self.variable, {})

    @cached_property
    def plotted(self) -> dict[str, Plotted]:
        found = {}
        for name, run in self.runs.items():
            try:
                found[name] = Plotted(run, selected(run, self.variable, self.selection))
            except StoreError as error:
                raise type(error)(f'In "{name}": {error}') from None
        return found

    @property
    def recessions(self) -> Calendar:
        """As the first run's study shades them."""
        named, choice = next(iter(self.runs)).partition("/")[0], "auto"
        with contextlib.suppress(StoreError):
            own = (
                named
                if self.store.is_study(named)
                else next(reversed(self.lead.attrs["studies"]), "")
            )
            choice = self.store.study(own).get("report", {}).get("recessions", choice)
        model = self.store.model_of(self.lead.id) or self.lead.id
        return calendar_of(self.store.run(model).attrs, choice)

    def narrowed(self) -> Self:
        """With few enough labels for a first chart."""
        sizes, labels = panel_sizes(self.whole), {}
        most = min(USUAL_PANELS, room(Plotted(self.lead, self.whole), len(self.runs)))
        for dim in sorted(sizes, key="series".__eq__):
            if (count := math.prod(sizes.values())) > most:
                sizes[dim] = (
                    max(1, most * sizes[dim] // count) if dim == "series" or len(sizes) == 1 else 1
                )
                labels[dim] = list(map(str, self.whole[dim].values[: sizes[dim]]))
        return replace(self, labels=labels)

    def require_small(self) -> None:
        rows = values = scanned = 0
        for each in self.plotted.values():
            chosen, whole = each.values, selected(each.source, self.variable, {})
            dims = [dim for dim in whole.dims if dim not in SAMPLE]
            rows += math.prod(chosen.sizes.get(dim, 1) for dim in dims)
            values += chosen.size
            # A chunk is cut along the first of these alone, and spans all the others.
            share = chosen.sizes.get(dims[0], 1) / whole.sizes[dims[0]] if dims else 1
            scanned += int(share * whole.size)
        for count, most, what in (
            (rows, MOST_ROWS, "has {:,} rows"),
            (values, MOST_VALUES, "has {:,} drawn values"),
            (scanned, MOST_SCANNED, "lies among {:,} stored values"),
        ):
            if count > most:
                raise TooLarge(
                    f"This selection {what.format(count)}, and the limit is {most:,}. Choose fewer "
                    "runs, dates, horizons or labels, or use: macrovol query"
                )
