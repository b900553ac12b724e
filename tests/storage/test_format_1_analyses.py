"""Schemes, forecasts, evaluations and the rest in format 1 stay usable.

`support/frozen_analyses.py` wrote the store.
"""

import io
import json
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import macrovol as mv
from macrovol.flows.evaluation.execute import run_evaluation
from support.frozen_analyses import STUDIES, planned
from support.frozen_store import ExecutorHere, assert_extends, checksums, unpack
from support.stores import command

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # these chains are short

# A run, a variable, one element's labels, and its mean or value.
ANSWERS = [
    ("schemes", "responses", "horizon=1 series=b shock=demand", -0.0579245),
    ("scenario", "tightness", "", 0.650657),
    ("scenario", "forecasts", "scenario=high series=b time=2014-08", 0.316570),
    ("gaps", "nowcasts", "series=b time=2014-06", 0.506888),
    ("economy", "responses", "horizon=1 shock=household sector=Care variable=quantity", 0.793046),
    ("race-evaluation", "crps", "origin=2017-11 horizon=2 series=a", 0.00394022),
    ("race-evaluation/league", "rmse", "model=baseline period=all horizon=1 series=a", 0.00600174),
    ("watch@latest/baseline/track", "crps", "vintage=2018-02 horizon=1 series=a", 2.45728),
]


@pytest.fixture(scope="module")
def untouched(tmp_path_factory):
    return unpack(1, tmp_path_factory.mktemp("untouched"), "analyses")


@pytest.fixture
def store(untouched, monkeypatch):
    monkeypatch.chdir(untouched)
    return mv.open_store("store")


@pytest.fixture
def writable(tmp_path, monkeypatch):
    monkeypatch.chdir(unpack(1, tmp_path, "analyses"))
    return mv.open_store("store")


def test_every_stage_opens_whole_and_holds_what_it_did(store):
    pinned = json.loads(Path("pinned.json").read_text())
    assert {run_id: checksums(store[run_id]) for run_id in store.ids()} == pinned
    stages = "structural identified forecast nowcast track evaluation league solution ladder"
    assert set(store.runs()["stage"]) >= set(stages.split())
    assert command("verify", "--store", "store").status == 0


@pytest.mark.parametrize(("run", "variable", "labels", "value"), ANSWERS)
def test_queries_give_the_same_answers(store, run, variable, labels, value):
    options = [f"--sel={each}" for each in labels.split()]
    result = command("query", run, variable, *options, "--format=csv", "--store=store")
    table = pd.read_csv(io.StringIO(result.out))
    assert table["mean" if "mean" in table else variable].item() == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("study", [name for name in STUDIES if name != "watch"])
def test_a_study_keeps_its_ids(store, study):
    assert set(planned(study).runs) <= set(store.ids())


@pytest.mark.parametrize("study", ["schemes", "scenario", "gaps"])
def test_models_extend_from_their_checkpoints(writable, study):
    plan = planned(study)
    assert_extends(writable, plan.runs[plan.baseline])


def test_an_evaluation_extends_from_its_origins(writable):
    before = writable["race-evaluation/baseline"].group("origins").load()
    plan = planned("race", {"evaluate.origins": ["2017-09", "2017-12"]})
    outcomes = {each.label: each.id for each in run_evaluation(ExecutorHere(writable), plan)}
    after = writable[outcomes["baseline"]].group("origins").load()
    assert after.sizes["origin"] == 4
    xr.testing.assert_equal(after.isel(origin=slice(1, None)), before)


def test_a_refresh_finds_its_record(store):
    result = command(
        "refresh", "studies/watch.toml", "--data=archive", "--offline", "--store=store"
    )
    assert result.out.startswith("Nothing new.\nwatch@latest is the vintage 2018-03.")
