"""One variable of one run, selected for a chart."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import xarray as xr

from macrovol.analysis.report.subject import period_name
from macrovol.storage.errors import DamagedRun, StoreError
from macrovol.storage.run import SOLUTION
from macrovol.storage.selection import as_periods
from macrovol.storage.summaries import SAMPLE, summarize

ACROSS = ("time", "origin", "horizon")


class Source(Protocol):
    """A stored run, or a fit."""

    attrs: dict[str, Any]

    def select(self, variable: str, /, **labels: Any) -> xr.DataArray: ...

    def group(self, name: str) -> xr.Dataset: ...


def across(values: xr.DataArray | xr.Dataset) -> str | None:
    """The dimension along which it is a path, if it is one."""
    return next((dim for dim in ACROSS if values.sizes.get(dim, 0) > 1), None)


def panel_sizes(values: xr.DataArray | xr.Dataset) -> dict[str, int]:
    """The dimensions that take a panel, or a row, for each of their labels."""
    return {str(k): n for k, n in values.sizes.items() if k not in (*SAMPLE, across(values))}


def selected(source: Source, variable: str, labels: Mapping[str, Any]) -> xr.DataArray:
    """Its draws, or else its posterior mean if the run keeps only that."""
    try:
        return source.select(variable, **labels)
    except DamagedRun:
        raise
    except StoreError:
        try:
            source.select(f"{variable}_mean")
        except StoreError:
            pass
        else:
            return source.select(f"{variable}_mean", **labels)
        raise


@dataclass(frozen=True, eq=False)
class Plotted:
    """No draw is read until `summary` is."""

    source: Source
    values: xr.DataArray

    @property
    def has_draws(self) -> bool:
        return "draw" in self.values.dims

    @property
    def count(self) -> int:
        """Of panels, or of rows."""
        return math.prod(panel_sizes(self.values).values())

    @property
    def converged(self) -> bool:
        return bool(self.values.attrs["converged"])

    @property
    def unit(self) -> str:
        if self.source.attrs.get("stage") == SOLUTION:  # whose data are one year's accounts
            return "quarter"
        return period_name(as_periods(self.source.group("observed_data").indexes["time"]))

    @cached_property
    def summary(self) -> xr.Dataset:
        """Values that have no draws stand as the median, with no bands."""
        if self.has_draws:
            return summarize(self.values)
        values = self.values.compute()
        return xr.Dataset(
            {"q50": values} | dict.fromkeys(["q5", "q16", "q84", "q95"], values * math.nan)
        )

    @cached_property
    def past(self) -> xr.DataArray | None:
        """What leads up to a whole forecast."""
        name = str(self.values.name)
        if name.endswith("forecasts") and across(self.values):
            with contextlib.suppress(StoreError):
                past = self.source.select(name.replace("forecasts", "history")).compute()
                whole = self.source.select(name)
                if whole["time"][0] == self.values["time"][0]:
                    return past.isel(time=slice(-max(2 * whole.sizes["time"], 12), None))
        return None
