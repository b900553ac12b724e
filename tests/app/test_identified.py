"""Identified shocks, wherever a user meets them."""

import io
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import macrovol as mv
from macrovol.analysis.inputs import inputs_of
from macrovol.analysis.report.blocks import Chart, Table
from macrovol.analysis.report.page import Report
from macrovol.analysis.report.subject import Subject
from macrovol.flows.execution.executor import execute, study_record
from macrovol.flows.sampling import recording
from macrovol.flows.sampling.blocks import Blocks
from macrovol.flows.sampling.identified import Identifying
from macrovol.flows.sampling.in_process import Alone, run_all_here, run_here
from macrovol.models.protocol import ModelError
from macrovol.models.structural.identification import bounds
from macrovol.models.structural.identification import effects as identified_effects
from macrovol.storage.maintenance import remove_run
from macrovol.storage.store import Store
from macrovol.studies import make_plan, open_study
from support.identification import IMPACT, simulate
from support.runs import assert_same_draws, panel
from support.stores import command, write_record

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # most of these chains are short

STUDY = """\
data.file = "data.csv"
model = { kind = "bvar", prior = "flat", lags = 1, horizon = 4 }
sampler = { chains = 2, draws = 300, effect_draws = 10 }

[identify]
tries = 100
outside.file = "outside.csv"

[identify.shocks.supply]
rises = ["a"]
falls = ["b"]
correlations = [{ with = "z", above = 0.1 }]
"""
VARIANTS = """
[[variants]]
name = "ordered"
identify = false

[[variants]]
name = "proxy"
identify.shocks.supply = { instrument = "noise", falls = [], correlations = [] }
"""
SHORT = {"chains": 2, "warmup": 5, "draws": 8, "thin": 1}
FRAME, SHOCKS = simulate(np.random.default_rng(0), periods=80)
NOISE = np.random.default_rng(1).normal(size=(2, 80))
OUTSIDE = pd.DataFrame({"z": SHOCKS[:, 0] + NOISE[0], "noise": NOISE[1]}, FRAME.index)[10:]
# A shock that is all of a's surprise, and about as large as the data allow: few draws have one.
NARROW = {"responses": [{"series": "a", "above": 1.02 * (SHOCKS @ IMPACT[0]).std()}]}


@pytest.fixture(scope="module", autouse=True)
def _few_rounds():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bounds, "ROUNDS", 10)
        yield


def write(folder, extra=""):
    FRAME.to_csv(folder / "data.csv")
    OUTSIDE.to_csv(folder / "outside.csv")
    (folder / "s.toml").write_text(STUDY + extra)
    return Store(folder / "store"), folder / "s.toml"


def planned(store, path, changes=None, baseline=False):
    return make_plan(path, "none", True, None, changes, baseline, store=store)


def run(store, path, changes=None):
    """Run a study in this process. Gives the stages of the runs that were not stored before."""
    plan, before = planned(store, path, changes), store.ids()
    write_record(store, "study.json", study_record(plan))
    runs = run_all_here(store, list(plan.runs.values()), plan.study.name)
    write_record(store, "study.json", study_record(plan.settled(store)))
    return [each.attrs["stage"] for each in runs if each.id not in before]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    store, path = write(tmp_path_factory.mktemp("identified"), VARIANTS)
    assert run(store, path) == ["model", "identified", "structural", "identified"]
    return store, path


@pytest.fixture
def study(original, tmp_path):
    """A copy that a test may change, and its study file with no variants."""
    shutil.copytree(original[0].url, tmp_path / "store")
    return write(tmp_path)


def test_queries_give_each_labels_own_shocks(original):
    store, _ = original
    result = command(
        "query", "s", "responses", "--store", store.url, "--format=csv", "--sel=horizon=0"
    )
    table = pd.read_csv(io.StringIO(result.out)).set_index("series")
    assert set(table["shock"]) == {"supply"}
    assert table.loc["b", "q95"] < 0 < table.loc["a", "q5"]
    assert list(store["s/ordered"].select("responses")["shock"]) == list("abc")
    assert "responses" not in store["s"].posterior
    every = store.collect("s", "responses", horizon=0, series="a")["q50"].to_pandas()
    assert every.notna().sum(axis=1).to_dict() == {"baseline": 1, "ordered": 3, "proxy": 1}

    parts = store["s"].select("decomposition_mean").sum("part")
    np.testing.assert_allclose(parts, FRAME[1:], atol=1e-4)
    rates = store["s"].select("pass_rate").to_series()
    assert rates["supply: a rises on impact"] == 0.5
    assert "supply" in command("query", "s", "identified_set", "--store", store.url).out
    assert "effective_draws" in command("show", "s/baseline/identified", "--store", store.url).out


