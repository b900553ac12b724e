"""What an origin may know: no later data, its own vintage, and the release that counts."""

import numpy as np
import pandas as pd
import pytest

from support.evaluations import (
    add_vintages,
    economy,
    evaluated,
    evaluation_of,
    origins_of,
)
from support.forecasts import frame_of
from support.races import BLOCKS, MONTHS, SHORT, study, variant

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_same_forecast(runs, others, origin):
    for label in runs.keys() - {"league"}:
        first, second = (origins_of(each[label]).sel(origin=origin) for each in (runs, others))
        assert first["percentiles"].notnull().all()
        assert first["percentiles"].values.tobytes() == second["percentiles"].values.tobytes()
        assert (first["crps"] != second["crps"]).all()


ESTIMATED = {"model.tightness": "auto", "data.standardize": True, "data.missing": "interpolate"}
EVERY_KIND = (
    variant("estimated", **ESTIMATED)
    + variant("tails", model={"kind": "bvar-sv", "outliers": True, "unit_free": True}, **SHORT)
    + variant("gaps", data={"missing": "keep"}, evaluate={"window": 60}, **SHORT)
    + variant("factor", model={"kind": "gfsv"}, **SHORT)
)


def test_nothing_after_an_origin_reaches_its_forecast(tmp_path):
    frame = economy()
    frame.loc["2018-02", "c"] = np.nan  # which the next month could fill
    changed = frame.copy()
    changed["2018-03":] = changed["2018-03":] * 1.5 + np.arange(22)[:, None]
    design = {"origins": ["2018-02", "2018-02"], "horizons": [2, 3]}
    runs, others = (
        evaluated(study(tmp_path / name, each, EVERY_KIND, evaluate=design))
        for name, each in (("first", frame), ("second", changed))
    )
    assert len(runs) == 9
    assert_same_forecast(runs, others, "2018-02-01")


@pytest.mark.slow
def test_nor_in_the_other_two_vars(tmp_path):
    frame = frame_of(96, 7, "2012-01").to_period("M").rename_axis("date")
    groups = pd.Series(["aggregate"] * 3 + ["x", "x", "y", "y"], frame.columns, name="group")
    classes = pd.Series(["macro"] * 4 + ["financial"] * 3, frame.columns, name="group")
    extra = variant("svmvar", model={"kind": "svmvar", "lags": 1}, data={"groups": "classes.csv"})
    model = {
        "kind": "hivar",
        "lags": 1,
        "priors": "calibrated",
        "named": {"supply": {"aggregate": "a"}},
    }
    found = []
    for name, each in (
        ("first", frame),
        ("second", frame.mask(frame.index.to_series() > "2018-02", 3.0, axis=0)),
    ):
        design = {"origins": ["2018-02", "2018-02"], "horizons": [2]}
        data = {"file": "data.csv", "groups": "groups.csv"}
        path = study(
            tmp_path / name, each, extra, blocks="", model=model, evaluate=design, data=data
        )
        for table, file in ((groups, "groups.csv"), (classes, "classes.csv")):
            table.rename_axis("series").to_csv(path.parent / file)
        found.append(evaluated(path, SHORT))
    assert list(origins_of(found[0]["svmvar"])["series"].values) == ["a", "b", "c"]
    assert_same_forecast(*found, "2018-02-01")


@pytest.mark.slow
def test_in_real_time_an_origin_reads_its_own_vintage_and_no_later_one(tmp_path):
    def spoiled(frame, month):
        if month > "2018-03":
            return frame * np.linspace(1, 2, len(frame))[:, None]
        return frame

    add_vintages(tmp_path / "first", MONTHS)
    add_vintages(tmp_path / "second", MONTHS, spoiled)
    runs, others = (
        evaluated(
            study(tmp_path / x, extra=variant("estimated", **ESTIMATED), source=True),
            {"evaluate.real_time": True},
        )
        for x in ("first", "second")
    )
    assert_same_forecast(runs, others, "2018-02-01")
    found = origins_of(runs["random-walk"])
    assert found["vintage"].values.tolist() == MONTHS[:3]
    revised = origins_of(evaluated(tmp_path / "first/race.toml")["random-walk"])
    gap = (found["percentiles"] - revised["percentiles"]).sel(percentile=50, series="c", horizon=1)
    assert gap.values == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize(
    ("outcome", "revisions"),
    [(1, [0.3] * 3), (2, [0.2] * 3), ("latest", [0] * 3), ("2018-04", [0.2, 0.3, np.nan])],
)
def test_the_user_chooses_the_release_that_counts(tmp_path, outcome, revisions):
    add_vintages(tmp_path, MONTHS)
    plan = evaluation_of(study(tmp_path, source=True), {"evaluate.outcome": outcome})
    found = plan.runs[plan.baseline].outcomes[:, 0, 2] - economy()["c"]["2018-02":"2018-04"]
    assert found.to_numpy() == pytest.approx(revisions, nan_ok=True)
    assert "release" not in " ".join(plan.notes)


def test_missing_vintages_and_rebased_levels_are_named(tmp_path):
    def rebased(frame, month):
        return frame * [1 + (month > "2018-05"), 1, 1]

    add_vintages(tmp_path, ["2018-02", "2018-04", "2018-12"], rebased)
    path = study(tmp_path, source=True, blocks=BLOCKS.replace("log-growth", "log"))
    plan = evaluation_of(path, {"evaluate.real_time": True, "evaluate.outcome": 1})
    run = plan.runs[plan.baseline]
    assert list(map(str, run.origins)) == ["2018-01", "2018-03"]
    assert run.measures == {"a": "growth", "b": "growth", "c": "series"}
    assert "for 1 origin, left out: 2018-02" in plan.notes[0]
    assert (
        "of 2 periods, so later ones stand in as their outcomes: 2018-04, 2018-06" in plan.notes[1]
    )
    assert "rebased" not in " ".join(plan.cautions)
    plan = evaluation_of(path, {"evaluate.real_time": True, "evaluate.measure": "series"})
    assert 'The level of "a" differs widely' in " ".join(plan.cautions)
