"""What a user meets in a notebook: a fit, its charts, ArviZ, and how things print."""

import doctest
import inspect
import io
import json
import pickle
import sys
import threading

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import macrovol as mv
from macrovol.analysis.report.drawn import drawn_table
from macrovol.flows.execution.outcomes import Outcome, StudyResult
from macrovol.flows.sampling.chains import Chains
from macrovol.models.protocol import ModelError
from support.runs import panel
from support.stores import small_store

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")

FRAME = panel(series=3)["y"].to_pandas()
VAR = {
    "model": {"kind": "bvar-sv", "lags": 1, "horizon": 4},
    "sampler": {"chains": 3, "warmup": 10, "draws": 12, "thin": 1},
}
SIGNS = {"shocks": {"demand": {"rises": ["s0", "s1"]}}}


@pytest.fixture(scope="module")
def fit():
    return mv.fit(FRAME, **VAR, identify=SIGNS, forecast={"horizon": 3}, workers=3)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return small_store(tmp_path_factory)


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def test_the_draws_do_not_depend_on_the_workers(fit):
    alone = mv.fit(FRAME, **VAR, identify=SIGNS, forecast={"horizon": 3}, workers=1)
    for group in ("posterior", "structural", "forecast"):
        xr.testing.assert_identical(fit[group].to_dataset(), alone[group].to_dataset())


def test_chains_run_at_once_and_one_that_fails_stops_the_others(monkeypatch):
    together, stopped = threading.Barrier(3, timeout=120), []

    def do(self, part, advanced, wanted):
        together.wait()
        if part == 2:
            raise ModelError("It broke.")
        while wanted():
            threading.Event().wait(0.01)
        stopped.append(part)

    monkeypatch.setattr(Chains, "do", do)
    with pytest.raises(mv.StudyError, match="It broke"):
        mv.fit(FRAME, **VAR, workers=3)
    assert sorted(stopped) == [0, 1]


@pytest.mark.parametrize("progress", [True, False])
def test_a_terminal_sees_progress_unless_it_is_turned_off(monkeypatch, progress):
    monkeypatch.setattr(sys, "stderr", terminal := io.StringIO())
    terminal.isatty = lambda: True
    tree = mv.fit(FRAME, model="bvar", sampler={"draws": 8}, progress=progress)
    assert tree.attrs["settings"]["model"]["kind"] == "bvar"
    assert (f"\rSampling {'#' * 20} 100%" in terminal.getvalue()) == progress
    assert "\n" not in terminal.getvalue()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "bvr"}, 'Did you mean "bvar"'),
        ({"sampler": 5}, "Give a dict"),
        ({"workers": 0}, "1 or more"),
    ],
)
def test_a_wrong_argument_gets_a_remedy(options, message):
    with pytest.raises(mv.StudyError, match=message):
        mv.fit(FRAME, **options)


def test_a_fit_prints_its_model_data_and_verdict_first(fit):
    assert isinstance(fit, xr.DataTree)
    _, model, data, verdict, *rest = str(fit).splitlines()
    assert "bvar-sv, lags 1" in model
    assert "3 quarterly series, 1990Q1 to 2001Q4" in data
    assert "NOT CONVERGED: 3 chains of 12 draws" in verdict
    assert len(rest) < 8
    assert "1990Q1 to 2001Q4" in fit._repr_html_()
    assert "Dimensions:" in repr(fit["posterior"])


