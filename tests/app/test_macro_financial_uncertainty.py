"""svmvar from a study file to its report, and the preset on real data."""

import shutil

import numpy as np
import pandas as pd
import pytest

from macrovol.analysis.charts import house_style
from macrovol.analysis.report.sections.classification import reading, section
from macrovol.analysis.report.subject import Subject
from macrovol.flows.errors import StudyError
from macrovol.flows.sampling.ladders import Rungs
from macrovol.storage.store import Store
from support.runs import assert_same_draws, plan_of, sample_in_process
from support.stores import command, fill
from support.svmvar import CLASSIFICATIONS, panel

pytestmark = pytest.mark.slow

PRESET = "macro-financial-uncertainty"
STUDY = f"""
name = "classes"
data = {{ file = "series.csv", groups = "groups.csv" }}
model = {{ kind = "svmvar", unclassified = ["M1", "F2"], lags = 1, horizon = 4, bridge_steps = 3 }}
sampler = {{ chains = 2, warmup = 25, draws = 16, thin = 1 }}
sweep = {{ "model.classification" = {CLASSIFICATIONS} }}
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("study"), panel("mMFf", 30)
    data["y"].to_pandas().to_csv(folder / "series.csv")
    data["group"].to_series().to_csv(folder / "groups.csv")
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


@pytest.fixture(scope="module")
def store(study):
    store = Store(study.parent / "store")
    fill(store, plan_of(study))
    return store


def test_the_report(store, tmp_path):
    result = command("report", "classes", "--store", store.url, "--export", tmp_path)
    assert result.status == 0, result.err
    for chart in ("classes", "macro-responses-by-run", "uncertainty-responses-2", "decomposition"):
        assert (tmp_path / f"{chart}.png").exists()
    classes = pd.read_csv(tmp_path / "class-probabilities.csv")
    assert list(classes["Fixed class"]) == ["macro", "financial"] * 2
    run = store.run(store.study("classes")["baseline"])
    np.testing.assert_allclose(classes["Macro"][:2], run.posterior["is_macro"].mean(axis=(0, 1)))
    assert len(pd.read_csv(tmp_path / "bayes-factors.csv")) == 5
    assert pd.read_csv(tmp_path / "uncertainty-shares.csv").shape == (4, 7)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_ladders_are_resumed_queried_and_reported(study, store, tmp_path):
    shutil.copytree(store.url, tmp_path / "store")
    store, small = Store(tmp_path / "store"), {"rungs": 3, "warmup": 1, "draws": 20}
    plan = plan_of(study, {"ladder": small})
    assert set(plan_of(study).runs) < set(plan.runs)
    last = [run for run in plan.runs.values() if run.stage == "ladder"][-1]
    work, parts = Rungs.declare(store, last)
    work.do(parts[3], lambda *done: None, lambda: True)
    assert not work.finish()
    assert Rungs.declare(store, last)[1] == parts[:3] + parts[4:]
    record = fill(store, plan)

    found = store.collect("classes", "log_bayes_factor")["value"].to_pandas()
    assert found.notna().sum(axis=1).tolist() == [1, 2, 2]
    with house_style():
        blocks = section(Subject(store, record)).blocks
    (table,) = (x for x in blocks if getattr(x, "name", "") == "ladder-bayes-factors")
    np.testing.assert_allclose(table.frame["Log Bayes factor"], found.stack().dropna(), rtol=1e-5)
    assert "bayes-factors" not in {getattr(x, "name", "") for x in blocks}
    with pytest.raises(StudyError, match='is for the kind "svmvar"'):
        plan_of("demo", {"ladder": small})


def test_an_extended_chain_is_the_same_chain(study, store, tmp_path):
    other = Store(tmp_path)
    for draws in (9, 16):
        plan = plan_of(study, {"sampler.draws": draws}, baseline=True)
        extended = sample_in_process(other, plan.runs[plan.baseline])
    assert_same_draws(extended, store.run(plan.baseline))


@pytest.mark.parametrize(
    ("estimate", "words"),
    [
        ((-2.0, 400), "−2.00 ± 0.05: evidence against it"),
        ((0.05, 400), "0.05 ± 0.05: no evidence either way"),
        ((-300.0, 1.0), "Not reliably estimated: it leans against it, but even that sign"),
        ((4.0, 2.0), "Not reliably estimated: it leans for it"),
        ((-np.inf, 0.0), "Not reliably estimated: no draw has these classes"),
    ],
)
def test_a_bayes_factor_is_a_number_only_if_reliable(estimate, words):
    assert reading(*estimate).startswith(words)


def test_the_preset_runs_without_the_ism_series_and_says_so(real_data, tmp_path):
    for source in ("fred-md", "french"):
        (tmp_path / source).symlink_to(real_data / source)
    plan = plan_of(PRESET, data=tmp_path)
    stages = [run.stage for run in plan.runs.values()]
    later = ["effects", "structural"] * 3
    assert stages == ["model"] * 3 + later
    assert dict(plan.runs[plan.baseline].data.sizes) == {"time": 732, "series": 29}
    assert 'without the optional series "ISM new orders"' in " ".join(plan.notes)


def test_fixed_classes_against_an_independent_implementation(real_data):
    plan = plan_of(PRESET, {"model.classification": "fixed"}, real_data, baseline=True)
    run, rng = plan.runs[plan.baseline], np.random.default_rng(0)
    model, paths = run.model.build(run.data), []
    state = model.start(rng)
    for sweep in range(350):
        model.advance(rng, state, sweep < 100)
        paths.append(np.exp(model.record(state)["log_uncertainty"] / 2))
    found = pd.DataFrame(np.median(paths[100:], axis=0), model.coords["time"])
    peaks = found[0]["2020-04-01"], found[0]["2008-10-01"], found[1]["2000-03-01"]
    np.testing.assert_allclose(peaks, [6.1, 2.1, 2.7], rtol=0.15)
    for k, (outside, expected) in enumerate(
        zip(plan.comparisons["series"].values(), [0.68, 0.66], strict=True)
    ):
        values = pd.Series(outside["values"]).rename(pd.Timestamp)
        assert found[k].corr(values) == pytest.approx(expected, abs=0.05)
