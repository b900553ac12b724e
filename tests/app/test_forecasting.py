"""Forecasts, scenarios and nowcasts, wherever a user meets them."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import macrovol as mv
from macrovol.analysis.report.blocks import Table, band_text
from macrovol.analysis.report.page import Report
from macrovol.analysis.report.subject import Subject
from macrovol.flows.execution.executor import execute, study_record
from macrovol.flows.sampling.forecasts import Forecasting
from macrovol.flows.sampling.in_process import run_all_here, run_here
from macrovol.models.bvar.settings import BvarSettings
from macrovol.storage.store import Store
from macrovol.studies import make_plan, open_study
from support.forecasts import data_of, frame_of
from support.runs import VAR, write_study
from support.stores import command, write_record

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # most of these chains are short

STUDY = """\
data = { file = "data.csv", transform = "log-growth" }
model = { kind = "bvar", lags = 2, own_lag = 0, horizon = 2 }
sampler = { chains = 2, draws = 300, effect_draws = 10 }

[forecast]
horizon = 6

[[forecast.scenarios]]
name = "high"
paths = { c = [0.01, nan, 0.01] }
"""
LEVELS = 100 * np.exp(0.01 * frame_of(96).cumsum())
SHORT = {"chains": 2, "warmup": 20, "draws": 10, "thin": 1}


def write(folder, extra="", frame=LEVELS):
    frame.to_csv(folder / "data.csv")
    (folder / "s.toml").write_text(STUDY + extra)
    return Store(folder / "store"), folder / "s.toml"


def planned(store, path, overrides=None):
    return make_plan(path, "no-archive", True, None, overrides, False, store=store)


def run(store, path, overrides=None):
    plan = planned(store, path, overrides)
    run_all_here(store, list(plan.runs.values()), plan.study.name)
    write_record(store, "study.json", study_record(plan := plan.settled(store)))
    return plan


def exhibits(store, study="s"):
    report = Report(Subject(store, store.study(study)))
    assert report.html()
    return {each.name: each for each in report.exhibits()}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    extra = """
[[forecast.scenarios]]
name = "from a file"
file = "paths.xlsx"
measure = "level"

[sweep]
"model.lags" = [2, 3]
"model.tightness" = [0.2, "auto"]

