"""The data that later runs read beside their model's: none of it is part of the model's id."""

import math

import xarray as xr

# Each with its value for a series that nothing changed.
BESIDE = {
    "center": 0.0,
    "scale": 1.0,
    "transform": "level",
    "multiplier": 1.0,
    **dict.fromkeys(["published", "outside", "exogenous_ahead"], math.nan),
}


def with_beside(data: xr.Dataset, planned: xr.Dataset) -> xr.Dataset:
    """The data as a VAR saw it, with whatever else the data that was planned with has.

    A second stage has more series than its plan.
    """
    data = data.drop_vars(BESIDE, errors="ignore")
    for name in filter(planned.__contains__, BESIDE):
        array = planned[name].astype(object) if name == "transform" else planned[name]
        if "series" in array.dims:
            series = data["series"].values.astype(object)
            array = array.reindex(series=series, fill_value=BESIDE[name])
        data[name] = array.drop_vars(["series", "regressor"], errors="ignore")
    return data
