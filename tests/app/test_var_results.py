"""Every VAR's responses, shares, shocks and decomposition, wherever a user meets them."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import macrovol as mv
from macrovol.analysis.inputs import inputs_of
from macrovol.analysis.report.blocks import Chart, Table
from macrovol.analysis.report.page import Report
from macrovol.analysis.report.subject import Subject
from macrovol.flows.sampling import effects, recording
from macrovol.flows.sampling.in_process import run_here
from macrovol.storage.maintenance import remove_run
from macrovol.storage.store import Store
from macrovol.studies import make_plan
from support.frozen_store import checksums, unpack
from support.runs import assert_same_draws, panel, plan_of
from support.stores import command, fill

# These chains are short.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

KINDS = ["bvar", "bvar-sv", "gfsv", "svmvar", "hivar"]
RESULTS = ["responses", "variance_shares", "shocks", "decomposition_mean"]
SHORT = {"chains": 2, "warmup": 5, "draws": 6, "thin": 1}


def run(store, study, **changes):
    """Run a study in this process. Gives the stages of the runs that were not stored before."""
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    plan, before = make_plan(study, "none", True, None, changes, False, store=store), store.ids()
    fill(store, plan)
    return [each.stage for each in plan.runs.values() if each.id not in before]


@pytest.fixture(scope="module")
def old_copy(tmp_path_factory):
    return unpack(1, tmp_path_factory.mktemp("old"))


@pytest.fixture
def old(old_copy, monkeypatch):
    """The store of release 0.2.0. Tests share it, and each keeps to its own kind or settings."""
    monkeypatch.chdir(old_copy)
    return Store("store")


@pytest.mark.parametrize("kind", ["gfsv", "svmvar", "hivar"])
def test_a_papers_effects_are_those_that_release_0_2_0_computed(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(unpack(1, tmp_path))
    store = Store("store")
    released = store[f"{kind}/baseline/effects"].tree.load()
    remove_run(store, released.attrs["id"])
    again = run_here(store, plan_of(f"studies/{kind}.toml").runs[released.attrs["id"]], kind)
    for group in ("posterior", "moments"):
        newer = ["decomposition_explodes"] * ((kind, group) == ("hivar", "posterior"))
        found = again.group(group).drop_vars(newer)
        xr.testing.assert_allclose(found, released[group].to_dataset(), 1e-5, 1e-7)


def test_a_bvar_draws_the_responses_that_release_0_2_0_drew(old, tmp_path):
    plan = plan_of("studies/bvar.toml")
    again = run_here(Store(tmp_path), plan.runs[plan.baseline], "bvar")
    xr.testing.assert_allclose(again.posterior, old.run(plan.baseline).posterior, 1e-4, 1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_run_gets_the_new_results_and_keeps_its_own(old, kind):
    before = {run_id: checksums(old.run(run_id)) for run_id in old.ids()}
    with pytest.raises(mv.StoreError, match=f"macrovol derive {old[kind].id}"):
        old[kind].select("all_responses")
    assert run(old, f"studies/{kind}.toml") == ["structural"]
    assert before == {run_id: checksums(old.run(run_id)) for run_id in before}

    for variable in RESULTS:
        result = command("query", kind, variable, "--store", "store", "--format=csv")
        assert np.isfinite(pd.read_csv(io.StringIO(result.out)).iloc[:, -1]).all()
    common = old[f"{kind}/baseline/structural"]
    parts = old[kind].select("all_decomposition_mean").sum("part").to_pandas()
    np.testing.assert_allclose(parts, inputs_of(common)[parts.columns][-len(parts) :], atol=1e-4)
    np.testing.assert_allclose(old[kind].select("all_variance_shares").sum("shock"), 1, rtol=1e-5)
    last = common.posterior["shock"].values[-1]
    assert old[kind].summary("responses", shock=last)["mean"].ndim == 2

    # Another horizon samples nothing, and begins as the first did.
    first = old[kind].select("responses", horizon="0:7").load()
    assert set(run(old, f"studies/{kind}.toml", model__horizon=7)) <= {"effects", "structural"}
    longer = old[kind].select("responses")
    assert longer.sizes["horizon"] == 8
    np.testing.assert_allclose(longer[:, :, : first.sizes["horizon"]], first, rtol=1e-3, atol=1e-5)


def test_an_old_run_is_traced_from_the_store_alone_or_says_what_it_lacks(tmp_path, monkeypatch):
    monkeypatch.chdir(unpack(1, tmp_path))
    store = Store("store")
    assert mv.derive(store, "bvar-sv").id == store["bvar-sv"].select("responses").attrs["run"]
    traced = mv.derive(store, "gfsv", horizon=6, shocks=["s1"])
    assert dict(traced.posterior["responses"][0, 0, :, 0].sizes) == {"horizon": 7, "shock": 1}
    with pytest.raises(mv.StudyError, match="without sampling it again"):
        mv.derive(store, "gfsv", lags=3)

    with pytest.raises(mv.StudyError, match=r'sampler.keep = \["log_variance"\]'):
        run(store, "studies/gfsv.toml", model__shock_date="1993Q1")
    run(store, "studies/gfsv.toml", model__shock_date="1993Q1", sampler__keep=["log_variance"])
    assert run(store, "studies/hcsv.toml") == []
    assert "var.keep" in store.study("hcsv")["notes"][-1]
    kept = ["coefficients", "covariance"]
    assert run(store, "studies/hcsv.toml", var__keep=kept) == ["var", "structural"]


@pytest.fixture
def study(tmp_path):
    data = panel(periods=40, series=7)["y"].to_pandas()
    data.to_csv(tmp_path / "panel.csv")
    sampler = "".join(f"sampler.{key} = {value}\n" for key, value in SHORT.items())
    model = 'model = { kind = "bvar", lags = 1, horizon = 3, own_lag = 0 }\n'
    (tmp_path / "s.toml").write_text(f'data.file = "panel.csv"\n{model}{sampler}')
    return Store(tmp_path / "store"), tmp_path / "s.toml"


@pytest.mark.parametrize("kind", ["bvar", "bvar-sv", "gfsv"])
def test_other_shocks_or_a_date_sample_nothing(study, kind):
    store, path = study
    run(store, path, model__kind=kind)
    average = store["s"].select("responses", shock="s6").load()
    assert run(store, path, model__kind=kind, model__shocks=["s6"]) == ["structural"]
    np.testing.assert_allclose(store["s"].select("responses")[..., 0], average, 1e-3, 1e-5)
    if kind == "bvar":
        assert list(store["s"].posterior["shock"]) == ["s6"]
        return
    assert run(store, path, model__kind=kind, model__shock_date="1995Q1") == ["structural"]
    impact = store["s"].select("responses", horizon=0, series="s6", shock="s6")
    volatility = store["s"].select("volatility", time="1995Q1", series="s6")
    np.testing.assert_allclose(impact, volatility * store["s"].select("scale", series="s6"), 1e-5)


def test_a_sweep_answers_once_for_each_of_its_models(study):
    store, path = study
    path.write_text(path.read_text() + 'sweep."model.kind" = ["bvar", "bvar-sv", "gfsv"]')
    run(store, path)
    runs = ["kind=bvar", "kind=bvar-sv", "kind=gfsv"]
    assert list(store.collect("s", "responses")["run"]) == [*runs[:2], "kind=gfsv/effects"]
    assert list(store.collect("s", "all_responses", shock="s3")["run"]) == runs
    assert store.collect("s", "all_decomposition_mean")["value"].sizes["run"] == 3


def test_second_stages_are_decomposed_and_traced_again(study):
    store, path = study
    second = {
        "model__kind": "bvar-sv",
        "var__lags": 1,
        "var__uncertainty": ["draws"],
        "var__draws": 5,
    }
    run(store, path, **second)
    var = "s/baseline/var/all/whole/common/draws"
    parts = store[var].select("decomposition_mean").sum("part").to_pandas()
    np.testing.assert_allclose(parts.iloc[:, :-1], inputs_of(store[var]).iloc[1:, :-1], atol=1e-4)
    assert "coefficients_mean" in store[var].variables
    assert run(store, path, var__horizon=30, **second) == ["structural"]
    assert store[var].select("responses").sizes["horizon"] == 31


def test_results_do_not_depend_on_batches_or_stops(study, tmp_path, monkeypatch):
    store, path = study
    run(store, path, sampler__keep=["decomposition"])
    model, plan = plan_of(path, {"sampler.keep": ["decomposition"]}).runs.values()
    assert model.id == plan_of(path).baseline
    other = Store(tmp_path / "other")
    run_here(other, model, "s")
    monkeypatch.setattr(effects, "BATCH_BYTES", 1)
    monkeypatch.setattr(recording, "REPORT_SECONDS", 0)
    (work, _), seen = effects.Passes.declare(other, plan), []
    work.do(0, lambda lane, steps: seen.append(steps), lambda: len(seen) < 4)
    assert 0 < seen[-1] < SHORT["draws"]
    assert_same_draws(whole := run_here(other, plan, "s"), store.run(plan.id))
    mean = whole.select("decomposition").mean(["chain", "draw"])
    np.testing.assert_allclose(whole.select("decomposition_mean"), mean, atol=1e-5)


def test_explosive_draws_stay_out_of_the_moments(study, monkeypatch):
    store, path = study
    monkeypatch.setattr(
        "macrovol.models.structural.dynamics.is_bounded", lambda x, _: int(1e6 * x[5, 0, 1]) % 3 > 0
    )
    run(store, path, sampler__keep=["decomposition"], sampler__draws=40)
    explodes = store["s"].select("decomposition_explodes").load()
    assert 0 < explodes.mean() < 1
    kept = store["s"].select("decomposition").where(explodes == 0)
    np.testing.assert_allclose(
        store["s"].select("decomposition_mean"), kept.mean(["chain", "draw"]), atol=1e-5
    )
    spread = kept.std(["chain", "draw"], ddof=1)
    np.testing.assert_allclose(store["s"].select("decomposition_sd"), spread, atol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_fit_returns_them(kind):
    frame = panel(periods=40, series=4)["y"].to_pandas()
    names = ["aggregate", "a"] if kind == "hivar" else ["macro", "financial"]
    groups = dict(zip(frame, np.repeat(names, 2).tolist(), strict=True))
    tree = mv.fit(frame, groups=groups, model={"kind": kind, "lags": 1}, sampler=SHORT)
    assert set(RESULTS) < set(tree["structural"].data_vars)
    assert tree["structural"]["responses"].dims == ("chain", "draw", "horizon", "series", "shock")
    assert ("effects" in tree) == (kind in ("gfsv", "svmvar"))


def sections_of(store, name="s"):
    return {each.title: each.blocks for each in Report(Subject(store, store.study(name))).sections}


def titles(blocks):
    charts = (block for block in blocks if isinstance(block, Chart))
    return [axes.get_title("left") for chart in charts for axes in chart.figure.axes]


def test_a_report_pages_its_shocks_and_names_what_it_leaves_out(study, monkeypatch):
    store, path = study
    run(store, path)
    sections = sections_of(store)
    assert [each for each in titles(sections["Responses"]) if each] == [
        f"Shock to s{n}" for n in range(7)
    ]
    (table,) = (block for block in sections["Variance shares"] if isinstance(block, Table))
    assert list(table.frame.columns[1:]) == list(table.frame["Series"])
    np.testing.assert_allclose(table.frame.iloc[:, 1:].sum(axis=1), 100, rtol=1e-5)
    assert (
        len(titles(sections["Variance shares"]))
        == len(titles(sections["Historical decompositions"]))
        == 7
    )

    monkeypatch.setattr("macrovol.analysis.report.sections.responses.LEADING_PAGES", 1)
    assert "leave out the shocks s4, s5, s6" in str(sections_of(store)["Responses"])


def test_a_study_chooses_the_series_the_shocks_and_the_window(study):
    store, path = study
    run(store, path)
    assert (
        run(store, path, report={"series": ["s5", "s1"], "shocks": ["s6"], "start": "1995"}) == []
    )
    sections = sections_of(store)
    (chart,) = (block for block in sections["Responses"] if isinstance(block, Chart))
    assert chart.figure.texts[0].get_text().startswith("Shock to s6")
    assert titles(sections["Responses"]) == ["s5", "s1"]
    assert titles(sections["Historical decompositions"]) == ["s5", "s1"]
    figure = sections["Historical decompositions"][1].figure
    assert figure.axes[0].get_xlim() == (1995, 1999.75)
    legend = [text.get_text() for text in figure.legends[0].get_texts()]
    assert legend == ["s6", "its own shock", "other shocks", "sum"]
    for choice, message in [({"series": ["s9"]}, "report.series"), ({"start": "2030"}, "Widen")]:
        with pytest.raises(mv.StudyError, match=message):
            run(store, path, report=choice)


def test_the_monetary_preset_sets_its_two_models_side_by_side(tmp_path):
    store = Store(tmp_path)
    run(store, "monetary-var", sampler={**SHORT, "warmup": 100, "draws": 40})
    for label in ("baseline", "bvar-sv"):
        median = store[f"monetary-var/{label}"].summary("responses", shock="funds rate")["q50"]
        assert not median.sel(horizon=0).drop_sel(series="funds rate").any()
        assert (
            median.sel(horizon=8, series="production")
            < 0
            < median.sel(horizon=8, series="unemployment")
        )
    chart = sections_of(store, "monetary-var")["Responses"][1]
    assert "bvar-sv" in chart.figure.legends[0].get_texts()[-1].get_text()