[[variants]]
name = "low"
forecast.scenarios = [{ name = "low", paths = { c = [-0.5] } }]
"""
    store, path = write(folder := tmp_path_factory.mktemp("forecasts"), extra)
    paths = pd.DataFrame({"a": [101, np.nan, 102]}, pd.date_range("2023-02", periods=3, freq="MS"))
    (paths * LEVELS["a"].iloc[-1] / 100).to_excel(folder / "paths.xlsx")
    run(store, path)
    return store, path


def test_queries_give_forecasts_levels_growth_and_probabilities(swept):
    store, path = swept
    forecasts, levels = (store["s"].select(name) for name in ("forecasts", "level_forecasts"))
    assert forecasts.dims == ("chain", "draw", "scenario", "time", "series")
    assert list(forecasts["scenario"].values) == ["unconditional", "high", "from a file"]
    np.testing.assert_allclose(
        forecasts.sel(scenario="high", series="c")[..., [0, 2]], 0.01, rtol=1e-5
    )
    np.testing.assert_allclose(
        levels, np.exp(forecasts.cumsum("time")) * LEVELS.iloc[-1].to_numpy(), rtol=1e-5
    )
    fixed = levels.sel(scenario="from a file", series="a")[..., [1, 3]] / LEVELS["a"].iloc[-1]
    np.testing.assert_allclose(fixed / [1.01, 1.02], 1, rtol=1e-5)
    at = {"scenario": "unconditional", "series": "a", "time": "2023-06"}
    yearly = 100 * (store["s"].select("level_forecasts", **at) / LEVELS["a"]["2022-06-01"] - 1)
    chance = float(store["s"].probability("yearly_growth_forecasts", above=3, **at))
    assert 0 < chance == pytest.approx(float((yearly > 3).mean()))
    flags = [x for key, value in at.items() for x in ("--sel", f"{key}={value}")]
    done = command(
        "query",
        "s",
        "yearly_growth_forecasts",
        *flags,
        "--above",
        3,
        "--store",
        store.url,
        "--format",
        "csv",
    )
    assert pd.read_csv(io.StringIO(done.out))["probability"].item() == pytest.approx(
        chance, abs=1e-3
    )
    assert store.collect("s", "forecasts", **at).sizes["run"] == 5
    assert "paths.xlsx" in open_study(path).files()
    json.dumps(store.study("s"), allow_nan=False)


def test_a_variant_with_its_own_scenario_shares_the_model_and_is_told_of_strain(swept):
    store, _ = swept
    assert store["s/low"].id == store["s"].id
    assert list(store["s/low"].select("forecasts")["scenario"].values) == ["unconditional", "low"]
    assert float(store["s/low"].select("plausibility", scenario="low")) < 1e-6
    assert float(store["s"].select("plausibility", scenario="high")) > 0.05
    forecast = store["s/low/forecast"].attrs
    assert "strained-scenario" in [each["check"] for each in forecast["cautions"]]
    assert not forecast["convergence"]["converged"]
    assert 'under the scenario "low"' in forecast["convergence"]["problems"][0]
    assert store["s/lags=2,tightness=0.2/forecast"].attrs["convergence"]["converged"]


def test_a_new_scenario_samples_nothing(swept):
    store, path = swept
    other = planned(store, path, {"forecast.scenarios.high.paths.c": [0], "forecast.horizon": 9})
    assert {run.stage for run in other.runs.values() if run.id not in store.ids()} == {"forecast"}


def test_a_scenario_has_a_finding_on_the_series_that_it_leaves_free(swept):
    store = swept[0]
    findings = Report(Subject(store, store.study("s"))).findings()
    (text,) = (x for x in findings if x.startswith('The scenario "high" fixes c,'))
    run = store["s"].summary("yearly_growth_forecasts", series="a").isel(time=-1)
    assert f"a, % on a year before: {band_text(run.sel(scenario='high'))}, against" in text


def test_the_report_has_fans_tables_and_a_ranking_on_common_periods(swept):
    found = exhibits(swept[0])
    assert {"forecast", "scenarios", "forecast-variants", "hyperparameters"} <= found.keys()
    assert len(found["forecasts"].rows) == 9
    assert found["scenario-strain"].frame["Values"].tolist() == [2, 2]
    ranking = found["marginal-likelihood"].frame.set_index("Run")["Log marginal likelihood"]
    assert len(ranking) == 4
    assert ranking.is_monotonic_decreasing
    scores = {
        x: swept[0][f"s/{x}"].attrs["scores"]["log_marginal_likelihood"] for x in ranking.index
    }
    assert ranking["lags=3,tightness=auto"] == scores["lags=3,tightness=auto"]
    model = BvarSettings(lags=2, own_lag=0).build(data_of(np.log(LEVELS).diff()[2:]))
    assert ranking["lags=2,tightness=0.2"] == pytest.approx(model.log_evidence()[0])


SIGNS = """
shocks = ["supply"]

