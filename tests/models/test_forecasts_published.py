"""Figures from R's BVAR and from papers, on their data."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.vector_ar.var_model import is_stable

from macrovol.models.bvar.evidence import Hyperparameters
from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.bvar_sv.settings import BvarSvSettings
from macrovol.sources.archive import Archive
from macrovol.sources.panel import build_panel, panel_from_frame
from macrovol.sources.settings import DataSettings
from support.forecasts import block_of, forecaster, paths_of, records_of, stacked

ALL = dict.fromkeys(["tightness", "sum_of_coefficients", "single_unit_root"], "auto")
GROWTH = {"transform": "log-growth", "scale": 100}
TAILS = {"lags": 6, "constant": True, "covariance": "diagonal", "tightness": "auto"}
TAILS |= {"errors": "student-t", "outliers": True}


def fred(archive, source, *blocks, **options):
    series = [{"source": source, "names": names} | rest for names, rest in blocks]
    pins = dict.fromkeys(["fred-md", "fred-qd"], "2026-02")
    settings = DataSettings(series=series, vintages=pins, standardize=False, **options)
    return build_panel(settings, Archive(archive, offline=True), base=archive, draws_gaps=True)


def from_file(path, end=None):
    frame = pd.read_csv(path, index_col="date")
    return panel_from_frame(frame.loc[:end], standardize=False)


@pytest.fixture(scope="module")
def levels(real_data):
    logs = ["GDPC1", "GDPCTPI"], {"transform": "log", "scale": 100}
    return fred(real_data, "fred-qd", logs, (["FEDFUNDS"], {}), start="1959Q1", end="2019Q4")


def test_the_marginal_likelihoods_of_r(levels):
    dummies = BvarSettings(lags=5, sum_of_coefficients=1, single_unit_root=1)
    assert dummies.build(levels).log_evidence()[0] == pytest.approx(-599.4052, abs=1e-4)
    plain = BvarSettings(lags=5).build(levels)
    assert plain.log_evidence()[0] == pytest.approx(-631.4295, abs=1e-4)


def test_the_hyperparameters_and_forecasts_of_r(levels):
    model = (settings := BvarSettings(lags=5, horizon=0, **ALL)).build(levels)
    assert list(model.mode().values()) == pytest.approx([0.410, 0.313, 0.780], rel=0.01)
    state = model.start(rng := np.random.default_rng(0))
    draws = model.draw_batch(rng, state, 12_000)
    assert 0.7 < draws["acceptance_rate"].mean() < 0.85
    for name, median, slack in zip(ALL, [0.42, 0.41, 1.01], [0.015, 0.04, 0.1], strict=True):
        assert np.median(draws[name]) == pytest.approx(median, abs=slack)

    rate = {"paths": {"FEDFUNDS": [3] * 4}}
    forecast = forecaster(settings, levels, 8, rate | {"weighted": False}, rate)
    block = block_of(
        forecast, [{k: draws[k][row] for k in forecast.reads} for row in range(12_000)]
    )
    expected = [
        [[996.2, 1001.2, 1006.4], [464.5, 468.0, 471.6], [-1.9, 2.2, 6.2]],
        [[995.9, 1000.7, 1005.8], [465.6, 468.7, 471.8], [-0.2, 3.0, 6.1]],
    ]
    for scenario, bands in enumerate(np.array(expected)):
        found = np.quantile(paths_of(block, scenario)[:, -1], [0.05, 0.5, 0.95], axis=0).T
        assert (abs(found - bands) < 0.05 * np.ptp(bands, axis=1, keepdims=True)).all()
    weights = np.exp(block.log_weights[:, 2])
    assert weights.mean() ** 2 / (weights**2).mean() == pytest.approx(0.95, abs=0.03)
    slopes = draws["coefficients"][: block.sums["roots"], :15].reshape(-1, 5, 3, 3).mT
    assert block.sums["explosive"] == sum(not is_stable(each) for each in slopes) > 0


def test_twenty_series_in_levels_are_not_singular(real_data):
    names = "GDPC1 PCECC96 PCDGx PCESVx PCNDx GPDIC1 FPIx PNFIx PRFIx GCEC1 EXPGSC1 IMPGSC1 DPIC96"
    names += " OUTNFB INDPRO PAYEMS HOANBS PCECTPI GDPCTPI CPIAUCSL"
    logs = names.split(), {"transform": "log", "scale": 100}
    model = BvarSettings(lags=5, **ALL).build(fred(real_data, "fred-qd", logs, end="2019Q4"))
    assert 0.05 < np.median(stacked(records_of(model, 30, warmup=10), "tightness")) < 1


@pytest.mark.parametrize(
    ("series", "mode"), [(["gdp", "prices", "fedfunds"], 0.42), (slice(None), 0.17)]
)
def test_giannone_lenza_and_primiceri(real_formats, series, mode):
    data = from_file(real_formats / "glp_2015.csv").sel(series=series)
    model = BvarSettings(lags=5, tightness="auto", scale_lags=1).build(data)
    assert model.mode()["tightness"] == pytest.approx(mode, abs=0.01)


def test_lenza_and_primiceri(real_formats):
    settings, path = (
        BvarSettings(lags=13, tightness="auto", pandemic=True),
        real_formats / "lenza_primiceri_2022.csv",
    )
    model = settings.build(from_file(path))
    given = Hyperparameters(0.2, pandemic_scales=(17, 70, 20), pandemic_decay=0.8)
    assert model.evidence.posterior(given).log_evidence == pytest.approx(1183.2266, abs=1e-3)
    modes = np.hstack(list(model.mode().values()))
    assert modes == pytest.approx([0.098, 16.3, 63.3, 21.3, 0.774], rel=0.02)
    early = settings.build(from_file(path, "2020-05")).mode()
    assert early["pandemic_scales"] == pytest.approx([16.8, 68.9, 22.0], rel=0.02)


@pytest.fixture(scope="module")
def monthly(real_data):
    change = {"transform": "difference"}
    blocks = (["RPI", "DPCERA3M086SBEA", "INDPRO", "PAYEMS"], GROWTH), (["UNRATE"], change)
    blocks += (["PCEPI"], GROWTH), (["FEDFUNDS", "GS10"], change)
    return fred(real_data, "fred-md", *blocks, start="1985-01", end="2025-09")


def residual_sds(records):
    each = [np.exp(x["log_variance"]) @ np.linalg.inv(x["triangle"]).T ** 2 for x in records]
    return np.median(np.sqrt(each), axis=0)


@pytest.mark.slow
def test_tails_and_the_order_of_the_series(monthly):
    def sampled(data, **changes):
        return records_of(BvarSvSettings(**TAILS | changes).build(data), 400, warmup=200, thin=3)

    records = sampled(monthly)
    april = monthly.indexes["time"][6:].get_loc("2020-04-01")
    is_outlier = stacked(records, "is_outlier")[:, april].mean(axis=0) > 0.95
    assert is_outlier.tolist() == [True] * 5 + [False] * 3
    own, multiple = (stacked(records, name) for name in ("tightness", "cross_tightness"))
    assert [np.median(own), np.median(own * multiple)] == pytest.approx([0.24, 0.042], rel=0.15)

    backward = monthly.isel(series=slice(None, None, -1))
    ordered = residual_sds(records) / residual_sds(sampled(backward))[:, ::-1]
    free = [residual_sds(sampled(data, order_invariant=True)) for data in (monthly, backward)]
    ordered, free = (abs(np.log(x)).mean() for x in (ordered, free[0] / free[1][:, ::-1]))
    assert ordered == pytest.approx(0.06, abs=0.02)
    assert free < 0.03


@pytest.mark.slow
def test_the_unemployment_rate_of_october_2025(real_data):
    growth = ["INDPRO", "CPIAUCSL", "PAYEMS", "DPCERA3M086SBEA"], GROWTH
    gdp = ["GDPC1"], GROWTH | {"source": "fred-qd"}
    options = {"start": "1985-01", "frequency": "monthly", "missing": "keep"}
    data = fred(real_data, "fred-md", (["UNRATE"], {}), growth, gdp, **options)
    model = BvarSvSettings(own_lag={"UNRATE": 1}, **TAILS).build(data)
    cells = pd.DataFrame(
        stacked(records_of(model, 600, warmup=200), "gaps"), columns=model.coords["cell"]
    )
    assert cells["UNRATE 2025-10"].median() == pytest.approx(4.45, abs=0.05)
    both = cells["CPIAUCSL 2025-10"] + cells["CPIAUCSL 2025-11"]
    assert both.std() < 1e-3 < cells["CPIAUCSL 2025-10"].std()
