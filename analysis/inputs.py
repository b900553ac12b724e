"""The data that a stored run was estimated on."""

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.storage.lookup import LATER
from macrovol.storage.run import Run
from macrovol.storage.selection import as_periods


def scale_of(run: Run) -> xr.DataArray | float:
    """What takes a size in the model's units to the series' own."""
    return run.group("constant_data").get("scale", 1.0)


def is_standardized(run: Run) -> bool:
    """Whether the run's results are in standard deviations of its series. Effects never are."""
    if run.attrs["stage"] == "var":  # which stores no scale
        return bool(run.attrs["settings"]["data"].get("standardize"))
    return run.attrs["stage"] not in LATER and bool(np.any(scale_of(run) != 1))


def inputs_of(run: Run) -> pd.DataFrame:
    """The series by period, after their transformations and before any standardisation."""
    constants, y = run.group("constant_data"), run.group("observed_data")["y"]
    frame = (y * scale_of(run) + constants.get("center", 0)).to_pandas()
    return frame.set_axis(as_periods(frame.index))