def test_a_fit_has_volatility_and_can_be_saved(fit, tmp_path):
    posterior = fit["posterior"]
    np.testing.assert_allclose(posterior["volatility"], np.exp(posterior["log_variance"] / 2))
    fit.to_netcdf(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as saved:
        assert saved.equals(fit)
        assert json.loads(saved.attrs["convergence"]) == fit.attrs["convergence"]
        assert mv.plot(saved, "responses").texts[0].get_text().endswith("NOT CONVERGED")
    assert pickle.loads(pickle.dumps(fit)).identical(fit)


def test_arviz_takes_a_fit_and_a_stored_run(fit, store):
    import arviz

    table = arviz.summary(mv.to_arviz(store["small"]), var_names=["variance"], round_to="none")
    rhat = store["small"].select("diagnostics/variance", statistic="rhat", component="goods")
    assert table["r_hat"]["variance[goods]"] == pytest.approx(float(rhat), abs=1e-3)
    assert len(arviz.summary(mv.to_arviz(fit, "forecast"), var_names=["forecasts"])) == 3 * 3
    pyplot.switch_backend("agg")
    assert arviz.plot_trace(mv.to_arviz(fit), var_names=["volatility_intercept"]) is not None
    pyplot.close("all")
    with pytest.raises(mv.StoreError, match="Choose from: posterior"):
        mv.to_arviz(fit, "outlook")


def test_a_chart_has_the_quantiles_of_the_identified_draws(fit):
    table = drawn_table(mv.plot(fit, "responses", shock="demand"))
    draws = fit["structural/responses"].sel(shock="demand", series="s2")
    for column, level in (
        ("Posterior median", 0.5),
        ("68% band, low", 0.16),
        ("90% band, high", 0.95),
    ):
        expected = draws.quantile(level, ["chain", "draw"])
        np.testing.assert_allclose(table[f"s2: {column}"], expected, rtol=1e-5)


def test_a_forecast_follows_its_past(fit):
    table = drawn_table(mv.plot(fit, "forecasts", series="s1")).set_index("Date")
    past, median = (table.iloc[:, at].dropna() for at in (0, 1))
    np.testing.assert_allclose(past, FRAME["s1"][past.index], rtol=1e-5)
    assert list(median.index) == list(pd.date_range("2001-10", periods=4, freq="QS"))


def test_runs_are_overlaid_under_their_names(store):
    runs = [store["small"], store["small/late"]]
    figure = mv.plot(runs, "uncertainty", component="goods", recessions="us")
    assert legend_of(figure) == [
        "errors=student-t",
        "68% band",
        "90% band",
        "late, 68% band",
        "US recessions",
    ]
    late = runs[1].summary("uncertainty", component="goods")["q50"]
    np.testing.assert_allclose(drawn_table(figure)["late"].dropna(), late)
    rows = mv.plot(dict(zip("AB", runs, strict=True)), "variance").axes[0].get_yticklabels()
    assert [row.get_text() for row in rows][:3] == ["common, A", "common, B", "goods, A"]
    assert figure._repr_png_()[0].startswith(b"\x89PNG")


def test_means_data_and_scalars_have_charts(fit):
    assert len(mv.plot(fit, "decomposition", series="s0").axes) == fit["structural"].sizes["part"]
    assert legend_of(mv.plot(fit, "y")) == ["Value"]
    assert len(mv.plot(fit, "log_likelihood").axes) == 1


def test_what_cannot_be_drawn_gets_a_remedy(fit, store):
    for arguments, message in (
        ((fit, "respones"), "Nearest: responses"),
        (([store["small"], fit], "uncertainty"), "The fit has no variable"),
        ((store, "uncertainty"), "not a Store"),
        ((fit["posterior"], "volatility"), "not a whole fit"),
        (([], "uncertainty"), "1 to 10 runs"),
        (([fit] * 8, "coefficients"), "Choose fewer, as with regressor="),
    ):
        with pytest.raises(mv.StoreError, match=message):
            mv.plot(*arguments)


def test_a_store_lists_and_contains_its_runs(store):
    assert [store[name].id for name in store] == sorted(store.runs()["id"])
    assert all(name in store for name in ("small", "small/late", store["small"].id[:8]))
    assert not any(name in store for name in ("smal", "small/early", "", 3))


def test_stores_runs_and_results_print_briefly(store):
    run = store["small/late"]
    result = StudyResult("small", store, [Outcome(run.id, "late", "reused")], None, {})
    assert "hcsv, bvar: 6 converged" in repr(store)
    assert "8 quarterly series, 1994Q1 to 2001Q4" in repr(run).splitlines()[2]
    assert "1 of 1 runs converged" in repr(result).splitlines()[3]
    table = store.runs()
    assert repr(table).splitlines()[0].split()[:2] == ["id", "verdict"]
    assert table[table["kind"] == "hcsv"]._repr_html_().count("<td>converged") == 3
    assert "rhat" in repr(table[["id", "rhat"]])
    run.attrs["studies"] = {"<b>": "\x1b[31m"}
    assert "&lt;b&gt;" in run._repr_html_()
    assert "\x1b" not in repr(run)


@pytest.mark.parametrize("name", [name for name in mv.__all__ if name.islower()])
def test_a_public_function_describes_its_parameters_and_has_an_example(name):
    text = inspect.getdoc(function := getattr(mv, name))
    headings = (line.replace("*", "").split(", ") for line in text.splitlines())
    assert set(inspect.signature(function).parameters) <= {x for line in headings for x in line}
    assert doctest.DocTestParser().get_examples(text)
