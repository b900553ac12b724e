"""The data that a stored run was estimated on."""

import pandas as pd

from macrovol.storage.run import Run
from macrovol.storage.selection import as_periods


def inputs_of(run: Run) -> pd.DataFrame:
    """The series by period, after their transformations and before any standardisation."""
    constants, y = run.group("constant_data"), run.group("observed_data")["y"]
    frame = (y * constants.get("scale", 1) + constants.get("center", 0)).to_pandas()
    return frame.set_axis(as_periods(frame.index))
