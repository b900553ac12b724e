"""Look up the series, periods and outside series that a scheme names."""

import difflib
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from macrovol.models.gaps import Gaps
from macrovol.models.protocol import Array, ModelError, labels_of

FEWEST_DATES = 10  # on which an outside series is known


def place_of(key: str, name: str, known: Sequence[str], what: str) -> int:
    """`key` is the setting under `[identify]` that names it."""
    if name in known:
        return known.index(name)
    close = difflib.get_close_matches(name, known, n=1)
    advice = f'Did you mean "{close[0]}"?' if close else f"Choose from: {', '.join(known)}."
    raise ModelError(f'identify.{key} names "{name}", which is not among the {what}. {advice}')


class Names:
    """Of one VAR. Periods count from the first after the initial lags.

    Gaps are drawn with no regard to outside series, which would dilute a covariance with them. So
    those count only in periods whose residuals rest on observed values alone.
    """

    def __init__(self, data: xr.Dataset, initial: int) -> None:
        self.all_series, self.periods = labels_of(data, "series"), data.indexes["time"].to_period()
        self.periods = self.periods[initial:]
        self.all_outside = labels_of(data, "outside_series") if "outside" in data else []
        self._outside = data["outside"].values[initial:] if "outside" in data else np.empty((0, 0))
        self._is_observed = ~sliding_window_view(Gaps(data).missing.any(axis=1), initial + 1).any(1)

    def series(self, key: str, name: str) -> int:
        return place_of(key, name, self.all_series, "VAR's series")

    def outside(self, key: str, name: str) -> int:
        place = place_of(key, name, self.all_outside, "outside series")
        dates, values = self.known(place)
        if len(dates) < FEWEST_DATES <= np.isfinite(self._outside[:, place]).sum():
            raise ModelError(
                f'identify.{key} names "{name}", which counts only where every series and its '
                f"lags are observed. That leaves {len(dates)} periods, and it needs "
                f"{FEWEST_DATES}. Drop the series that have gaps or a lower frequency, or set "
                "data.frequency to the lowest."
            )
        if len(dates) < FEWEST_DATES or not np.ptp(values):
            problem = f"has {len(dates)} values" if len(dates) < FEWEST_DATES else "is constant"
            raise ModelError(
                f'identify.{key} names "{name}", which {problem} from {self.periods[0]} to '
                f"{self.periods[-1]}. It needs {FEWEST_DATES} that are not all alike: check the "
                "dates of identify.outside."
            )
        return place

    def known(self, outside: int) -> tuple[Array, Array]:
        """The periods in which an outside series has a value, and those values."""
        dates = np.flatnonzero(np.isfinite(self._outside[:, outside]) & self._is_observed)
        return dates, self._outside[dates, outside].astype(float)

    def _period(self, key: str, text: str, end: str) -> int:
        try:
            period = pd.Period(text)
        except ValueError:
            period = pd.NaT
        if period is pd.NaT:
            raise ModelError(
                f'identify.{key} has "{text}". Write periods as "2007Q4" or "2007-12".'
            )
        if (period := period.asfreq(self.periods.freq, end)) not in self.periods:
            raise ModelError(
                f'identify.{key} has "{text}", but after its initial lags the sample runs from '
                f"{self.periods[0]} to {self.periods[-1]}. Choose a period between them, or "
                "widen the sample."
            )
        return int(self.periods.get_loc(period))

    def window(self, key: str, first: str, last: str) -> range:
        """A month stands for the quarter that holds it, and a year for all of its periods."""
        window = range(self._period(key, first, "start"), self._period(key, last, "end") + 1)
        if not window:
            raise ModelError(f'identify.{key} runs back from "{first}" to "{last}". Swap the two.')
        return window
