"""Evaluations in this process, and vintages of a small economy."""

import numpy as np
import pandas as pd

from macrovol.flows.evaluation.execute import run_evaluation
from macrovol.flows.execution.executor import Executor, execute
from macrovol.flows.sampling.in_process import run_here
from macrovol.sources.archive import Archive
from macrovol.storage.store import Store
from macrovol.studies import make_evaluation
from support.forecasts import frame_of


class InProcess(Executor):
    def run(self, study, runs):
        runs = list(runs)
        for run in runs:
            run_here(self.store, run, study)
        return super().run(study, runs)


def evaluation_of(path, overrides=None, vintage=None, archive=None):
    return make_evaluation(
        path, archive or path.parent / "archive", True, vintage, overrides, False
    )


def evaluated(path, overrides=None, store="store", **options):
    """The stored runs by label, with no report."""
    store, plan = Store(path.parent / store), evaluation_of(path, overrides, **options)
    outcomes = run_evaluation(InProcess(store), plan)
    assert not [each.error for each in outcomes if each.error]
    return {each.label: store.run(each.id) for each in outcomes}


def reported(path, overrides=None):
    """The result of the whole command, on runs that `evaluated` has stored."""
    return execute(
        evaluation_of(path, overrides), Store(path.parent / "store"), work=run_evaluation
    )


def origins_of(run):
    return run.group("origins").load()


def economy(periods=96, seed=0):
    """Monthly levels from 2012: two indexes, and a rate."""
    frame = frame_of(periods, start="2012-01", seed=seed).to_period("M").rename_axis("date")
    frame[["a", "b"]] = 100 * np.exp(frame[["a", "b"]].cumsum() / 100)
    return frame


def add_vintages(folder, months, change=lambda frame, month: frame, source="own"):
    """Each ends in the month before it, and its last three rates are revised later."""
    archive = Archive(folder / "archive", offline=True)
    for month in months:
        frame = economy()[: pd.Period(month) - 1].copy()
        frame.iloc[-3:, 2] += [0.1, 0.2, 0.3]
        archive.add(source, month, {f"{month}.csv": change(frame, month).to_csv().encode()})
