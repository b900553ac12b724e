"""The preset on real data, against figures from an independent implementation."""

import numpy as np
import pandas as pd
import pytest

from macrovol.sources.archive import Archive
from macrovol.sources.panel import build_panel
from macrovol.sources.settings import DataSettings
from macrovol.storage.store import Store
from support.runs import plan_of, sample_in_process

pytestmark = pytest.mark.slow

SHORT = {"sampler.chains": 2, "sampler.warmup": 500, "sampler.draws": 1000, "sampler.thin": 2}


@pytest.fixture(scope="module")
def plan(real_data):
    return plan_of("sectoral-uncertainty", SHORT, real_data)


@pytest.fixture(scope="module")
def store(plan, tmp_path_factory):
    store = Store(tmp_path_factory.mktemp("store"))
    sample_in_process(store, plan.runs[plan.baseline])
    return store


def median_uncertainty(run, variable="log_uncertainty"):
    return np.exp(run.posterior[variable].load() / 2).median(["chain", "draw"]).to_pandas()


def test_the_plan_is_ten_variants_and_their_vars(plan):
    assert pd.Series([run.stage for run in plan.runs.values()]).value_counts().to_dict() == {
        "model": 10,
        "var": 36,
        "structural": 36,
    }
    assert dict(plan.runs[plan.baseline].data.sizes) == {"time": 191, "series": 185, "control": 7}


@pytest.mark.parametrize(
    ("source", "name", "expected"),
    [
        ("jln", "MacUnc_1", [0.76, 0.32, 0.74]),
        ("jln", "RealUnc_1", [0.78, 0.42, 0.68]),
        ("jln", "FinUnc_1", [0.45, 0.24, 0.40]),
        ("fred", "USREC", [0.51, 0.18, 0.54]),
    ],
)
def test_correlations_with_outside_series(plan, store, real_data, source, name, expected):
    settings = DataSettings(series=[{"source": source, "names": [name]}], frequency="quarterly")
    outside = build_panel(settings, Archive(real_data, offline=True), base=real_data)
    found = median_uncertainty(store.run(plan.baseline)).corrwith(outside["y"][:, 0].to_pandas())
    assert (np.abs(found - expected) < [0.05, 0.12, 0.05]).all(), found


def test_peaks(plan, store):
    run = store.run(plan.baseline)
    own, total = median_uncertainty(run), median_uncertainty(run, "total_log_uncertainty")
    assert list(own.idxmax()[:2]) == [pd.Timestamp("1975-04")] * 2
    np.testing.assert_allclose(own.max(), [1.19, 1.22, 1.12], atol=0.05)
    np.testing.assert_allclose(total["durables"][["2009-01", "1975-04"]], 1.2, atol=0.05)


@pytest.mark.parametrize(("shock", "response"), [("durables", -0.4), ("nondurables", 0.4)])
def test_the_sectors_shocks_move_production_in_opposite_directions(plan, store, shock, response):
    (var,) = (
        run for run in plan.runs.values() if run.label.endswith(f"large/whole/{shock}/median")
    )
    production = sample_in_process(store, var).posterior.sel(series="production")
    assert production["responses"].sel(horizon=8).median() == pytest.approx(response, abs=0.1)
    assert production["variance_shares"].sel(horizon=24).median() == pytest.approx(0.08, abs=0.03)
