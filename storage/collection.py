"""One variable across many runs."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from macrovol.storage.errors import DamagedRun, StoreError
from macrovol.storage.run import Run
from macrovol.storage.summaries import summarize


def across_runs(
    runs: Sequence[tuple[str, Run]],
    variable: str,
    quantiles: Sequence[float],
    labels: Mapping[str, Any],
) -> xr.Dataset:
    """Summaries along `run`, which holds the runs' labels, or their ids if labels repeat.

    A run that cannot answer, as when its sample lacks the date, is left out with a warning.
    """
    summaries, rows, refusals = [], [], []
    for label, run in runs:
        try:
            values = run.select(variable, **labels)
            if "draw" in values.dims:
                summaries.append(summarize(values, quantiles))
            else:  # moments and an experiment's scores come as they are
                summaries.append(values.to_dataset(name="value", promote_attrs=True))
        except DamagedRun:
            raise
        except StoreError as error:
            refusals.append((label, error))
            continue
        attrs = summaries[-1].attrs
        rows.append((label, run.id, run.attrs["vintage"] or "", run.status, attrs["converged"]))
    if not summaries:
        raise refusals[0][1] if refusals else StoreError("No run was chosen. Loosen the filter.")
    for label, refusal in refusals:
        warnings.warn(f'"{label}" is left out: {refusal}', stacklevel=3)

    table = pd.DataFrame(rows, columns=["label", "id", "vintage", "status", "converged"])
    names = table["label" if table["label"].is_unique else "id"].to_numpy(object)
    joined = xr.concat(
        summaries, "run", join="outer", coords="different", compat="equals", combine_attrs="drop"
    )
    # An outer join sorts labels, and the order of components or variables means something.
    order = {
        dim: list(dict.fromkeys(label for each in summaries for label in each[dim].values))
        for dim, index in joined.indexes.items()
        if index.dtype.kind not in "iufM" and all(dim in each.dims for each in summaries)
    }
    about = {key: ("run", table[key].to_numpy()) for key in table.columns.drop("label")}
    return joined.sel(order).assign_coords({"run": names, **about}).assign_attrs(variable=variable)
