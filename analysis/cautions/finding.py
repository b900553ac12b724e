"""What a check is given and what it finds, and how that is put to the user."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.models.levels import in_levels
from macrovol.models.protocol import Array, Assumptions, labels_of
from macrovol.storage.selection import as_periods

MOST_NAMED = 5


@dataclass(frozen=True)
class Case:
    """A panel, with what its model expects of it."""

    data: xr.Dataset
    expects: Assumptions

    @cached_property
    def y(self) -> Array:
        return np.asarray(self.data["y"].values, dtype=float)

    @cached_property
    def series(self) -> list[str]:
        return labels_of(self.data, "series")

    @cached_property
    def periods(self) -> pd.PeriodIndex:
        return as_periods(self.data.indexes["time"])

    @cached_property
    def levels(self) -> Array:
        return in_levels(self.data)

    @cached_property
    def dummies(self) -> Array:
        return np.asarray(pd.DataFrame(self.y).nunique() <= 2)

    @property
    def year(self) -> int:
        return {"Y": 1, "Q": 4, "M": 12}[self.periods.freqstr[0]]

    def names(self, places: Iterable[int]) -> list[str]:
        return [self.series[place] for place in places]

    def remedy(self, check: str) -> dict[str, Any]:
        return dict(self.expects.remedies.get(check, {}))


@dataclass(frozen=True)
class Finding:
    """`text` says what was found and what it does to the results.

    `remedy` is a change to the study that mends it, and `otherwise` a sentence on other ways. A
    `fatal` finding leaves the model with no posterior to sample.
    """

    check: str
    text: str
    series: Sequence[str]
    remedy: Mapping[str, Any] = field(default_factory=dict)
    otherwise: str = ""
    dates: Sequence[str] = ()
    fatal: bool = False

    def caution(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """As a run stores it. `settings` are the run's sections, which the remedy must fit."""
        remedy = _in_study(self.remedy, settings)
        changes = [f"{key} = {json.dumps(v, ensure_ascii=False)}" for key, v in remedy.items()]
        advice = [f"Set {listed(changes)}." if changes else "", self.otherwise]
        return {
            "check": self.check,
            "message": " ".join(filter(None, [self.text, *advice])),
            "series": list(self.series),
            "dates": list(self.dates),
            "remedy": remedy,
        }


def _in_study(remedy: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Keep what the study excludes already, and give a second stage the keys of `[var]`."""
    var, changes = settings.get("var"), {}
    for key, value in remedy.items():
        section, name = key.split(".")
        if name == "exclude" and var:
            kept = [each for each in settings["series"] if each not in value]
            key, value = f"var.sizes.{var['size']}", kept
        elif name == "exclude":
            value = [*settings.get("data", {}).get("exclude", ()), *value]
        elif var:
            key = f"var.{name}" if section == "model" else f"var.samples.{var['sample']}.{name}"
        changes[key] = value
    return changes


def listed(items: Iterable[str], most: int = MOST_NAMED) -> str:
    """As "a, b and c", or "a, b and 7 more"."""
    words = list(items)
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def quoted(names: Iterable[str]) -> str:
    return listed(f'"{name}"' for name in names)


def with_figures(names: Sequence[str], figures: Iterable[float], pattern: str) -> str:
    return listed(f'"{name}" ({x:{pattern}})' for name, x in zip(names, figures, strict=True))