def test_each_kept_draw_names_the_draw_that_it_turns(original):
    model = original[0]["s"]
    chain, draw = (model.select(f"parent_{dim}").values.astype(int) for dim in ("chain", "draw"))
    covariance = model.select("covariance").values[chain, draw]
    impact = model.select("responses", horizon=0).values
    np.testing.assert_allclose(impact.mT @ np.linalg.solve(covariance, impact), 1, rtol=1e-4)
    assert 400 < len(set(zip(chain.flat, draw.flat, strict=True))) < 600


def test_a_sweep_of_schemes_and_another_horizon_sample_nothing(study):
    store, path = study
    first = store["s"].select("responses").load()
    assert run(store, path, {"model.horizon": 6}) == ["identified"]
    np.testing.assert_allclose(store["s"].select("responses")[:, :, :5], first, rtol=1e-5)
    path.write_text(STUDY + '[sweep]\n"identify.shocks.supply.horizons" = [[0, 1], 0]')
    assert run(store, path) == ["identified"]
    assert store["s/horizons=[0, 1]"].probability("responses", above=0, horizon=1, series="a") == 1
    xr.testing.assert_equal(store["s"].select("responses"), first)
    assert not planned(store, path).notes


def test_a_derived_run_keeps_the_scheme(study):
    store, path = study
    (path.parent / "outside.csv").unlink()
    derived = mv.derive(store, "s", lags=2, draws=20)
    assert derived.attrs["stage"] == "identified"
    assert derived.probability("responses", below=0, horizon=0, series="b") == 1
    assert mv.derive(store, "s").id == store["s/baseline/identified"].id


def test_nothing_falls_back_on_another_scheme(study):
    store, path = study
    assert [x.stage for x in planned(store, path, baseline=True).runs.values()][-1] == "identified"
    remove_run(store, store["s/baseline/identified"].id)
    with pytest.raises(mv.StoreError, match=r"have not been identified\. Run its study again"):
        store["s"].select("responses")
    assert list(store.collect("s", "responses")["run"]) == ["ordered", "proxy"]

    never = {"identify.shocks.supply.responses": [{"series": "c", "above": 50}]}
    message = 'the shock "supply". Nothing passes "supply: the response of c is above 50 on impact"'
    with pytest.raises(ModelError, match=re.escape(message) + ".*a rises on impact 50%"):
        run(store, path, never)
    with pytest.raises(mv.StoreError, match="have not been identified"):
        store["s"].select("variance_shares")
    report = Report(Subject(store, store.study("s")))
    assert not report.verdict.good
    assert not {"Responses", "Identified shocks"} & {each.title for each in report.sections}


def test_too_few_effective_draws_fail_the_verdict_and_auto_extends_the_run(study):
    store, path = study
    run(store, path, narrow := {"identify.shocks.supply": NARROW})
    (problem,) = store["s/baseline/identified"].attrs["convergence"]["problems"]
    assert re.search(r"needs 400. Extend the run with --set sampler.draws=\d+", problem)
    assert store["s"].attrs["convergence"]["converged"]

    run(store, path, narrow | {"sampler.draws": "auto", "sampler.most_draws": 550})
    assert store["s"].attrs["draws"] == 550
    assert not store["s/baseline/identified"].attrs["convergence"]["converged"]
    run(store, path, auto := narrow | {"sampler.draws": "auto"})
    attrs = store["s/baseline/identified"].attrs
    assert attrs["convergence"]["converged"]
    assert attrs["parent"]["draws"] == store["s"].attrs["draws"] > 550
    assert run(store, path, auto) == []


def test_results_do_not_depend_on_workers_stops_or_lost_files(study, tmp_path, monkeypatch):
    monkeypatch.setattr(identified_effects, "MOST_BATCH", 70)
    monkeypatch.setattr(recording, "REPORT_SECONDS", 0)
    store, path = study
    _, plan = planned(store, path, {"identify.tries": 20}).runs.values()
    other = Store(shutil.copytree(store.url, tmp_path / "other"))
    whole = run_here(other, plan, "s")

    (work, todo), seen, crew = Identifying.declare(store, plan), [], Alone()
    crew.threads = 5
    parts = next(work.waves(todo, crew))
    assert len(parts) >= crew.threads
    work.do(parts[-2], lambda lane, steps: seen.append(steps), lambda: len(seen) < 2)
    work, todo = Identifying.declare(store, plan)
    assert [len(each.firsts) for each in todo] == [5, 4]
    waves = work.waves(todo, crew)
    crew.share(work, next(waves)[::-1])
    work.do(next(waves)[0], lambda lane, steps: seen.append(steps), lambda: seen[-1] < 400)
    assert seen[-1] == 400
    next(tmp_path.glob(f"store/checkpoints/{plan.id}/rotations-*-0/*0140.npz")).write_bytes(b"cut")

    searched, search = [], Blocks.fill
    monkeypatch.setattr(Blocks, "fill", lambda *x: searched.append(x[1:3]) or search(*x))
    assert_same_draws(again := run_here(store, plan, "s"), whole)
    assert searched == [(0, 140)]
    xr.testing.assert_identical(*(x.group("identification").load() for x in (again, whole)))


