"""Economies from BEA's workbooks to queries, reports and experiments."""

import io

import numpy as np
import pandas as pd
import pytest

from macrovol.analysis.report.page import Report
from macrovol.analysis.report.subject import Subject
from macrovol.flows.errors import StudyError
from macrovol.flows.sampling.solutions import Solving
from macrovol.models.multisector.results import solved
from macrovol.sources.errors import DataError
from macrovol.storage.store import Store
from support.economy import write_archive
from support.runs import experiment_in_process, experiments_of, plan_of, sample_in_process
from support.stores import command, fill

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # short chains do not converge


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return write_archive(tmp_path_factory.mktemp("archive"))


def baseline(archive, overrides=None):
    (run,) = plan_of("multisector", overrides, archive, baseline=True).runs.values()
    return run


def test_the_accounts_by_hand(archive, tmp_path):
    (tmp_path / "mine.csv").write_text("sector,Duration,finance\nBread,3,1\nSalad,6,5\nMowers,,2\n")
    data = baseline(archive, {"data.indexes": str(tmp_path / "mine.csv")}).data
    assert list(data["sector"].values) == ["Farms", "Machines", "Care"]
    # Machines: 120 of supply, nine tenths by its own industry, and 2 of transport margins.
    expected = np.array([108 * 0.05, 108 * 0.25, 108 * 0.1 + 2]) / 122
    np.testing.assert_allclose(data["input_shares"].sel(buyer="Machines"), expected)
    assert float(data["capital_share"][1]) == pytest.approx(108 * 0.2 / 122)
    np.testing.assert_allclose(data["final_use"].sel(sector="Farms"), [80, 8, 0])
    stickiness = 0.75 * np.exp(-1) + 0.25 * np.exp(-0.5)
    np.testing.assert_allclose(data["stickiness"], [stickiness, np.nan, np.nan])
    indexes = data["sector_indexes"].to_pandas()
    np.testing.assert_allclose(indexes["research"], [3 / 63 / 3, 0.1, 0])
    np.testing.assert_allclose(indexes["finance"], [2, 2, np.nan])
    assert baseline(archive, {"data.economy.level": "detailed"}).data.sizes["sector"] == 4


def test_a_sweep_is_solved_queried_and_reported(archive, tmp_path):
    plan = plan_of("multisector", {"sweep": {"model.habit": [0.78, 0.3]}}, archive)
    store = Store(tmp_path)
    record = fill(store, plan)
    labels = ["--sel", "shock=household", "--sel", "sector=Care", "--sel", "variable=quantity"]
    asked = ["multisector", "responses", "--all", "--sel", "horizon=0", *labels, "--format", "csv"]
    result = command("query", *asked, "--store", tmp_path)
    impacts = pd.read_csv(io.StringIO(result.out)).set_index("run")["value"]
    assert impacts["habit=0.3"] > impacts["habit=0.78"] > 0
    assert len(impacts) == 4
    assert "no draws" in command("show", "multisector", "--store", tmp_path).out
    checked = command("check", "multisector", "--data", archive, "--store", tmp_path, "--offline")
    assert "0 of 3 runs to do" in checked.out
    report = Report(Subject(store, record))
    assert report.verdict.good
    assert "with 3 sectors" in report.abstract
    assert report.abstract.endswith("for 2017.")
    assert b"stable solution" in report.html()
    assert {"economy-impacts", "economy-sectors", "impact-rankings", "aggregation"} < {
        exhibit.name for exhibit in report.exhibits()
    }


def test_a_solution_that_was_killed_is_solved_again(archive, tmp_path):
    store, run = Store(tmp_path), baseline(archive)
    Solving.declare(store, run)
    assert not run.is_done_in(store.run(run.id).attrs)
    stored = sample_in_process(store, run).select("responses")
    np.testing.assert_allclose(stored, solved(run.model, run.data)["responses"], atol=1e-6)


