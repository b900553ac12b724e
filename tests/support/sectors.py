"""Small panels of aggregates and sectors, simulated without the package's own simulator."""

import numpy as np
import pandas as pd
import xarray as xr

VARIABLES = ("price", "quantity", "production")
DEMAND = {"aggregate": "output", "index": "exposure", "signs": {"price": "+", "quantity": "+"}}
SUPPLY = {"aggregate": "inflation"}


def sector_panel(sizes=(2, 1, 2, 2, 3, 2, 2), periods=60, instrument=False, seed=0):
    """The panel and its two true shocks. The first moves a sector by the root of its exposure."""
    rng = np.random.default_rng(seed)
    exposure, sectors = rng.uniform(size=len(sizes)), [f"s{i}" for i in range(len(sizes))]
    rows = [("output", "aggregate", 1.0, 0.0), ("inflation", "aggregate", 0.0, 1.0)]
    for sector, size, share in zip(sectors, sizes, exposure, strict=True):
        rows += [
            (f"{v} {sector}", sector, share**0.5, rng.normal(0, 0.6)) for v in VARIABLES[:size]
        ]
    series, groups, *impacts = zip(
        *rows, *[("proxy", "instrument", 0, 1)] * instrument, strict=True
    )
    shocks = rng.normal(size=(periods, 2))
    y = shocks @ np.array(impacts) + 0.5 * rng.normal(size=(periods, len(series)))
    for t in range(1, periods):
        y[t, : len(rows)] += 0.5 * y[t - 1, : len(rows)] + 0.1 * y[t - 1, 0]
    data = xr.Dataset(
        {
            "y": (("time", "series"), y),
            "group": ("series", list(groups)),
            "sector_indexes": (("sector", "index"), exposure[:, None]),
        },
        {
            "time": pd.date_range("1990-01-01", periods=periods, freq="QS"),
            "series": list(series),
            "sector": sectors,
            "index": ["exposure"],
        },
        {"frequency": "quarterly"},
    )
    return data, shocks