def test_the_report_states_and_overlays_the_schemes(original):
    store, _ = original
    report = Report(Subject(store, store.study("s")))
    sections = {each.title: each.blocks for each in report.sections}
    blocks = sections["Identified shocks"]
    words = (
        "The supply shock: a rises on impact; b falls on impact; its correlation with z is above"
    )
    assert any(words in block for block in blocks if isinstance(block, str))
    charts = {x.name: x.figure for x in blocks if isinstance(x, Chart)}
    legend = [text.get_text() for text in charts["identified-1-1"].legends[0].get_texts()]
    assert [x.split(",")[0].split(" ")[0] for x in legend[3:]] == ["proxy", "ordered"]
    assert [name for name in charts if "set" in name] == ["identified-set-1-1-1"]
    tables = {x.name: x.frame for x in blocks if isinstance(x, Table)}
    assert (
        tables["schemes"]["Effective draws"][0]
        == store["s"].identified.attrs["scores"]["effective_draws"]
    )
    assert len(tables["pass-rates-1-1"]) == 4
    assert (tables["instrument-1-2"]["F"] < 10).all()
    assert any('The instrument "noise" is weak' in each for each in report.verdict.cautions)
    assert "run ordered," in sections["Responses"][1].caption


def test_fit_takes_a_scheme_and_a_frame_of_outside_series():
    scheme = {"shocks": {"x": {"instrument": "z"}}, "outside": OUTSIDE}
    model = {"kind": "bvar", "lags": 1, "horizon": 2, "own_lag": 0}
    with pytest.warns(mv.ConvergenceWarning):
        tree = mv.fit(FRAME, model=model, sampler={"chains": 2, "draws": 50}, identify=scheme)
    assert list(tree["structural"]["shock"]) == ["x"]
    assert "responses" not in tree["posterior"]
    assert tree["identification"]["effective_draws"] == pytest.approx(100)
    assert tree["identification"]["instrument_f"].sel(series="a") > 10
    scheme = {"shocks": {"x": {"events": [{"date": "1990Q1", "above": 20}]}}}
    with pytest.raises(mv.StudyError, match="Nothing passes"):
        mv.fit(FRAME, model=model, sampler=SHORT, identify=scheme)


def test_a_study_takes_its_outside_files_along(original):
    assert open_study(original[1]).files() == ["data.csv", "outside.csv"]


SIGNS = {"x": {"rises": ["s0"], "falls": ["s1"], "responses": [{"series": "s0", "below": 40}]}}


@pytest.fixture
def volatile(tmp_path):
    """The first series is in other units, which a bound must be taken in."""
    frame = panel(periods=60, series=4)["y"].to_pandas() * [100, 1, 1, 1]
    frame.to_csv(tmp_path / "panel.csv")
    groups = "series,group\ns0,macro\ns1,macro\ns2,financial\ns3,financial\n"
    (tmp_path / "groups.csv").write_text(groups)
    (tmp_path / "s.toml").write_text('data = { file = "panel.csv", groups = "groups.csv" }')
    changes = {"sampler": SHORT, "model.lags": 1, "model.horizon": 3}
    return Store(tmp_path / "store"), tmp_path / "s.toml", changes


