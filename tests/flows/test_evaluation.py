"""Evaluations: reuse, windows, measures, refusals, and the right winner."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import macrovol as mv
from macrovol.flows.errors import StudyError
from macrovol.flows.evaluation import work
from macrovol.flows.evaluation.execute import run_evaluation
from macrovol.flows.sampling.in_process import Alone
from macrovol.flows.sampling.work import BATCHES_A_THREAD
from macrovol.flows.service.job import Options, pack, unpack
from macrovol.sources.errors import DataError
from macrovol.storage.store import Store
from support.evaluations import (
    InProcess,
    add_vintages,
    economy,
    evaluated,
    evaluation_of,
    origins_of,
    reported,
)
from support.forecasts import frame_of
from support.races import BLOCKS, MONTHS, SHORT, study, variant
from support.stores import command

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.slow
def test_a_longer_range_or_newer_data_samples_only_what_is_new(tmp_path, monkeypatch):
    done, forecast = [], work.forecast

    def counted(plan, case):
        done.append((plan.label, str(plan.origins[case.place])))
        return forecast(plan, case)

    monkeypatch.setattr(work, "forecast", counted)
    evaluated(study(tmp_path, economy()[:"2018-05"]))
    done.clear()
    path, wider = study(tmp_path), {"evaluate.origins": ["2017-12", "2018-04"]}
    extended = evaluated(path, wider)
    # March's forecast for June has its outcome now.
    assert [x for label, x in done if label == "baseline"] == ["2017-12", "2018-03", "2018-04"]
    whole = evaluated(path, wider, store="other")
    for label in ("baseline", "autoregression"):
        xr.testing.assert_identical(origins_of(extended[label]), origins_of(whole[label]))
    done.clear()
    assert evaluated(path, wider)["league"].id == extended["league"].id
    assert not done


def test_a_rolling_window_forgets_what_came_before_it(tmp_path):
    frame = economy()
    frame[:"2014-12"] *= [1.3, 0.7, 4]
    first, second = (
        evaluated(study(tmp_path / name, each), {"evaluate.window": 36})
        for name, each in (("first", economy()), ("second", frame))
    )
    assert first["baseline"].group("observed_data").sizes["time"] == 36
    for label in ("baseline", "autoregression"):
        xr.testing.assert_equal(origins_of(first[label]), origins_of(second[label]))


def test_levels_and_growth_rates_meet_on_a_common_measure(tmp_path):
    blocks = '[data]\nfile = "data.csv"\nexclude = ["c"]\ntransform = "log-growth"\n'
    path = study(tmp_path, extra=variant("levels", data={"transform": "log"}), blocks=blocks)
    with pytest.raises(StudyError, match=r'different values of "a".*measure = "growth"'):
        evaluation_of(path)
    runs = evaluated(path, {"evaluate.measure": "yearly-growth"})
    growth, levels = (origins_of(runs[label]) for label in ("baseline", "levels"))
    truth = 100 * np.log(economy()["a"]).diff(12)["2018-02":"2018-04"]
    for found in (growth, levels):
        assert found["outcome"].sel(series="a", horizon=1).values == pytest.approx(truth.to_numpy())
        assert abs(found["error"].sel(horizon=1)).max() < 4


@pytest.mark.slow
def test_failed_and_unconverged_origins_are_counted_queried_and_reported(tmp_path):
    frame = economy()
    frame.loc["2017-06":"2017-09", "c"] = np.nan  # too long to fill, and then it rolls out
    design = {"origins": ["2017-01", "2019-09"], "step": 2, "window": 20, "keep_draws": 50}
    design |= {"subperiods": {"late": {"start": "2019"}}, "autoregression_lags": 1}
    extra = variant("gaps", data={"missing": "keep"}, **SHORT)
    path = study(tmp_path, frame, extra, evaluate=design)
    runs = evaluated(path)
    status = origins_of(runs["baseline"])["status"].values
    assert status.tolist() == ["converged"] * 5 + ["failed"] * 7 + ["converged"] * 5
    assert runs["gaps"].attrs["scores"] == {"origins": 17, "failed": 0, "unconverged": 17}
    table = runs["league"].group("scores").sel(series="a", horizon=1)
    assert table["count"].to_series().to_dict() == {
        "all": 10,
        "without 2020": 10,
        "late": 5,
        "converged": 0,
    }
    own = origins_of(runs["gaps"])["crps"].sel(series="a", horizon=1)[status != "failed"]
    assert table["crps"].sel(model="gaps", period="all") == pytest.approx(own.mean())

    result = reported(path)
    page = (tmp_path / "store/studies/race-evaluation/report.html").read_text()
    for text in (
        "afresh at 17 dates, and score its forecasts against those of 1 other specification",
        "7 of 17 origins failed",
        "has a gap in 2017-06",
        "CRPS over that of autoregression",
    ):
        assert text in page
    assert "0 of 6 runs converged" in result.tally()

    def ask(*words):
        found = command(*words, "--store", result.store.url)
        assert found.status == 0, found.err
        return found

    assert "2019-09" in ask("query", "race-evaluation", "pit", "--sel", "series=a").out
    assert "pool" in ask("query", "race-evaluation", "crps", "--all").out
    assert "q50" in ask("query", "race-evaluation/gaps", "forecasts", "--sel", "origin=2019-01").out
    assert "did not converge" in ask("query", "race-evaluation/league", "crps_ratio").err
    assert "17 origins" in ask("show", "race-evaluation").out
    assert "quantile_score" in ask("show", "race-evaluation/league").out
    ask("report", "race-evaluation", "--export", str(tmp_path / "out"))
    assert "quantile_score_0.05" in pd.read_csv(tmp_path / "out/scores.csv")
    ask("verify")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"evaluate.origins": ["2018-05", "2018-01"]}, "Swap the two"),
        ({"evaluate.origins": ["2018-01", "2031-01"]}, "the data from 2012-01 to 2019-12"),
        ({"evaluate.origins": ["2001", "2018"]}, "within the data"),
        ({"evaluate.origins": ["2012-04"]}, '"baseline", at the origin 2012-04.*too short'),
        ({"evaluate.origins": ["2018", "2019", "2020"]}, "the first and the last"),
        ({"evaluate.horizons": [0]}, "evaluate.horizons"),
        ({"evaluate.series": ["aa"]}, 'names "aa".*Did you mean "a"'),
        ({"evaluate.measure": {"d": "growth"}}, 'names "d", which is not scored'),
        ({"evaluate.benchmark": "random walk"}, 'Did you mean "random-walk"'),
        ({"evaluate.real_time": True}, "no unpinned source"),
        ({"evaluate.outcome": "first"}, "the number of a release"),
        ({"evaluate.sampler.chain": 2}, "evaluate.sampler.chain"),
        ({"evaluate.subperiods.all.start": "2018"}, "comes built in"),
        ({"model.kind": "hcsv"}, "forecasts no observed series"),
        ({"data.exogenous": ["c"]}, "exogenous_known"),
        ({"model.growth_rates": ["c"], "evaluate.measure": "level"}, "came as a growth rate"),
        ({"variants": [{"name": "pool"}]}, "Rename that variant"),
        ({"variants": [{"name": "x", "evaluate": {"horizons": [2]}}]}, "changes evaluate.horizons"),
    ],
)
def test_bad_input_is_refused_before_any_sampling(tmp_path, changes, message):
    with pytest.raises((StudyError, DataError), match=message):
        evaluation_of(study(tmp_path), changes)


def test_regressors_that_were_known_ahead_enter_as_far_as_they_go(tmp_path):
    frame = economy()[:"2018-04"].assign(
        march=lambda own: (own.index.month == 3) * 1.0,
        strike=lambda own: (own.index == "2018-03") * 1.0,  # which the first origins have not seen
    )
    frame["c"] += 30 * frame["march"]
    blocks = '[data]\nfile = "data.csv"\nexogenous = ["march", "strike"]\nexclude = ["a", "b"]\n'
    runs = evaluated(study(tmp_path, frame, blocks=blocks), {"evaluate.exogenous_known": True})
    found = origins_of(runs["baseline"]).squeeze()
    assert found["percentiles"].count("percentile").values.tolist() == [[99, 99], [99, 0], [99, 0]]
    assert abs(found["error"]).max() < 6
    assert abs(origins_of(runs["autoregression"])["error"]).max() > 20


def test_a_quarterly_series_is_scored_by_quarters_and_never_on_filled_months(tmp_path):
    frame = economy()
    frame["a"] = frame["a"].rolling(3).mean().where(frame.index.month % 3 == 0)
    design = {"origins": ["2018-01", "2018-02"], "series": ["a"]}
    path = study(tmp_path, frame, evaluate=design, data={"frequency": "monthly", "missing": "keep"})
    with pytest.raises(StudyError, match='"a" is published less often'):
        evaluation_of(path, {"data.missing": "interpolate"})
    found = origins_of(evaluated(path, SHORT)["baseline"]).squeeze()
    assert found["status"].values.tolist() == ["converged", "not converged"]
    growth = 100 * np.log(frame.loc["2018-03", "a"] / frame.loc["2017-12", "a"])
    assert found["outcome"].values == pytest.approx([np.nan, growth], nan_ok=True)
    assert 0.001 < found["pit"][1] < 0.999


def test_each_source_has_its_own_releases_and_a_stale_one_is_named(tmp_path):
    add_vintages(tmp_path, MONTHS)
    add_vintages(tmp_path, MONTHS[::3], source="slow")
    blocks = BLOCKS.replace('{origin}\nnames = ["c"]', 'source = "slow"\nnames = ["c"]')
    path, changes = study(tmp_path, source=True, blocks=blocks), {"evaluate.real_time": True}
    plan = evaluation_of(path, changes | {"evaluate.outcome": 2})
    run = plan.runs[plan.baseline]
    assert run.outcomes[:, 0, 2] == pytest.approx(economy()["c"]["2018-02":"2018-04"].to_numpy())
    assert run.lags == (0, 1, 2)
    assert "at 2 origins, by up to 2 periods" in " ".join(plan.notes)
    plan = evaluation_of(path, changes | {"evaluate.delay": 3}, vintage="2018-05")
    assert plan.runs[plan.baseline].vintages == ("2018-04", "2018-05")


def test_an_evaluation_travels_as_a_job_that_older_runners_refuse(tmp_path, monkeypatch):
    loaded = evaluation_of(study(tmp_path)).study
    plain, packed = (pack(loaded, Options(evaluate=each)) for each in (False, True))
    assert unpack(packed, tmp_path / "job")[1].evaluate
    monkeypatch.setattr("macrovol.flows.service.job.FORMAT_VERSION", 1)
    assert not unpack(plain, tmp_path / "job")[1].evaluate
    with pytest.raises(StudyError, match="Upgrade the runner"):
        unpack(packed, tmp_path / "job")


@pytest.mark.slow
def test_the_true_model_wins_and_its_pits_are_uniform(tmp_path):
    frame = frame_of(320, start="1990-01", seed=3)
    model = {"kind": "bvar", "lags": 2, "own_lag": 0, "tightness": 1}
    extra = variant("too tight", model={"tightness": 0.01})
    design = {"origins": ["2005-01"], "horizons": [1]}
    blocks = '[data]\nfile = "data.csv"\n'
    runs = evaluated(study(tmp_path, frame, extra, blocks=blocks, model=model, evaluate=design))
    table = runs["league"].group("scores").sel(period="all", horizon=1, against="baseline")
    others = table.drop_sel(model=["baseline", "pool"])
    assert (others["joint_log_score_gain"] < 0).all()
    assert (others["joint_log_score_p"] < 0.01).all()
    assert (others["crps_ratio"].mean("series") > 1).all()

    def uniformity(label):
        return min(
            stats.kstest(x, "uniform").pvalue for x in origins_of(runs[label])["pit"][:, 0].T
        )

    assert uniformity("baseline") > 0.01
    assert table["coverage_90"].sel(model="baseline").mean() == pytest.approx(0.9, abs=0.05)


@pytest.mark.slow
@pytest.mark.usefixtures("with_prefect")
def test_killed_halfway_it_ends_with_the_same_scores(tmp_path):
    path = study(
        tmp_path, model={"kind": "bvar", "tightness": "auto"}, evaluate={"origins": ["2017-06"]}
    )
    store, plan = Store(tmp_path / "store"), evaluation_of(path)
    # Small batches, so that the kill falls between them.
    start = "import macrovol.flows.sampling.work as work; work.BATCH_SECONDS = 0.3\n"
    start += "from macrovol.cli.main import main; main()"
    line = [sys.executable, "-c", start, "evaluate", path, "--store", store.url, "--workers", "1"]
    with subprocess.Popen(line, start_new_session=True) as first:
        while first.poll() is None and not store.checkpoints(plan.baseline, 0).sweeps():
            time.sleep(0.02)
        os.killpg(first.pid, signal.SIGKILL)
    assert 0 < len(work.Origins.declare(store, plan.runs[plan.baseline])[1]) < 30

    result, whole = mv.evaluate(path, store=store.url, workers=2), evaluated(path, store="whole")
    assert not result.failed
    xr.testing.assert_identical(origins_of(store["race-evaluation"]), origins_of(whole["baseline"]))
    league = store["race-evaluation/league"].group("scores")
    xr.testing.assert_identical(league, whole["league"].group("scores"))
    printed = command("evaluate", str(path), "--store", store.url, "--workers", "1")
    assert printed.status == 0
    assert "CRPS ratio" in printed.out


@pytest.mark.slow
def test_the_presets_pandemic_scaling_has_its_gain_since_2022(real_data, tmp_path):
    """benchmarks/race.py runs the whole race."""
    changes = {"evaluate.origins": ["2021Q4", "2025Q2"]}
    changes |= {f"variants.{name}.skip": True for name in ("volatility", "tails")}
    plan = evaluation_of(Path("forecast-race"), changes, "2026-02", real_data)
    run_evaluation(InProcess(store := Store(tmp_path)), plan)
    league = store.run(list(plan.runs)[-1])
    labels = {"model": "hierarchical", "against": "baseline", "period": "since 2022", "horizon": 1}
    assert league.attrs["convergence"]["converged"]
    assert league.select("joint_log_score_gain", **labels).item() == pytest.approx(1.06, abs=0.15)


def test_the_panels_in_flight_do_not_grow_with_the_origins(tmp_path, monkeypatch):
    monkeypatch.setattr(work, "BATCH_BYTES", 1e5)
    path = study(tmp_path, evaluate={"origins": ["2016-01", "2018-12"]})
    walk = next(x for x in evaluation_of(path).runs.values() if x.label == "random-walk")
    waves = list(work.Origins(Store(tmp_path), walk).waves(range(36), Alone()))
    assert [place for wave in waves for batch in wave for place in batch] == list(range(36))
    assert max(sum(map(len, wave)) for wave in waves) <= 3 * BATCHES_A_THREAD
