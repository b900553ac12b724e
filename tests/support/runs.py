"""Small studies, and a way to run them with no server."""

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.flows.execution.executor import execute
from macrovol.flows.montecarlo import batches
from macrovol.flows.planning.effects import Stored
from macrovol.flows.planning.rounds import in_turn
from macrovol.flows.sampling import lifecycle
from macrovol.flows.sampling.in_process import Alone
from macrovol.flows.sampling.work import complete
from macrovol.studies import make_plan

STUDY = """\
name = "{name}"

[data]
file = "growth.csv"
groups = "sectors.csv"
controls = "factors.csv"

[model]
kind = "hcsv"
factors = 1

[sampler]
chains = 2
warmup = 40
draws = 60
thin = 1
"""

VAR = """
[var]
lags = 1
horizon = 4
draws = 30

[var.data]
file = "macro.csv"
"""

TINY_EXPERIMENT = """
[data.blank]
periods = 30
groups = { a = 2, b = 1 }

[model]
kind = "bvar"
lags = 1
own_lag = 0
tightness = 0.1
horizon = 1

[sampler]
chains = 2
draws = 10

[montecarlo]
replications = 12
score = ["coefficients", "covariance"]
max_rhat = 1.3
"""


def panel(periods=48, series=8, groups=2, controls=1, seed=0):
    """Simulated data with one latent factor and a common cycle in volatility."""
    rng = np.random.default_rng(seed)
    z, factor = rng.normal(size=(periods, controls)), rng.normal(size=(periods, 1))
    scale = np.exp(0.6 * np.sin(np.arange(periods) / 5))[:, None]
    y = z @ rng.normal(0, 0.5, (controls, series)) + factor * rng.uniform(0.4, 0.9, series)
    data = xr.Dataset(
        {"y": (("time", "series"), y + 0.6 * scale * rng.normal(size=y.shape))},
        {
            "time": pd.date_range("1990-01-01", periods=periods, freq="QS"),
            "series": [f"s{n}" for n in range(series)],
        },
    )
    if groups:
        names = ["goods", "services", *(f"sector{g}" for g in range(2, groups))]
        data["group"] = ("series", [names[n * groups // series] for n in range(series)])
    if controls:
        data["controls"] = (("time", "control"), z)
        data.coords["control"] = [f"z{c}" for c in range(controls)]
    return data


def write_study(folder, extra="", name="small", **size):
    """Write a study file, with `extra` appended, and its input files. Returns its path."""
    folder.mkdir(parents=True, exist_ok=True)
    data = panel(**size)
    data["y"].to_pandas().to_csv(folder / "growth.csv")
    data["controls"].to_pandas().to_csv(folder / "factors.csv")
    data["group"].to_series().to_csv(folder / "sectors.csv")
    steps = np.random.default_rng(1).normal(size=(data.sizes["time"], 2))
    macro = pd.DataFrame(100 + steps.cumsum(axis=0), data.indexes["time"], ["output", "prices"])
    macro.to_csv(folder / "macro.csv")
    path = folder / f"{name}.toml"
    path.write_text(STUDY.format(name=name) + extra)
    return path


def plan_of(path, overrides=None, data=None, vintage=None, baseline=False):
    return make_plan(path, data or "no-archive", True, vintage, overrides, baseline)


def sample_in_process(store, run, study="small"):
    complete(store, run, study, Alone())
    return store.run(run.id)


def run_in_process(plan, store):
    """Do what `macrovol run` does, with the chains run here, one after another."""
    for run in in_turn(plan.runs.values(), Stored(store).attributes):
        if not lifecycle.is_finished(store, run):
            sample_in_process(store, run, plan.study.name)
    return execute(plan, store)


def assert_same_draws(run, other):
    """Bit for bit, in the draws and in the moments."""
    for group in ("posterior", "sample_stats", "moments"):
        xr.testing.assert_identical(run.group(group).load(), other.group(group).load())


def draws_of(run, names, chains, warmup, draws, thin):
    """Some outputs of a planned run, sampled with no store and no diagnostics."""
    model, kept = run.model.build(run.data), {name: [] for name in names}
    for rng in map(np.random.default_rng, range(chains)):
        state = model.start(rng)
        for sweep in range(-warmup, draws * thin):
            model.advance(rng, state, sweep < 0)
            if sweep >= 0 and sweep % thin == 0:
                record = model.record(state)
                for name in names:
                    kept[name].append(np.array(record[name]))
    return {
        name: xr.DataArray(
            np.reshape(values, (chains, draws, *values[0].shape)),
            {dim: model.coords[dim] for dim in model.outputs[name].dims},
            ("chain", "draw", *model.outputs[name].dims),
        )
        for name, values in kept.items()
    }


def experiment_in_process(store, plan, study="small", size=1000):
    """Do an experiment's batches here, one after another."""
    if not lifecycle.is_finished(store, plan):
        for numbers in batches.cut(batches.open_experiment(store, plan)[1], size):
            batches.run_batch(store, plan, numbers)
        assert batches.finish_experiment(store, plan)
    lifecycle.label_run(store, plan, study)
    return store.run(plan.id)


def experiments_of(path, overrides=None, data=None):
    return make_plan(path, data or "no-archive", True, None, overrides, False, montecarlo=True)