def test_settings_without_effect_change_no_id(archive):
    static = baseline(archive, {"model.form": "static"})
    assert baseline(archive, {"model.form": "static", "model.habit": 0.1}).id == static.id
    same = {"model.periods": 99, "model.persistence.household": 0.67}
    assert baseline(archive, same).id == baseline(archive).id != static.id


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"model.persistence.taste": 0.5}, 'no shock "taste"'),
        ({"model.inflation_response": 0.8}, "more than 1"),
        ({"model.depreciation": 0.0001, "model.discount_rate": 9}, "needs more capital"),
        ({"model.kind": "hivar"}, "macrovol montecarlo"),
        ({"data.start": "1990Q1"}, "remove start"),
        ({"forecast.horizon": 4}, r"no draws for \[forecast\]"),
    ],
)
def test_bad_settings_are_refused(archive, overrides, message):
    with pytest.raises(StudyError, match=message):
        plan_of("multisector", overrides | {"variants": []}, archive)


def test_bad_durations_and_missing_tables_are_refused(tmp_path):
    archive = write_archive(tmp_path)
    (tmp_path / "mine.csv").write_text("sector,duration\nBread,0\nSalad,6\n")
    with pytest.raises(DataError, match='duration of "Bread"'):
        baseline(archive, {"data.indexes": str(tmp_path / "mine.csv")})
    (archive / "bea-io/2024-01/Supply.xlsx").unlink()
    with pytest.raises(DataError, match="supply and use tables"):
        baseline(archive)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"montecarlo.simulate.form": "static"}, "no time to simulate"),
        ({"montecarlo.truth": "posterior"}, "truth is its settings"),
        ({"montecarlo.simulate.sd.news": 0.5}, "in their order"),
        ({"montecarlo.score": ["aggregate_impacts"]}, "needs a path"),
    ],
)
def test_bad_experiments_are_refused(archive, overrides, message):
    with pytest.raises(StudyError, match=message):
        experiments_of("hivar-economy", overrides, archive)


@pytest.mark.slow
def test_an_experiment_on_an_economy_scores_the_draws_too(archive, tmp_path):
    short = {"sampler.warmup": 100, "sampler.draws": 40, "montecarlo.replications": 2}
    runs = experiments_of("hivar-economy", short, archive).runs.values()
    store, plan = Store(tmp_path), next(run for run in runs if run.label == "true-impacts")
    sample_in_process(store, next(run for run in runs if run.stage == "prerequisite"))
    run = experiment_in_process(store, plan)
    scores = run.select("shocks", statistic="value").to_pandas()
    assert "uniformity_p" not in run.attrs["scores"]
    assert (scores.loc["correlation"] > scores.loc["draw_correlation"]).all()
    assert scores.loc["draw_correlation", "household"] > 0.5


@pytest.mark.slow
def test_the_figures_on_beas_tables(real_data, real_formats):
    durations = {"data.indexes": str(real_formats / "sector-indexes/pce_indexes.csv")}
    runs = plan_of("multisector", durations, real_data).runs.values()
    found = {run.label: solved(run.model, run.data)["patterns"] for run in runs}
    for label, shock, correlation, slope in [
        ("baseline", "household", 0.78, 0.99),
        ("persistent-household", "household", 0.69, 4.46),
        ("baseline", "news", -0.41, -0.21),
        ("baseline", "monetary", 0.41, -0.33),
        ("static", "household", 0.36, 0.40),
    ]:
        pattern = (
            found[label].sel(shock=shock, variable="production", index="household").to_series()
        )
        assert pattern["correlation"] == pytest.approx(correlation, abs=0.05)
        assert pattern["slope"] == pytest.approx(slope, rel=0.15)
    tightening = found["baseline"].sel(
        shock="monetary", index="stickiness", statistic="correlation"
    )
    assert tightening.drop_sel(variable="quantity").values == pytest.approx([0.76, 0], abs=0.05)
    assert {run.data.sizes["sector"] for run in runs} == {71}
