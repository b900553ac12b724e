"""The cells that a VAR has drawn, in the series' own units."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.models.effects import Effects
from macrovol.models.gaps import Gaps
from macrovol.models.protocol import Array, Draw, Output, labels_of
from macrovol.models.structural.forecasts.measures import MEASURES, Measures
from macrovol.models.structural.settings import AdaptedSettings

CELL, STEM = ("time", "series"), "nowcasts"
OUTPUTS = {
    **{
        prefix + STEM: Output(CELL, f"the value, observed or drawn, {meaning}", checked=False)
        for prefix, meaning in MEASURES.values()
    },
    "filled": Output(CELL, "the series in every row, such as GDP by month", checked=False),
}


class Nowcast(Effects):
    """Of the series that have gaps, from the first gap to the end of the sample."""

    outputs = OUTPUTS

    def __init__(self, settings: AdaptedSettings, data: xr.Dataset) -> None:
        self.gaps, series = Gaps(data), labels_of(data, "series")
        self.reads, self.places = self.gaps.reads, np.unique(self.gaps.series)
        time, names = data["time"].values[self.gaps.rows[0] :], [series[i] for i in self.places]
        rates = [name for name in settings.cumulated(series) if name in names]
        self.measures = Measures(data.isel(series=self.places), rates, len(time), 0)
        self.rows, self.coords = slice(-len(time), None), {"time": time, "series": names}
        self.draw_seconds = 2e-4 * len(names)

    def compute(self, rng: Generator, draws: Sequence[Draw], number: int) -> Mapping[str, Array]:
        path = self.gaps.completed(draws[number])[self.measures.first :, self.places]
        return self.measures(path, STEM, self.rows) | {"filled": self.measures.own(path[self.rows])}
