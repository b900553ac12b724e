"""Exogenous regressors: a file's columns, or series that are taken out of the panel."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
import xarray as xr

from macrovol.sources.errors import DataError
from macrovol.sources.names import suggestion
from macrovol.sources.panels import checks
from macrovol.sources.panels.controls import at_frequency, fit_sample
from macrovol.sources.panels.prepare import Sample, prepare
from macrovol.sources.panels.selection import Selected
from macrovol.sources.periods import frequency_of, span
from macrovol.sources.tables.table import Table, check_distinct

NOUN = "exogenous regressor"


def set_apart(
    selected: list[Selected], names: str | Sequence[str]
) -> tuple[list[Selected], list[Selected]]:
    """The series that the model explains, and the named ones."""
    names = [names] if isinstance(names, str) else names
    labels = [str(each.values.name) for each in selected]
    for name in names:
        if name not in labels:
            raise DataError(
                f'data.exogenous names "{name}", which is not in the panel.\n'
                f"{suggestion(name, labels)}"
            )
    if not (rest := [each for each in selected if each.values.name not in names]):
        raise DataError("data.exogenous leaves no series to explain.\nName fewer.")
    return rest, [each for each in selected if each.values.name in names]


class Exogenous(NamedTuple):
    """In their own units, and for as long as they run: a forecast reads those after the sample."""

    values: pd.DataFrame
    origin: str

    @classmethod
    def of(
        cls, source: Table | list[Selected], sample: Sample, rows: pd.PeriodIndex
    ) -> "Exogenous":
        if isinstance(source, Table):
            return cls(at_frequency(source.checked_frame(), rows, source.origin), source.origin)
        own = Sample(sample.start, None, frequency_of(rows), sample.missing)
        own = own._replace(missing="keep") if own.missing == "trim" else own
        return cls(prepare(source, own).frame, source[0].origin)

    def fit(self, frame: pd.DataFrame, sample: Sample) -> tuple[pd.DataFrame, list[str]]:
        """The panel's rows that they cover, and a note on any that were cut."""
        check_distinct([*frame, *self.values], "The panel with data.exogenous")
        return fit_sample(frame, self.values, self.origin, not sample.start, not sample.end, NOUN)

    def moving_in(self, rows: pd.PeriodIndex) -> "Exogenous | None":
        values = self.values.loc[:, self.values.loc[rows].nunique() > 1]
        return self._replace(values=values) if values.size else None

    def added_to(self, panel: xr.Dataset, with_ahead: bool) -> xr.Dataset:
        rows = panel.indexes["time"].to_period()
        within, origins = self.values.loc[rows], dict.fromkeys(self.values, self.origin)
        checks.check_series(within, origins, "Remove it from data.exogenous.")
        panel = panel.assign(exogenous=(("time", "regressor"), within.to_numpy(float).copy("C")))
        if with_ahead:
            later = self.values.reindex(span(self.values.index)).loc[rows[-1] + 1 :]
            panel["exogenous_ahead"] = ("ahead", "regressor"), later.to_numpy(float)
        return panel.assign_coords(regressor=within.columns.to_numpy(dtype=object))
