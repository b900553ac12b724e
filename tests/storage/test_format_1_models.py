"""A format 1 store with a run of every model stays usable. `support/frozen_store.py` wrote it.

Only what is stored is pinned. A later release may draw other numbers from the same checkpoints.
"""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import macrovol as mv
from macrovol.flows.montecarlo import batches
from macrovol.flows.sampling.warm_start import warmed
from macrovol.sources.archive import Archive
from support.frozen_store import assert_extends, checksums, go_on, unpack
from support.runs import experiment_in_process, experiments_of, plan_of
from support.stores import command, declare_converged

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # these chains are short

KINDS = ["hcsv", "bvar", "bvar-sv", "gfsv", "svmvar", "hivar"]
VAR = "hcsv/baseline/var/all/whole/common/draws"
# A run, a variable, one element's labels, and its posterior mean.
MEANS = [
    ("hcsv", "uncertainty", {"component": "common", "time": "1993Q1"}, 0.965659),
    (VAR, "responses", {"horizon": 1, "series": "s0"}, -0.0955126),
    ("bvar", "responses", {"horizon": 1, "series": "s1", "shock": "s0"}, 0.0949009),
    ("bvar-sv", "log_variance", {"series": "s1", "time": "1993Q1"}, -0.118059),
    ("gfsv", "log_uncertainty", {"component": "global", "time": "1993Q1"}, 0.0330486),
    ("gfsv/baseline/effects", "responses", {"horizon": 1, "series": "s0"}, -0.0815271),
    ("svmvar", "log_uncertainty", {"component": "financial", "time": "1993Q1"}, -0.0490568),
    (
        "svmvar/baseline/effects",
        "responses",
        {"horizon": 1, "series": "s0", "shock": "macro"},
        0.0283713,
    ),
    ("hivar", "shocks", {"shock": "demand", "time": "1993Q1"}, 0.274179),
    ("hivar/baseline/prerequisite", "common_variance", {"series": "output"}, 0.780647),
    ("hivar/baseline/effects", "responses", {"horizon": 1, "aggregate": "output"}, 0.63261),
    ("unfinished", "uncertainty", {"component": "goods", "time": "1993Q1"}, 0.906748),
    ("monitor@2020-02", "uncertainty", {"component": "common", "time": "2019-06"}, 1.07266),
    ("monitor@latest", "uncertainty", {"component": "common", "time": "2019-06"}, 1.03106),
]


@pytest.fixture(scope="module")
def untouched(tmp_path_factory):
    return unpack(1, tmp_path_factory.mktemp("untouched"))


@pytest.fixture(scope="module")
def worked_on(tmp_path_factory):
    """Tests that write share this copy, and each keeps to its own runs."""
    return unpack(1, tmp_path_factory.mktemp("worked-on"))


@pytest.fixture
def store(untouched, monkeypatch):
    monkeypatch.chdir(untouched)
    return mv.open_store("store")


@pytest.fixture
def writable(worked_on, monkeypatch):
    monkeypatch.chdir(worked_on)
    return mv.open_store("store")


def output_of(*arguments):
    result = command(*arguments, "--store", "store")
    assert result.status == 0, result.err
    return result.out


def test_every_run_opens_whole_and_holds_what_it_did(store):
    pinned = json.loads(Path("pinned.json").read_text())
    assert {run_id: checksums(store[run_id]) for run_id in store.ids()} == pinned


def test_the_catalogue_has_every_kind_and_stage_intact(store):
    table = pd.DataFrame(json.loads(output_of("runs", "--json")))
    assert list(table["id"]) == list(store.runs()["id"])
    assert set(table["kind"]) == {*KINDS, "effects", "replication"}
    stages = {"model", "prerequisite", "var", "effects", "montecarlo", "replication"}
    assert set(table["stage"]) == stages
    assert list(table["study"][table["status"] != "complete"]) == ["unfinished"]
    assert output_of("verify") == "16 of 16 runs are intact.\n"


