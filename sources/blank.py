"""A panel with a shape and no data, for experiments that simulate their own."""

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.sources import limits
from macrovol.sources.settings import BlankSettings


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
    time = pd.date_range("2000", periods=settings.periods, freq="MS", unit="ns")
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
    return panel
