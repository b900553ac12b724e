"""A store written in format 1, with the study and the simulated data behind it, stays usable."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import macrovol as mv
from support.runs import plan_of, sample_in_process


@pytest.fixture
def folder(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format_1.zip"), tmp_path)
    return tmp_path


def assert_has_its_draws(run, folder):
    expected = pd.read_csv(folder / "variance.csv", dtype={"variance": "float32"})["variance"]
    np.testing.assert_array_equal(run.posterior["variance"][:, :10].values.ravel(), expected)


def test_it_opens_whole(folder):
    store = mv.open_store(folder / "store")
    assert list(store.runs()["status"]) == ["complete"]
    assert store["small"].damage() == []
    assert store["small"].tree.load()["posterior"].sizes["draw"] == 10
    assert_has_its_draws(store["small"], folder)


def test_its_study_keeps_its_id_and_extends_from_its_checkpoints(folder):
    store = mv.open_store(folder / "store")
    (plan,) = plan_of(folder / "small.toml", {"sampler.draws": 15}).runs.values()
    assert store.ids() == [plan.id]
    assert [each.sweeps for each in store.checkpoints(plan.id, 0)] == [50]
    extended = sample_in_process(store, plan)
    assert extended.posterior.sizes["draw"] == 15
    assert_has_its_draws(extended, folder)
