"""How a study's estimates and inputs changed from one vintage to the next."""

from typing import Any

import numpy as np
import pandas as pd

from macrovol.analysis.inputs import inputs_of
from macrovol.storage.errors import StoreError
from macrovol.storage.run import Run
from macrovol.storage.selection import as_periods
from macrovol.storage.store import VINTAGES, Store

# The Monte Carlo error of a median over that of a mean, for a normal posterior.
MEDIAN_FACTOR = np.sqrt(np.pi / 2)
# Smaller changes, in standard deviations, are the rounding of a rebased index.
LEAST_REVISION = 0.01


def published_vintages(store: Store, study: str) -> list[str]:
    names = (store.study_folder(study) / VINTAGES).names()
    return [name.removesuffix(".json") for name in names]


def uncertainty_path(run: Run, component: str | None = None) -> pd.DataFrame:
    """A component's median, 90% band and the median's Monte Carlo error. By default the first."""
    component = component or str(run.posterior["component"].values[0])
    summary = run.summary("uncertainty", component=component).squeeze()
    ess = run.group("diagnostics")["log_uncertainty"].sel(statistic="ess_bulk")
    ess = ess.sel(component=summary["component"].item())
    columns = {
        "median": summary["q50"].values,
        "low": summary["q5"].values,
        "high": summary["q95"].values,
        "error": MEDIAN_FACTOR * summary["sd"].values / np.sqrt(ess.values),
    }
    return pd.DataFrame(columns, as_periods(summary.indexes["time"]))


def real_time_table(store: Store, study: str, component: str | None = None) -> pd.DataFrame:
    """Median uncertainty, with a row for each date and a column for each published vintage.

    Parameters
    ----------
    store
        From `open_store`.
    study
        The name of a study that `macrovol refresh` has published.
    component
        Of uncertainty. The default is the first.

    Examples
    --------
    >>> table = mv.real_time_table(mv.open_store(), "uncertainty-monitor")  # doctest: +SKIP
    """
    study = store.study(study)["name"] if study not in store.studies() else study
    if not (vintages := published_vintages(store, study)):
        raise StoreError(f'"{study}" has no published vintage. Make one with: macrovol refresh')
    paths = {v: uncertainty_path(store[f"{study}@{v}"], component)["median"] for v in vintages}
    table = pd.DataFrame({vintage: path.to_timestamp() for vintage, path in paths.items()})
    return table.sort_index().rename_axis(index="time", columns="vintage")


def revised_inputs(run: Run, earlier: Run) -> pd.DataFrame:
    """The series whose past values changed, with the largest change first."""
    now, before = inputs_of(run).align(inputs_of(earlier), join="inner")
    changes = ((now - before) / before.std()).abs()
    rows: list[tuple[Any, ...]] = []
    for name, change in changes.items():
        if len(revised := change[change > LEAST_REVISION]):
            rows.append(
                (name, len(revised), str(revised.index[0]), str(revised.idxmax()), revised.max())
            )
    columns = ["Series", "Values revised", "Earliest", "Largest in", "Largest, in s.d."]
    return pd.DataFrame(rows, columns=columns).sort_values(columns[-1], ascending=False)
