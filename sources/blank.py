"""A panel with a shape and no data, for experiments that simulate their own."""

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.sources import limits
from macrovol.sources.errors import DataError
from macrovol.sources.panels.aggregates import Spacing, with_weights
from macrovol.sources.periods import parse_period
from macrovol.sources.settings import BlankSettings

FIRST_YEAR, LAST_YEAR = 1678, 2261  # of datetime64[ns]


def blank_panel(settings: BlankSettings) -> xr.Dataset:
    """Standardised noise, always the same. It gives initial lags, controls and priors' scales."""
    count = (
        settings.series + sum(settings.groups.values()) + settings.sectors * settings.sector_size
    )
    limits.check_panel_size(settings.periods, count, "data.blank")
    sizes = settings.groups | settings.numbered() or {"series": settings.series}
    rng = np.random.default_rng(0)

    def noise(columns: int) -> np.ndarray:
        values = rng.standard_normal((columns, settings.periods)).T
        return np.ascontiguousarray((values - values.mean(axis=0)) / values.std(axis=0))

    def labels(names: list[str]) -> np.ndarray:
        return np.array(names, dtype=object)

    names = [f"{group}.{k + 1}" for group, size in sizes.items() for k in range(size)]
    first = parse_period(settings.start).asfreq("M", "start")
    months = pd.period_range(first, periods=settings.periods)
    if months[0].year < FIRST_YEAR or months[-1].year > LAST_YEAR:
        raise DataError(
            f"data.blank runs from {months[0]} to {months[-1]}.\n"
            f"Choose a start and periods that stay within {FIRST_YEAR} to {LAST_YEAR}."
        )
    time = months.to_timestamp().as_unit("ns").to_numpy()
    panel = xr.Dataset(
        {"y": (("time", "series"), noise(len(names)))},
        {"time": time, "series": labels(names)},
        {"frequency": "monthly", "vintages": {}, "hashes": {}, "notes": []},
    )
    if not settings.series:
        panel["group"] = "series", labels([name.rpartition(".")[0] for name in names])
    if settings.controls:
        panel["controls"] = ("time", "control"), noise(settings.controls)
        panel.coords["control"] = labels([f"control.{k + 1}" for k in range(settings.controls)])
    if settings.gaps:
        panel["y"] = panel["y"].where(rng.random(panel["y"].shape) >= settings.gaps)
    if coarse := names[len(names) - min(settings.quarterly, len(names)) :]:
        panel["y"].values[np.ix_(months.month % 3 > 0, np.isin(names, coarse))] = np.nan
        panel = with_weights(panel, dict.fromkeys(coarse, Spacing.of(3, "log-growth", "mean")))
    if settings.gaps or coarse:
        panel["y"] = panel["y"] - panel["y"].mean("time")
    return panel
