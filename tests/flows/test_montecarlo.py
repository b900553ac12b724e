import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from macrovol.analysis.report.page import Report
from macrovol.analysis.report.subject import Subject
from macrovol.flows.errors import StudyError
from macrovol.flows.execution.executor import Executor, study_record
from macrovol.flows.montecarlo import batches
from macrovol.flows.montecarlo.execute import kept_runs
from macrovol.flows.sampling import lifecycle
from macrovol.storage.store import Store
from support.runs import (
    TINY_EXPERIMENT,
    experiment_in_process,
    experiments_of,
    plan_of,
    sample_in_process,
    write_study,
)
from support.stores import command, write_record

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # short chains do not converge


@pytest.fixture
def tiny(tmp_path):
    (tmp_path / "tiny.toml").write_text(TINY_EXPERIMENT)
    return tmp_path / "tiny.toml"


def only(path, **overrides):
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    return list(experiments_of(path, overrides).runs.values())[-1]


def assert_same_results(run, other):
    for group in ("replications", "scores"):
        xr.testing.assert_identical(run.group(group).load(), other.group(group).load())


def test_results_do_not_depend_on_batches_losses_or_extensions(tiny, tmp_path):
    whole = experiment_in_process(Store(tmp_path / "whole"), only(tiny))
    store, plan = Store(tmp_path / "pieces"), only(tiny)
    assert (
        experiment_in_process(store, only(tiny, montecarlo__replications=7), size=2).id == plan.id
    )
    files = sorted(Path(store.checkpoints(plan.id, 0).folder.path).iterdir())
    files[0].unlink()
    files[2].write_bytes(files[2].read_bytes()[:100])
    assert batches.open_experiment(store, plan) == (12, [0, 1, 4, 5, *range(7, 12)])
    batches.run_batch(store, plan, range(7, 12), wanted=lambda: False)
    assert not batches.finish_experiment(store, plan)
    assert_same_results(experiment_in_process(store, plan, size=3), whole)
    assert "calibrated" not in whole.attrs["scores"]  # twelve ranks are too few to say
    assert lifecycle.is_finished(store, only(tiny, montecarlo__replications=5))


def test_a_damaged_experiment_is_found_and_repaired(tiny, tmp_path):
    store, plan = Store(tmp_path / "store"), only(tiny)
    before = experiment_in_process(store, plan).group("scores").load()
    assert command("verify", "--store", store.url).status == 0
    store.run_folder(plan.id).remove("scores/overall/c/0/0/0")
    assert command("verify", "--store", store.url).status == 1
    xr.testing.assert_identical(experiment_in_process(store, plan).group("scores").load(), before)


def test_two_fits_meet_the_same_truth(tiny, tmp_path):
    store = Store(tmp_path / "store")
    other = only(tiny, model__lags=2, montecarlo__simulate={"lags": 1})
    one, two = (experiment_in_process(store, plan).tree for plan in (only(tiny), other))
    one, two = one["replications"], two["replications"]
    xr.testing.assert_equal(one["coefficients_truth"], two["coefficients_truth"])
    assert (one["coefficients_estimate"] != two["coefficients_estimate"]).all()
    assert one["coefficients_truth"].std("replication").min() > 0


def test_given_values_are_the_truth(tiny, tmp_path):
    values = [
        {"name": "covariance", "value": np.eye(3).tolist()},
        {"name": "coefficients", "value": 0},
        {"name": "coefficients", "at": {"regressor": "b*"}, "uniform": [0.2, 0.3]},
        {
            "name": "coefficients",
            "at": {"regressor": "constant"},
            "normal": [5, 2],
            "correlation": 0.8,
        },
    ]
    plan = only(tiny, montecarlo__values=values, montecarlo__replications=200)
    run = experiment_in_process(Store(tmp_path / "store"), plan)
    assert "calibrated" not in run.attrs["scores"]
    assert (run.select("covariance_truth") == np.eye(3)).all()
    truth = run.select("coefficients_truth").values
    assert not truth[:, :2].any()
    assert 0.2 < truth[:, 2].min() < 0.21 < 0.29 < truth[:, 2].max() < 0.3
    np.testing.assert_allclose([truth[:, 3].mean(), truth[:, 3].std()], [5, 2], atol=0.35)
    np.testing.assert_allclose(np.corrcoef(truth[:, 3].T)[0, 1:], [0.8, 0], atol=0.2)


def test_the_truth_can_come_from_the_studys_own_run(tmp_path):
    section = """
[montecarlo]
truth = "posterior"
replications = 60
sampler = { draws = 20, thin = 1 }
simulate = { errors = "student-t" }
"""
    path, store = write_study(tmp_path, section), Store(tmp_path / "store")
    longer = {"sampler.draws": 400, "sampler.thin": 10}  # which gives the spread an s.e. of 0.06
    plan = experiments_of(path, {"model.errors": "gaussian"} | longer)
    source, experiment = plan.runs.values()
    assert source.id == plan_of(path, longer).baseline
    assert plan.study.name == "small-montecarlo"
    posterior = sample_in_process(store, source).posterior["total_log_uncertainty"]
    run = experiment_in_process(store, experiment)
    truth = run.select("total_log_uncertainty_truth")
    assert xr.corr(truth.mean("replication"), posterior.mean(["chain", "draw"])) > 0.8
    spread = truth.std("replication") / posterior.std(["chain", "draw"])
    assert 0.7 < spread.median() < 1.4
    assert (run.attrs["draws"], run.attrs["parent"]["id"]) == (20, source.id)


