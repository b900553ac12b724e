"""A response in words: its units, the size of its shock, and what it rests on."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import xarray as xr

from macrovol.analysis.report.blocks import counted, figure_text
from macrovol.analysis.report.subject import period_name
from macrovol.analysis.report.vars import Var

GROWTH = ("log-growth", "growth", "yoy-log-growth")
ACCELERATION = ("log-growth-difference", "growth-difference")
OWN_UNITS = "of its own units"


class Unit(NamedTuple):
    name: str
    factor: float = 1.0  # from the stored numbers

    def text(self, value: Any, pattern: str = ".2f") -> str:
        number = figure_text(self.factor * float(value), pattern)
        return number + (self.name if self.name == "%" else f" {self.name}")


def _block(data: Mapping[str, Any], series: str) -> Mapping[str, Any]:
    """The settings that brought a series in. A block that names none takes the rest."""
    blocks = data.get("series", ())
    named = (x for x in blocks if series in ([x["name"]] if "name" in x else x.get("names", ())))
    rest = (x for x in blocks if "names" not in x and "name" not in x)
    return next(named, None) or next(rest, None) or {}


def unit_of(var: Var, series: str, variable: str) -> Unit:
    """Of a series' responses. Only a logarithm or a growth rate tells its own."""
    if var.is_standardized:
        return Unit("of its standard deviation")
    if stated := var.subject.record.get("report", {}).get("units", {}).get(series):
        return Unit(stated)
    constants = var.subject.run(var.structural or var.entry).group("constant_data")
    is_known = "transform" in constants and series in constants["series"].values
    transform = constants["transform"].sel(series=series).item() if is_known else "level"
    scale = _block(var.entry.attrs["settings"].get("data", {}), series).get("scale", 1)
    is_level = variable == "level_responses"
    if scale and (transform == "log" or (is_level and transform in (*GROWTH, *ACCELERATION))):
        return Unit("%", 100 / scale)
    if scale in (1, 100) and transform in GROWTH:
        return Unit("percentage points of growth", 100 / scale)
    return Unit(OWN_UNITS)


@dataclass(frozen=True)
class Peak:
    """A series' response to a shock, at the horizon where its median is furthest from zero."""

    var: Var
    variable: str
    shock: str
    series: str

    @cached_property
    def _responses(self) -> xr.Dataset:
        summary = self.var.summary(self.variable)
        assert summary
        return summary.sel(shock=self.shock)

    @cached_property
    def top(self) -> xr.Dataset:
        path = self._responses.sel(series=self.series)
        return path.isel(horizon=int(abs(path["q50"]).values.argmax()))

    @cached_property
    def unit(self) -> Unit:
        return unit_of(self.var, self.series, self.variable)

    @property
    def when(self) -> str:
        horizon = int(self.top["horizon"])
        return (
            f"after {counted(horizon, period_name(self.var.periods))}" if horizon else "on impact"
        )

    @property
    def digits(self) -> str:
        width = abs(self.unit.factor) * float(self.top["q84"] - self.top["q16"])
        return ".2f" if width >= 0.05 else ".2g"

    def band(self, summary: xr.Dataset) -> str:
        ends = sorted(self.unit.factor * float(summary[key]) for key in ("q16", "q84"))
        return " to ".join(figure_text(end, self.digits) for end in ends)

    def size(self, shocked: str | None) -> str:
        """The shock's, as what it does on impact to a series that it is known by."""
        if shocked not in self._responses["series"].values:
            return ""
        impact = float(self._responses["q50"].sel(series=shocked)[0])
        unit = unit_of(self.var, str(shocked), self.variable)
        amount = unit.text(impact, ".2f" if abs(unit.factor * impact) >= 0.1 else ".2g")
        if self.var.entry.stage == "var" and unit.name == OWN_UNITS:  # uncertainty has none
            amount = amount.removesuffix(f" {OWN_UNITS}")
        return f", which moves {'it' if shocked == self.shock else shocked} by {amount} on impact,"

    def sentence(self, shock: str, shocked: str | None) -> str:
        """`shock` is what to call it. It ends with no full stop."""
        top = self.top
        doubt = ", which includes zero" * bool(top["q16"] < 0 < top["q84"])
        return (
            f"A one-standard-deviation {shock}{self.size(shocked)} changes {self.series} most "
            f"{self.when}: by {self.unit.text(top['q50'], self.digits)} (68% band "
            f"{self.band(top)}{doubt})"
        )


def standing(var: Var) -> str:
    """What a finding must add of its run's verdict and cautions."""
    if not var.converged:
        return " Its run did not converge."
    runs = filter(None, (var.entry, var.structural))
    checks = dict.fromkeys(x["check"] for each in runs for x in each.attrs.get("cautions") or ())
    return f" Its run has a caution: {', '.join(checks).replace('-', ' ')}." * bool(checks)
