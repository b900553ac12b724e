"""Finding runs: the catalogue's filters, every way to name a run, and a variable across runs."""

import numpy as np
import pytest

import macrovol as mv
from support.stores import small_store, write_record


@pytest.fixture
def store(tmp_path_factory):
    return small_store(tmp_path_factory)


def test_filters(store):
    assert len(store.runs()) == len(store.runs("small")) == 9
    assert list(store.runs(where={"model.errors": "gaussian"})["label"]) == ["errors=gaussian"]
    assert len(store.runs(where={"model.lags": "1", "converged": "true"})) == 3
    assert len(store.runs(where={"var.shock": ["goods", "common"]})) == 2
    assert store.runs(where={"kind": "other"}).empty
    with pytest.raises(mv.StoreError, match=r"Nearest: model\.errors"):
        store.runs(where={"model.error": "gaussian"})
    with pytest.raises(mv.StoreError, match="Nearest: small"):
        store.runs("smal")


def test_a_vintage_includes_its_corrections(store):
    for run_id, vintage in zip(store.ids(), ["2020-04", "2020-04-rev1", "2020-05"], strict=False):
        store.writer(run_id).update(vintage=vintage)
    assert set(store.runs(vintage="2020-04")["vintage"]) == {"2020-04", "2020-04-rev1"}
    assert len(store.runs(vintage="2020-04-rev1")) == 1


def test_a_shared_run_is_found_under_each_study(store):
    run = store["small/late"]
    store.writer(run.id).update(studies={"small": "late", "other": "recent"})
    assert store.runs("small", where={"id": run.id})["label"].item() == "late"
    assert store.runs("other")["label"].item() == "recent"


def test_every_way_to_name_a_run(store):
    record = store.study("small")
    baseline, gaussian, late = (entry["id"] for entry in record["runs"][:3])
    write_record(store, "latest.json", record | {"baseline": gaussian})
    write_record(
        store, "vintages/2020-04.json", record | {"baseline": None, "runs": record["runs"][2:]}
    )
    names = {
        baseline[:7]: baseline,
        "small": baseline,
        "small/baseline": baseline,
        "small/errors=gaussian": gaussian,
        "small@latest": gaussian,
        "small@latest/late": late,
        "small@2020-04": late,
    }
    assert {name: store[name].id for name in names} == names
    assert len(store.runs("small@2020-04")) == 7


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("smll", "Nearest: small"),
        ("", "has no run"),
        ("small/lat", "Nearest: late"),
        ("small@latest", "no record"),
        ("small@../study", "no record"),
        ("../studies/small", "no study"),
    ],
)
def test_a_wrong_name_gets_the_nearest(store, name, message):
    with pytest.raises(mv.StoreError, match=message):
        store[name]


def test_one_variable_across_runs(store):
    result = store.collect("small", "uncertainty", [0.5])
    assert list(result["run"]) == ["errors=student-t", "errors=gaussian", "late"]
    assert list(result["component"].values) == ["common", "goods", "services"]
    late = result["q50"].sel(run="late")
    assert late.sel(time=slice("1993")).isnull().all()
    draws = np.exp(store["small/late"].posterior["log_uncertainty"] / 2)
    np.testing.assert_allclose(late.dropna("time"), draws.median(["chain", "draw"]), rtol=1e-6)

    rows = store.runs(where={"stage": "var"})
    assert list(store.collect(rows, "responses", horizon=2)["id"]) == list(rows["id"])
    with pytest.warns(UserWarning, match='"late" is left out'):
        assert store.collect("small", "uncertainty", time="1991Q1").sizes["run"] == 2
    with pytest.raises(mv.StoreError, match="Nearest: uncertainty"):
        store.collect("small", "uncertanty")