def test_a_kept_replication_has_the_draws_that_were_scored(tiny, tmp_path):
    store, plan = Store(tmp_path / "store"), only(tiny, montecarlo__keep=[4])
    assert plan.id == only(tiny).id
    scored = experiment_in_process(store, plan).group("replications").sel(replication=4)
    (kept,) = kept_runs(Executor(store), plan)
    run = sample_in_process(store, kept)
    median = run.posterior["coefficients"].median(["chain", "draw"])
    np.testing.assert_array_equal(median, scored["coefficients_estimate"])
    np.testing.assert_allclose(run.select("true_covariance"), scored["covariance_truth"], rtol=1e-6)


def test_failures_are_counted_reported_and_queryable(tiny, tmp_path):
    wild = {"name": "coefficients", "at": {"regressor": "b*", "series": "b*"}, "uniform": [0, 3]}
    store, plan = Store(tmp_path / "store"), experiments_of(tiny, {"montecarlo.values": [wild]})
    run = experiment_in_process(store, *plan.runs.values(), study="tiny")
    assert "trial data sets explode" in plan.notes[0]
    outcomes = run.select("outcome").values
    failed = (outcomes == "failed").sum()
    assert 0 < failed == run.attrs["scores"]["failed"]
    assert "the simulated data explodes" in run.select("error").values
    assert np.isnan(run.select("covariance_rank").values[outcomes == "failed"]).all()

    write_record(store, "study.json", study_record(plan))
    page = Report(Subject(store, store.study("tiny")))
    assert not page.verdict.good
    assert f"{failed} of 12 replications failed" in page.html().decode()
    for arguments in (["query", "tiny", "overall", "--all"], ["show", "tiny"], ["runs"]):
        assert command(*arguments, "--store", store.url).status == 0


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"truth": "posterior"}, "needs real data"),
        ({"score": ["covariances"]}, 'Did you mean "covariance"'),
        ({"simulate": {"lag": 1}}, "In montecarlo.simulate"),
        ({"simulate": {"kind": "hcsv"}}, "no output in common"),
        ({"sampler": {"draws": 0}}, "montecarlo.sampler.draws"),
        ({"keep": [12]}, "from 0 to 11"),
        ({"values": [{"name": "covariance"}]}, "one of value"),
        ({"values": [{"name": "covariance", "value": [1, 2]}]}, r"shape \(3, 3\)"),
        ({"values": [{"name": "covariance", "value": -1}]}, "positive definite"),
        ({"values": [{"name": "covariance", "value": np.tri(3).tolist()}]}, "symmetric"),
        ({"values": [{"name": "responses", "value": 1}]}, "cannot be given"),
        ({"values": [{"name": "covariance", "value": 1, "at": {"time": 1}}]}, "no dimension"),
        ({"values": [{"name": "covariance", "value": 1, "at": {"series": "c*"}}]}, "no series"),
    ],
)
def test_bad_input_is_refused_before_sampling(tiny, overrides, message):
    with pytest.raises(StudyError, match=message):
        experiments_of(tiny, {f"montecarlo.{key}": value for key, value in overrides.items()})


def test_variants_of_one_experiment_are_merged(tiny):
    variants = [{"name": "more", "montecarlo": {"replications": 20, "keep": [15]}}]
    (plan,) = experiments_of(tiny, {"variants": variants, "montecarlo.keep": [2]}).runs.values()
    assert (plan.label, plan.design.replications, plan.design.kept) == ("baseline", 20, [2, 15])


def test_a_blank_panel_is_checked_but_not_run(tiny):
    assert "12 x 2 x 10" in command("check", tiny).out
    refusal = command("run", tiny)
    assert refusal.status == 2
    assert "macrovol montecarlo" in refusal.err


@pytest.mark.usefixtures("with_prefect")
@pytest.mark.slow
def test_killed_halfway_and_run_again_it_gives_the_same_scores(tiny, tmp_path):
    store, plan = Store(tmp_path / "store"), only(tiny, montecarlo__replications=1000)
    line = [sys.executable, "-m", "macrovol", "montecarlo", tiny, "--store", store.url]
    line += [
        "--workers",
        "1",
        "--set",
        "montecarlo.replications=1000",
        "--set",
        "montecarlo.keep=[1]",
    ]
    with subprocess.Popen(line, start_new_session=True) as first:
        while first.poll() is None and not store.checkpoints(plan.id, 0).sweeps():
            time.sleep(0.02)
        os.killpg(first.pid, signal.SIGKILL)
    assert 0 < len(batches.open_experiment(store, plan)[1]) < 1000

    second = subprocess.run(line, capture_output=True, text=True, check=True)
    assert "1000" in second.stdout
    assert_same_results(store["tiny"], experiment_in_process(Store(tmp_path / "whole"), plan))
    assert store["tiny/baseline/replication/1"].status == "complete"
    assert "Calibration of baseline" in (tmp_path / "store/studies/tiny/report.html").read_text()
