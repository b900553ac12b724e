"""A forecast run, as the report's sections read it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.analysis.report import paging
from macrovol.analysis.report.subject import Entry, Subject
from macrovol.models.structural.forecasts.measures import MEASURES
from macrovol.storage.lookup import FORECAST
from macrovol.storage.run import OUTLOOK

MOST_COLUMNS = 4
PAST_YEARS = 3
UNITS = {"series": "", "level": "", "yearly-growth": ", % on a year before"}


@dataclass(eq=False)
class Outlook:
    subject: Subject
    entry: Entry

    @cached_property
    def found(self) -> xr.Dataset:
        return self.subject.run(self.entry).group(OUTLOOK).load()

    @property
    def label(self) -> str:
        return self.entry.marked_label.replace(f"/{FORECAST}", "")

    @cached_property
    def series(self) -> list[str]:
        every = [str(name) for name in self.found["series"].values]
        return paging.chosen(self.subject, "series", every) or every

    @property
    def scenarios(self) -> list[str]:
        return [str(name) for name in self.found["scenario"].values[1:]]

    @cached_property
    def periods(self) -> pd.PeriodIndex:
        ahead = self.subject.run(self.entry).posterior.indexes["time"]
        return ahead.to_period(self.subject.sample(self.entry).freq)

    def measure(self, series: str) -> str:
        levels = self.subject.record.get("report", {}).get("levels")
        if levels or self.entry.model["of"]["kind"] == "hcsv":
            return "level"
        return (
            "series"
            if levels is False
            else str(self.found["usual_measure"].sel(series=series).item())
        )

    def title(self, series: str) -> str:
        is_uncertainty = self.entry.model["of"]["kind"] == "hcsv"
        return series + " uncertainty" * is_uncertainty + UNITS[self.measure(series)]

    def summary(self, series: str, scenario: str, measure: str | None = None) -> xr.Dataset:
        variable = MEASURES[measure or self.measure(series)][0] + "forecasts"
        return self.subject.summary(self.entry, variable).sel(series=series, scenario=scenario)

    def is_like(self, other: "Outlook", series: str) -> bool:
        """Whether the other's forecast of a series starts when this one does, in the same units."""
        if series not in other.series or other.periods[0] != self.periods[0]:
            return False
        if self.measure(series) == "level":
            return True
        name = MEASURES[self.measure(series)][0] + "history"
        ours, theirs = (each.found[name].sel(series=series).to_series() for each in (self, other))
        return bool((ours - theirs).abs().median() <= 0.05 * ours.abs().median())

    def past(self, series: str) -> pd.Series:
        past = (
            self.found[MEASURES[self.measure(series)][0] + "history"].sel(series=series).to_series()
        )
        recent = past.index > past.index[-1] - pd.DateOffset(years=PAST_YEARS)
        return past.iloc[-max(recent.sum(), len(self.periods), 6) :]


def few_periods(periods: pd.PeriodIndex) -> list[int]:
    """A few periods, which end quarters where they can, so that every series has a value."""
    places = np.arange(len(periods))
    if periods.freqstr[0] == "M" and len(periods) > MOST_COLUMNS:
        places = places[periods.month % 3 == 0]
    if len(places) > MOST_COLUMNS:  # the first, and a quarter, a half and all of the way
        places = places[[0, *(math.ceil(len(places) / part) - 1 for part in (4, 2, 1))]]
    return [int(place) for place in places]


def featured_first(subject: Subject, stage: str) -> list[Entry]:
    featured = f"{subject.record.get('baseline_label')}/{stage}"
    entries = (entry for entry in subject.complete if entry.stage == stage)
    return sorted(entries, key=lambda entry: entry.label != featured)
