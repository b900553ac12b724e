"""Counterfactual recessions: what moved each aggregate's level between a peak and a trough."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.models.hivar.settings import HivarSettings
from macrovol.models.periods import period_of
from macrovol.models.protocol import Array, ModelError, values_of
from macrovol.models.units import Units


class Episodes:
    """`data` holds the aggregates. `spans` are the shocks' periods after a peak, to its trough."""

    def __init__(self, settings: HivarSettings, data: xr.Dataset, initial: int) -> None:
        self.units = Units(data, settings.growth_rates)
        self.labels: list[str] = []
        self.spans: list[slice] = []
        self.changes: list[Array] = []
        self.notes: list[str] = []
        time = data.indexes["time"]
        after_sample = time[-1] + pd.DateOffset(months=round((time[-1] - time[-2]).days / 30.4))
        for peak, trough in dict.fromkeys(settings.episodes):
            dates = [period_of("episodes", text).start_time for text in (peak, trough)]
            first, last = time.searchsorted(dates, side="right") - 1
            if dates[0] < dates[1] and (first < initial - 1 or dates[1] >= after_sample):
                self.notes.append(f"The episode {peak} to {trough} is not within the sample.")
            elif first >= last:
                raise ModelError(
                    f"model.episodes has {peak} to {trough}. Give a peak, then a later trough."
                )
            else:
                self.labels.append(f"{peak}-{trough}")
                self.spans.append(slice(first + 1 - initial, last + 1 - initial))
                self.changes.append(self._change(data, first, last))

    def _change(self, data: xr.Dataset, peak: int, trough: int) -> Array:
        """In the level. NaN where the panel does not determine it."""
        units = self.units
        y = values_of(data, "y") * units.scale + units.center
        steps = np.where(units.differences == 0, np.diff(y, axis=0, prepend=np.nan), y)
        steps[:, units.differences > 1] = np.nan
        growth = values_of(data, "period_growth") if "period_growth" in data else np.nan
        return np.asarray(np.where(units.yearly, growth, steps)[peak + 1 : trough + 1].sum(axis=0))

    def decompose(self, paths: Sequence[Array]) -> Array:
        """(episode, aggregate, term), from each span's paths (time, aggregate, source).

        The terms are the change in the data, its forecast at the peak, and each source's part.
        """
        terms = []
        for change, path in zip(self.changes, paths, strict=True):
            parts = self.units.levels(path)[-1]
            terms.append(np.column_stack([change, change - parts.sum(axis=1), parts]))
        return np.array(terms)
