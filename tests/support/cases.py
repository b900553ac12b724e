"""One-file studies of awkward data, run in this process with short chains."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from macrovol.flows.sampling.in_process import run_here
from macrovol.storage.catalogue import flatten
from macrovol.storage.store import Store
from support.runs import plan_of

FOLDER = Path(__file__).parent / "model_cases"
SAMPLER = {"chains": 1, "warmup": 200, "draws": 100, "thin": 1, "effect_draws": 50}


def case(name):
    return pd.read_csv(FOLDER / f"{name}.csv", index_col=0)


def autoregressions(own, periods=160, seed=0, frequency="Q"):
    """Independent AR(1) series a, b, … with these coefficients."""
    y = np.random.default_rng(seed).normal(size=(periods, len(own)))
    for t in range(1, periods):
        y[t] += np.array(own) * y[t - 1]
    index = pd.period_range("1980", periods=periods, freq=frequency).rename("date")
    return pd.DataFrame(y, index, list("abcdefghijkl"[: len(own)]))


def write_case(folder, frame, settings, groups=None):
    """A study of the frame, with settings by their dotted keys. Returns its path."""
    frame.to_csv(folder / "data.csv")
    settings = {"data.file": "data.csv", **flatten({"sampler": SAMPLER}), **settings}
    if groups:
        table = pd.DataFrame({"series": frame.columns, "group": groups})
        table.to_csv(folder / "groups.csv", index=False)
        settings["data.groups"] = "groups.csv"
    path = folder / "case.toml"
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items()))
    return path


def run_case(path, overrides=None, archive=None, structural=False):
    """The stored runs by label. Structural runs are left out unless they are asked for."""
    store, plan = Store(path.parent / "store"), plan_of(path, overrides, archive)
    runs = (run for run in plan.runs.values() if structural or run.stage != "structural")
    return {run.label: run_here(store, run, "case") for run in runs}


def cautions(run):
    return {caution["check"]: caution for caution in run.attrs["cautions"]}


def median(run, name):
    return run.posterior[name].median(["chain", "draw"])