@pytest.mark.parametrize(("run", "variable", "labels", "mean"), MEANS, ids=[m[0] for m in MEANS])
def test_queries_give_the_same_answers(store, run, variable, labels, mean):
    assert store[run].summary(variable, **labels)["mean"].item() == pytest.approx(mean, rel=1e-5)
    options = [f"--sel={dim}={label}" for dim, label in labels.items()]
    table = pd.read_csv(io.StringIO(output_of("query", run, variable, *options, "--format=csv")))
    assert table["mean"].item() == pytest.approx(mean, rel=1e-5)


@pytest.mark.parametrize("study", [*KINDS, "unfinished", "experiment"])
def test_a_study_keeps_its_ids(store, study):
    planner = experiments_of if study == "experiment" else plan_of
    runs = planner(f"studies/{study}.toml").runs.values()
    planned = {run.label: run.id for run in runs if run.stage != "structural"}  # a later stage
    assert planned == {run["label"]: run["id"] for run in store.study(study)["runs"]}


def test_the_archive_and_the_record_of_refreshes_are_read(store):
    assert Archive("archive").vintages("fred-md") == ["2020-02", "2020-03"]
    first = plan_of("studies/monitor.toml", data="archive", vintage="2020-02").baseline
    assert store["monitor@2020-02"].id == store["monitor@latest"].attrs["warm_start"]["id"] == first
    refreshed = output_of("refresh", "studies/monitor.toml", "--data", "archive", "--offline")
    assert refreshed == "Nothing new.\nmonitor@latest is the vintage 2020-03.\n"
    table = mv.real_time_table(store, "monitor")
    assert table.count().to_dict() == {"2020-02": 25, "2020-03": 26}


@pytest.mark.parametrize("run", [*KINDS, VAR, "gfsv/baseline/effects", "experiment"])
def test_every_kind_of_run_is_checked_for_cautions(store, run):
    assert "cautions" not in store[run].attrs
    checks = [each["check"] for each in json.loads(output_of("show", run, "--json"))["cautions"]]
    assert ("few-periods" in checks) == (run != "experiment")


def test_a_run_can_start_warm_from_one_that_lacks_a_newer_setting(writable):
    plan = plan_of("studies/bvar-sv.toml").runs[writable["bvar-sv"].id]
    declare_converged(writable, plan.id)
    assert warmed(writable, plan, plan.id, 2).warm_start.id == plan.id


@pytest.mark.parametrize("study", KINDS)
def test_runs_extend_from_their_checkpoints(writable, study):
    for plan in plan_of(f"studies/{study}.toml").runs.values():
        if plan.stage not in ("effects", "structural"):  # their number of draws is part of their id
            assert_extends(writable, plan)


def test_the_unfinished_run_resumes(writable):
    (plan,) = plan_of("studies/unfinished.toml").runs.values()
    before = writable["unfinished"].posterior.load()
    assert (before.sizes["chain"], before.sizes["draw"]) == (1, 4)
    pending = writable.checkpoints(plan.id, 0).load(12).arrays["buffer"]["posterior/variance"]
    assert go_on(writable, plan) == [12, 3]
    run = writable["unfinished"]
    assert (run.status, run.damage()) == ("complete", [])
    xr.testing.assert_equal(run.posterior.isel(chain=[0], draw=slice(4)), before)
    np.testing.assert_array_equal(run.posterior["variance"][0, 4:6], pending)


def test_the_experiment_extends_from_its_batches(writable):
    plans = experiments_of("studies/experiment.toml", {"montecarlo.replications": 4})
    (plan,) = plans.runs.values()
    before = writable[plan.id].group("replications").load()
    assert batches.open_experiment(writable, plan) == (4, [3])
    after = experiment_in_process(writable, plan, "experiment").group("replications")
    xr.testing.assert_equal(after.isel(replication=slice(3)), before)
    assert after.sizes["replication"] == 4


def test_a_new_var_is_derived_from_the_stored_draws(writable):
    derived = mv.derive(writable, VAR, horizon=3)
    assert derived.attrs["parent"] == writable[VAR].attrs["parent"]
    assert derived.posterior.sizes["horizon"] == 4
