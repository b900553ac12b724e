"""Reasons to hold a vintage back before any sampling, since its data has gone wrong."""

import pandas as pd
import xarray as xr

from macrovol.flows.planning.study_plan import StudyPlan
from macrovol.sources.errors import listing
from macrovol.storage.lookup import LATER
from macrovol.storage.store import Store

PERIODS_A_YEAR = {"monthly": 12, "quarterly": 4, "annual": 1}
# The most that a sample may end before its vintage. A sample with a stated end is exempt.
MOST_DELAY_MONTHS = {"monthly": 6, "quarterly": 12, "annual": 36}
REMEDY = "Wait for a corrected vintage, or change the study if the loss is for good."


def _losses(data: xr.Dataset, before: pd.DataFrame) -> str | None:
    now = data["y"].to_pandas()
    if gone := [name for name in before if name not in now]:
        return f"it has lost the series {listing(gone, 6)}"
    if now.index[-1] < before.index[-1]:
        return (
            f"it is cut short: it ends in {now.index[-1]:%Y-%m}, and the vintage before it ended "
            f"in {before.index[-1]:%Y-%m}"
        )
    lost = (before.notna() & now.reindex_like(before).isna()).sum()
    if lost.max() > PERIODS_A_YEAR[data.attrs["frequency"]]:
        return (
            f'the series "{lost.idxmax()}" has lost {lost.max()} of its '
            f"{before[lost.idxmax()].count()} observations"
        )
    return None


def _staleness(plan: StudyPlan) -> str | None:
    for run in plan.runs.values():
        if run.stage == "model" and "end" not in run.settings["data"]:
            last = run.data.indexes["time"].to_period()[-1].asfreq("M", "end")
            if last + MOST_DELAY_MONTHS[run.data.attrs["frequency"]] < pd.Period(plan.as_of):
                return f"it is cut short: it ends in {last}"
    return None


def reason_to_hold(
    plan: StudyPlan, store: Store, earlier: dict[str, str], passed: StudyPlan | None
) -> str | None:
    """Compare with the vintage before: a plan that has `passed`, or else the `earlier` runs."""
    if passed:
        panels = {run.label: run.data for run in passed.runs.values()}
    else:
        writers = {label: store.writer(run_id) for label, run_id in earlier.items()}
        panels = {label: writer.data() for label, writer in writers.items() if writer.attributes()}
    reason = None
    for run in plan.runs.values():
        if not reason and run.label in panels and run.stage not in LATER:
            before = panels[run.label]["y"].to_pandas()
            if run.stage == "var":  # a stored one also holds the uncertainty, which is no input
                before = before[[name for name in before if name in run.data["series"]]]
            reason = _losses(run.data, before)
    reason = reason or _staleness(plan)
    return reason and f"The data is not usable: {reason}. {REMEDY}"
