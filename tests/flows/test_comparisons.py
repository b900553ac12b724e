import json

import numpy as np
import pandas as pd
import pytest

import macrovol as mv
from macrovol.flows.planning.comparisons import load_comparisons
from macrovol.flows.study.reading import load_study
from macrovol.sources.archive import Archive
from macrovol.studies import find_study
from support.runs import plan_of, write_study


def monthly(scale=1):
    index = pd.date_range("1995-01", periods=36, freq="MS", name="date")
    return pd.DataFrame({"fear": scale * np.arange(1.0, 37) ** 2}, index).to_csv().encode()


def test_series_take_the_baselines_frequency_and_not_its_transformation(tmp_path):
    (tmp_path / "fear.csv").write_bytes(monthly())
    path = write_study(tmp_path, '[[compare]]\nfile = "fear.csv"')
    document = plan_of(path, {"data.transform": "difference"}).comparisons
    values = json.loads(json.dumps(document, allow_nan=False))["series"]["fear"]["values"]
    assert document["frequency"] == "quarterly"
    assert len(values) == 12
    assert values["1995-01-01"] == pytest.approx((1 + 4 + 9) / 3)


def test_they_are_exempt_from_the_vintage_and_may_be_absent(tmp_path):
    archive = Archive(tmp_path / "archive")
    archive.add("mine", "2000-01", {"fear.csv": monthly()})
    archive.add("mine", "2020-01", {"fear.csv": monthly(3)})
    blocks = ['source = "mine"', 'source = "mine"\nnames = ["feer"]', 'source = "jln"']
    path = write_study(tmp_path, "".join(f"[[compare]]\n{block}\n" for block in blocks))
    plan = plan_of(path, data=tmp_path / "archive", vintage="2005-01")
    (series,) = plan.comparisons["series"].values()
    assert (series["origin"], series["values"]["1995-01-01"]) == ("mine 2020-01", 14)
    assert 'no series "feer"' in plan.notes[-2]
    assert 'no source "jln"' in plan.notes[-1]


def test_a_fault_in_the_users_file_is_an_error(tmp_path):
    with pytest.raises(mv.DataError, match=r"In \[\[compare\]\].*outpt"):
        plan_of(write_study(tmp_path, '[[compare]]\nfile = "macro.csv"\nnames = ["outpt"]'))
    with pytest.raises(mv.StudyError, match='called "output"'):
        plan_of(write_study(tmp_path, '[[compare]]\nfile = "macro.csv"\n' * 2))


def test_the_preset_finds_every_series(real_data):
    study = load_study(find_study("sectoral-uncertainty"))
    document, notes = load_comparisons(study, Archive(real_data, offline=True))
    assert (len(document["series"]), notes) == (len(study.compare), [])