@pytest.mark.slow
@pytest.mark.parametrize("unit_free", [False, True])
def test_bvar_sv_turns_its_average_covariance_or_that_of_a_date(volatile, unit_free):
    store, path, changes = volatile
    changes |= {"model.kind": "bvar-sv", "model.unit_free": unit_free}
    for date, when in ((None, slice(None)), ("1995", slice("1995-01", "1995-12"))):
        scheme = {"shocks": SIGNS} | ({"covariance_at": date} if date else {})
        assert run(store, path, changes | {"identify": scheme})[-1] == "identified"
        model = store["s"]
        turned = tuple(model.select(f"parent_{x}").values.astype(int) for x in ("chain", "draw"))
        variances = np.exp(model.select("log_variance").sel(time=when)).mean("time").values[turned]
        impact = model.select("responses", horizon=0, shock="x").values
        assert ((impact[..., 0] > 0) & (impact[..., 0] < 40) & (impact[..., 1] < 0)).all()
        assert impact[..., 0].max() > 10
        scaled = (impact / model.select("scale").values)[..., None]
        lengths = ((model.select("triangle").values[turned] @ scaled)[..., 0] ** 2 / variances).sum(
            -1
        )
        np.testing.assert_allclose(lengths, 1, rtol=1e-3)
        parts = model.select("decomposition_mean").sum("part")
        np.testing.assert_allclose(parts, inputs_of(model)[1:], atol=1e-3)
    assert "has not converged" in model.identified.attrs["convergence"]["problems"][-1]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["gfsv", "svmvar"])
def test_a_model_with_factors_keeps_their_shocks(volatile, kind):
    store, path, changes = volatile
    run(store, path, changes := changes | {"model.kind": kind})
    before = {
        x: store["s"].select(f"all_{x}").values for x in ("responses", "variance_shares", "shocks")
    }
    role = {"events": [{"date": "1995Q1", "explains": "s0", "role": "smallest"}]}
    scheme = {"shocks": {"x": SIGNS["x"] | role | {"unmoved": ["s2"]}}}
    assert run(store, path, changes | {"identify": scheme}) == ["identified"]
    model = store["s"]
    turned = tuple(model.select(f"parent_{x}").values.astype(int) for x in ("chain", "draw"))
    for name, values in before.items():
        kept = model.select(name).values[..., :-1]
        np.testing.assert_allclose(kept, values[turned][..., : kept.shape[-1]], 1e-4, 1e-5)
    impact, shock = model.select("responses", horizon=0), model.select("shocks", time="1995Q1")
    assert (impact.sel(shock="x", series="s0") > 0).all()
    assert abs(impact.sel(shock="x", series="s2")).max() < 1e-6
    assert not model.select("uncertainty_responses", horizon=0, shock="x").any()
    parts = abs(impact.sel(series="s0") * shock)
    assert (parts.sel(shock="x") == parts.min("shock")).all()
    assert "no narrative weights" in model.identified.attrs["notes"][0]
    parts = model.select("decomposition_mean").sum("part")
    np.testing.assert_allclose(parts, inputs_of(model)[1:], atol=1e-3)
    titles = [each.title for each in Report(Subject(store, store.study("s"))).sections]
    assert {"Identified shocks", "Responses"} <= set(titles)


@pytest.mark.slow
def test_a_second_stage_is_identified_with_each_draws_own_uncertainty(volatile):
    store, path, changes = volatile
    fear = {"rises": ["common uncertainty"], "events": [{"date": "1995Q1", "above": 0.5}]}
    var = {"lags": 1, "draws": 20, "uncertainty": ["median", "draws"], "identify.shocks.fear": fear}
    run(store, path, changes | {"model.kind": "bvar-sv", "var": var})
    second = store["s/baseline/var/all/whole/common/draws"]
    assert second.probability("shocks", above=0.5, time="1995Q1") == 1
    turned = tuple(second.select(f"parent_{x}").values.astype(int) for x in ("chain", "draw"))
    used = second.select("uncertainty_draw").values[turned].astype(int)
    paths = second.group("constant_data")["uncertainty"].values[used, 1:, 0]
    parts = second.select("decomposition_mean", series="common uncertainty").sum("part")
    np.testing.assert_allclose(parts, paths.mean(axis=(0, 1)), atol=1e-4)
    assert "--set var.draws=" in second.identified.attrs["convergence"]["problems"][0]
    sections = {x.title: x.blocks for x in Report(Subject(store, store.study("s"))).sections}
    chart = next(block for block in sections["Identified shocks"] if isinstance(block, Chart))
    assert "baseline/draws" in chart.figure.legends[0].get_texts()[-1].get_text()


@pytest.mark.slow
@pytest.mark.usefixtures("with_prefect")
def test_on_a_cluster_auto_gives_the_draws_of_one_process(tmp_path):
    store, path = write(tmp_path)
    auto = {"identify.shocks.supply": NARROW, "sampler.draws": "auto"}
    result = execute(planned(store, path, auto), store, workers=2)
    assert [(x.label, x.action) for x in result.listed] == [
        ("baseline", "sampled"),
        ("baseline/identified", "computed"),
    ]
    assert result.runs()["converged"].all()
    run(other := Store(tmp_path / "other"), path, auto)
    assert other["s"].attrs["draws"] > 500
    assert_same_draws(store["s"].identified, other["s"].identified)
