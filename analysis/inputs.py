"""The data that a stored run was estimated on."""

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.storage.lookup import LATER, SCORED
from macrovol.storage.run import Run
from macrovol.storage.selection import as_periods

UNITLESS = ("center", "scale", "transform", "group", "variance_shares")


def scale_of(run: Run) -> xr.DataArray | float:
    """What takes a size in the model's units to the series' own."""
    return run.group("constant_data").get("scale", 1.0)


def is_standardized(run: Run) -> bool:
    """Whether the run's results are in standard deviations of its series. Effects never are."""
    if run.attrs["stage"] == "var":  # which stores no scale
        return bool(run.attrs["settings"]["data"].get("standardize"))
    return run.attrs["stage"] not in (*LATER, *SCORED) and bool(np.any(scale_of(run) != 1))


def in_standard_deviations(run: Run, variable: str, result: xr.DataArray | xr.Dataset) -> bool:
    """Whether a result that has units has them from the run's standardised series."""
    by_series = {"series", "aggregate", "sector_series"}.intersection(result.coords)
    return bool(by_series) and variable not in UNITLESS and is_standardized(run)


def inputs_of(run: Run) -> pd.DataFrame:
    """The series by period, after their transformations and before any standardisation."""
    constants, y = run.group("constant_data"), run.group("observed_data")["y"]
    frame = (y * scale_of(run) + constants.get("center", 0)).to_pandas()
    return frame.set_axis(as_periods(frame.index))
