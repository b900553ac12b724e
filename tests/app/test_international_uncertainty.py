"""The preset on real data, against figures from an independent implementation."""

import numpy as np
import pandas as pd
import pytest

from macrovol.analysis.mixing import diagnose
from macrovol.models.components import principal_components
from macrovol.storage.store import Store
from support.runs import draws_of, plan_of, sample_in_process

pytestmark = pytest.mark.slow

PRESET = "international-uncertainty"


@pytest.fixture(scope="module")
def plan(real_data):
    return plan_of(
        PRESET, {"sampler.chains": 2, "sampler.warmup": 500, "sampler.thin": 4}, real_data
    )


@pytest.fixture(scope="module")
def runs(plan, tmp_path_factory):
    store = Store(tmp_path_factory.mktemp("store"))
    chosen = (run for run in plan.runs.values() if run.label.startswith("baseline"))
    return [sample_in_process(store, run).posterior.load() for run in chosen]


def median(draws):
    return draws.median(["chain", "draw"]).to_pandas()


def test_the_factor(plan, runs):
    draws = runs[0]["log_uncertainty"][..., 0]
    factor = median(draws)
    assert [factor.idxmax(), factor.idxmin()] == list(pd.to_datetime(["2009-01", "2004-10"]))
    band = draws.sel(time="2009-01-01").quantile([0.05, 0.5, 0.95])
    np.testing.assert_allclose(band, [0.84, 1.19, 1.59], atol=0.15)
    jln = pd.Series(plan.comparisons["series"]["JLN macroeconomic uncertainty"]["values"])
    assert factor.corr(jln.set_axis(pd.to_datetime(jln.index))) == pytest.approx(0.38, abs=0.06)


def test_the_responses(runs):
    responses = median(runs[1]["level_responses"].sel(horizon=12, shock="global"))
    np.testing.assert_allclose(responses[["FIN", "GBR"]], [-0.32, -0.13], atol=0.1)
    assert (responses[["SWE", "DNK", "CAN", "USA"]] < 0).all()
    assert (responses[["LUX", "PRT"]] > 0).all()


def test_the_volatilities_have_one_strong_component(plan, runs):
    (run,) = (run for run in plan.runs.values() if run.label == "bvar-sv")
    draws = draws_of(run, ["log_variance", "volatility_covariance"], 2, 500, 500, 5)
    paths = median(draws["log_variance"]).to_numpy()
    found = principal_components(paths)
    np.testing.assert_allclose(found.shares[:3], [0.79, 0.12, 0.06], atol=0.06)
    assert np.nanargmax(found.ratios[:8]) == 0
    factor = median(runs[0]["log_uncertainty"])["global"]
    assert np.corrcoef(found.first(paths), factor)[0, 1] == pytest.approx(0.84, abs=0.06)
    # Without interweaving, the covariance's inefficiency is in the hundreds.
    assert diagnose(draws["volatility_covariance"], 5).sel(statistic="inefficiency").median() < 60


def test_the_printed_prior_is_reported_as_not_converged(real_data, tmp_path):
    short = {"sampler.chains": 6, "sampler.warmup": 500, "sampler.draws": 300, "sampler.thin": 2}
    plan = plan_of(PRESET, short | {"model.effect_sd": 10}, real_data, baseline=True)
    verdict = sample_in_process(Store(tmp_path), plan.runs[plan.baseline]).attrs["convergence"]
    assert not verdict["converged"]
    assert verdict["rhat"] > 1.2
    assert "different modes" in verdict["problems"][0]


def test_through_the_pandemic(real_data):
    plan = plan_of(PRESET, {"data.end": "2024Q4"}, real_data, baseline=True)
    draws = draws_of(plan.runs[plan.baseline], ["log_uncertainty"], 2, 500, 500, 3)
    factor = median(draws["log_uncertainty"])["global"]
    assert factor.idxmax() == pd.Timestamp("2020-07")
    assert factor.max() == pytest.approx(2.9, abs=0.15)


def test_two_factors_on_fred_qd(real_data):
    names = [
        *("GDPC1", "PCECC96", "GPDIC1", "GCEC1", "EXPGSC1", "IMPGSC1", "PRFIx", "INDPRO", "PAYEMS"),
        *("HOANBS", "UNRATE", "CUMFNS", "ULCNFB", "CPIAUCSL", "CPILFESL", "PPIACO", "OILPRICEx"),
        *("M2REAL", "FEDFUNDS", "GS1", "GS10", "S&P 500"),
    ]
    overrides = {
        "data.series": [{"source": "fred-qd", "names": names, "transform": "published"}],
        "data.end": "2019Q4",
        "model.factors": 2,
        "model.idiosyncratic": "constant",
    }
    plan = plan_of(PRESET, overrides, real_data, baseline=True)
    draws = draws_of(plan.runs[plan.baseline], ["log_uncertainty"], 2, 500, 300, 3)
    assert np.isfinite(draws["log_uncertainty"]).all()
    assert median(draws["log_uncertainty"])["global"].idxmax().year in (2008, 2009)