[identify]
tries = 50
shocks.supply = { rises = ["c"], falls = ["b"], unmoved = ["a"] }
"""


def test_a_structural_scenario_uses_the_identified_shock(tmp_path):
    store, path = write(tmp_path, SIGNS)
    run(store, path, {"forecast.scenarios.high.paths.c": [0.3]})
    identified, first = store["s"].identified, store["s"].select("forecasts", time="2023-01").load()
    impacts = identified.select("responses", horizon=0, shock="supply").load()
    np.testing.assert_allclose(first.sel(scenario="high", series="c"), 0.3, rtol=1e-5)
    # The other shocks are small beside this one, so the series move in proportion to its impacts.
    rest = first.sel(scenario="high") - 0.3 * impacts / impacts.sel(series="c")
    scale = abs(impacts / impacts.sel(series="c")).sum("series")
    assert (abs(rest) / scale).max() < 0.06
    assert store["s/baseline/forecast"].attrs["parent"]["id"] == identified.id
    with pytest.raises(mv.StudyError, match='"high" cannot be reached by the shocks "supply"'):
        planned(store, path, {"forecast.scenarios.high.paths.a": [0.01]})
    assert command("remove", store["s"].id, "--yes", "--store", store.url).status == 0
    assert not store.ids()


def test_a_forecast_that_was_stopped_goes_on_to_the_same_draws(tmp_path, swept):
    store, path = Store(tmp_path), swept[1]
    plans = {run.label: run for run in planned(store, path).runs.values()}
    model, forecast = (plans[f"lags=2,tightness=0.2{end}"] for end in ("", "/forecast"))
    run_here(store, model, "s")
    work, (part, _) = Forecasting.declare(store, forecast)
    work.do(part, lambda *_: None, iter([True, False]).__next__)
    assert [len(work.blocks.lacking(chain)) for chain in (0, 1)] == [1, 2]
    again = run_here(store, forecast, "s")
    xr.testing.assert_identical(again.posterior.load(), swept[0].run(again.id).posterior.load())


@pytest.mark.slow
@pytest.mark.usefixtures("with_prefect")
def test_on_a_cluster_auto_draws_until_the_weights_are_worth_enough(tmp_path):
    both = SIGNS + '[[forecast.scenarios]]\nname = "far"\npaths = { a = [0.025, 0.025, 0.025] }\n'
    store, path = write(tmp_path, both)
    auto = {"sampler.draws": "auto"}
    result = execute(planned(store, path, auto), store, workers=2)
    assert [x.label for x in result.listed] == [
        "baseline",
        "baseline/identified",
        "baseline/forecast",
    ]
    assert result.runs()["converged"].all()
    run(other := Store(tmp_path / "other"), path, auto)
    assert other["s"].attrs["draws"] > 500
    xr.testing.assert_equal(*(each["s"].select("forecasts").load() for each in (store, other)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [{"kind": "bvar"}, {"kind": "bvar-sv", "unit_free": True, "outliers": True}], ids=str
)
def test_gaps_give_nowcasts_that_keep_what_is_known(tmp_path, model):
    frame = LEVELS.copy()
    frame.iloc[-3, 1] = frame.iloc[-1, 2] = np.nan
    store, path = write(tmp_path, frame=frame[["b", "c"]])
    (quarters := LEVELS[["a"]].resample("QS").mean())[:-1].to_csv(tmp_path / "quarters.csv")
    data = {"missing": "keep", "frequency": "monthly", "series": [{"file": "quarters.csv"}]}
    run(store, path, {"data": data, "model": model, "sampler": SHORT})
    growth, levels = (store["s"].select(x).load() for x in ("nowcasts", "level_nowcasts"))
    across = np.log(LEVELS["b"].iloc[-2] / LEVELS["b"].iloc[-4])
    np.testing.assert_allclose(growth.sel(series="b")[..., -3:-1].sum("time"), across, atol=1e-5)
    for name, row in (("a", -1), ("b", -3), ("c", -1)):
        own = levels.sel(series=name).values[..., row].astype(float)
        truth = quarters["a"].iloc[-1] if name == "a" else LEVELS[name].iloc[row]
        assert 0 < own.std() < 0.05 * truth
        assert own.mean() == pytest.approx(truth, abs=4 * own.std())
    np.testing.assert_allclose(levels.sel(series="a")[0, 0, -4], quarters["a"].iloc[-2], rtol=1e-6)
    found = exhibits(store)
    assert found["nowcasts"].frame["Series"].tolist() == ["a", "b", "b", "c"]
    assert ("outliers" in found) == ("outliers" in model)


def test_fit_returns_forecasts_nowcasts_and_the_effect_of_a_regressor():
    frame = frame_of(96)
    dummy = pd.Series(
        np.arange(99) % 7 == 0, pd.date_range("2015", periods=99, freq="MS"), float, "x"
    )
    frame["a"] += 10 * dummy[:96]
    frame.iloc[-1, 1] = np.nan
    forecast = {"horizon": 3, "scenarios": [{"name": "up", "paths": {"c": np.array([np.nan, 1])}}]}
    model = {"kind": "bvar", "own_lag": 0, "lags": 2, "tightness": "auto"}
    tree = mv.fit(
        frame, model=model, sampler=SHORT, missing="keep", exogenous=dummy, forecast=forecast
    )
    effect = tree["posterior"]["coefficients"].sel(regressor="x").mean(["chain", "draw"])
    np.testing.assert_allclose(effect, [10, 0, 0], atol=1.2)
    path = (
        tree["forecast"]["forecasts"]
        .sel(scenario="unconditional", series="a")
        .mean(["chain", "draw"])
    )
    np.testing.assert_allclose(path, [0, 0, 10], atol=2.5)
    assert tree["outlook"]["conditions"].values.tolist() == [0, 1]
    assert tree["nowcast"]["nowcasts"].shape[2:] == (1, 1)
    parts = tree["structural"]["decomposition_mean"].sum("part")
    np.testing.assert_allclose(parts.sel(series="a"), frame["a"][2:], atol=1e-3)
    with pytest.raises(mv.StudyError, match='"bvar-sv" would ignore it'):
        mv.fit(frame.dropna(), model={"kind": "bvar-sv"}, exogenous=["c"])


@pytest.mark.slow
def test_second_stages_take_the_new_priors_and_forecast_as_hcsv_does(tmp_path):
    store, path = Store(tmp_path / "store"), write_study(tmp_path, VAR)
    options = {"tightness": "auto", "sum_of_coefficients": 1, "shocks": ["common"], "draws": 10}
    options |= {"uncertainty": ["median", "draws"], "data.exogenous": ["prices"]}
    options |= {"forecast": {"horizon": 2, "exogenous": {"prices": [100, 100]}}}
    run(store, path, {"var": options, "forecast": True, "sampler": SHORT})
    assert store["small"].select("level_forecasts", series="common").shape == (2, 10, 1, 8)
    for method in ("median", "draws"):
        var = store[f"small/baseline/var/all/whole/common/{method}"]
        assert var.select("tightness").std() > 0
        assert list(var.select("forecasts")["series"].values) == ["output", "common uncertainty"]
    derived = mv.derive(store, var.id, lags=2)
    assert "prices" in derived.posterior["regressor"]
    tables = [x for x in exhibits(store, "small").values() if isinstance(x, Table)]
    assert sum(x.name.startswith("forecasts") for x in tables) == 3


def test_a_caution_about_2020_names_its_remedy_and_that_mends_it():
    frame = frame_of(96)
    frame.loc["2020-03":"2020-05"] *= 30

    def remedies(**model):
        tree = mv.fit(frame, model={"kind": "bvar", "own_lag": 0, "lags": 2} | model, sampler=SHORT)
        return [each for each in tree.attrs["cautions"] if each["check"] == "outliers"]

    (caution,) = remedies()
    assert caution["remedy"] == {"model.pandemic": True}
    assert '"bvar-sv" with outliers = true' in caution["message"]
    assert not remedies(pandemic=True)


def test_a_run_without_a_forecast_says_how_to_get_one(tmp_path):
    store, path = write(tmp_path)
    run(store, path, {"forecast": False, "sampler.draws": 10})
    with pytest.raises(mv.StoreError, match=r"Add \[forecast\]"):
        store["s"].select("forecasts")


def test_a_forecast_after_a_ragged_end_says_when_it_starts(tmp_path):
    def notes(frame, **changes):
        frame.to_csv(tmp_path / "data.csv")
        return " ".join(make_plan(tmp_path / "s.toml", None, True, None, changes, False).notes)

    (tmp_path / "s.toml").write_text(STUDY)
    ragged = LEVELS.copy()
    ragged.iloc[-1, 0] = np.nan
    assert f"scenario's path start in {LEVELS.index[-1]:%Y-%m}, and ignore" in notes(ragged)
    assert 'set data.missing = "keep"' in notes(ragged)
    assert "scenario's path" not in notes(LEVELS) + notes(ragged, **{"data.missing": "keep"})
