"""Five published VARs on their authors' data, with a flat prior and 4,000 draws."""

import functools

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

from macrovol.models.structural.identification.findings import describe
from support import svar
from support.identification import build, identify, least_squares, posterior_draws

DRAWS = 4000


@pytest.fixture(scope="module")
def read(real_formats):
    @functools.cache
    def table(name):
        frame = pd.read_csv(real_formats / "svar" / f"{name}.csv", index_col=0)
        return frame.set_axis(
            pd.PeriodIndex(frame.index, freq="Q" if "Q" in frame.index[0] else "M")
        )

    return table


def posterior(effects):
    rng = np.random.default_rng(1)
    del effects.outputs["decomposition"]  # it would take most of the time and the memory
    return identify(rng, effects, posterior_draws(rng, effects, DRAWS))


def at_least_squares(effects):
    draws = [least_squares(effects)]
    return identify(np.random.default_rng(1), effects, draws, bootstrap=False)


def band(draws):
    """The median, and the 68% band."""
    return list(np.quantile(draws, [0.5, 0.16, 0.84]))


def test_uhlig(read):
    data = read("monetary")[:"2003-12"]
    result = posterior(build(data, svar.UHLIG, lags=12, constant=False, horizon=60))
    gdp, deflator, *_, fedfunds = result.values["responses"][..., 0].T
    assert result.found.shares.mean() == approx(0.024, abs=0.001)
    assert np.median(fedfunds[0]) == approx(0.204, abs=0.02)
    assert band(gdp[24]) == approx([0.06, -0.09, 0.21], abs=0.02)
    assert np.median(deflator[60]) == approx(-0.39, abs=0.02)


def test_volcker(read):
    settings = {"lags": 12, "constant": False, "horizon": 24}
    result = posterior(build(read("monetary"), svar.VOLCKER, **settings))
    gdp, *_, fedfunds = result.values["responses"][..., 0].T
    assert result.found.shares.mean() == approx(0.0025, rel=0.1)
    assert result.effective == approx(2500, rel=0.1)
    assert np.median(fedfunds[0]) == approx(0.351, abs=0.004)
    assert band(gdp[24]) == approx([-0.12, -0.20, -0.03], abs=0.015)
    plain = build(read("monetary"), svar.VOLCKER | {"narrative_weights": False}, **settings)
    assert np.median(posterior(plain).values["responses"][:, 0, -1]) == approx(0.361, abs=0.004)


@pytest.mark.parametrize(
    ("weights", "divisor", "shares", "effective"),
    [
        ("structural", 1, [0.10, 0.27, 0.16, 0.19, 0.18], 0.78),
        ("structural", 100, [0.09, 0.13, 0.15, 0.27, 0.15], 0.83),
        ("band", 1, [0.09, 0.16, 0.16, 0.19, 0.17], 1.0),
    ],
)
def test_optimism(read, weights, divisor, shares, effective):
    data = read("optimism").assign(stock_prices=lambda x: x["stock_prices"] / divisor)
    result = posterior(build(data, svar.OPTIMISM | {"zero_weights": weights}, lags=4, horizon=40))
    assert np.median(result.values["variance_shares"][:, 40, :, 0], 0) == approx(shares, abs=0.035)
    assert result.effective / DRAWS == approx(effective, abs=0.035)


@pytest.mark.parametrize(("unmoved", "share"), [([], 0.675), (["productivity"], 0.375)])
def test_the_news_shock(read, unmoved, share):
    news = {"max_share": {"series": "productivity", "horizon": 40}, "unmoved": unmoved}
    effects = build(read("optimism"), {"shocks": {"news": news}}, lags=4, horizon=40)
    found = at_least_squares(effects).values["variance_shares"][0, 40, 0, 0]
    assert found == approx(share, abs=5e-4)


def test_gertler_and_karadi(read):
    data, scheme = read("gertler_karadi"), {"shocks": {"policy": {"instrument": "ff4"}}}
    effects = build(data.drop(columns="ff4"), scheme, data[["ff4"]]["1991-01":], lags=12)
    result, mean = at_least_squares(effects), effects.reduced([least_squares(effects)])
    strength = describe(None, effects, result.found.tally, mean).sel(series="gs1")
    assert strength["instrument_f"] == approx(21.55, abs=0.005)
    assert strength["instrument_robust_f"] == approx(17.64, abs=0.005)
    assert strength["instrument_r2"] == approx(0.0776, abs=5e-5)
    impacts = result.values["responses"][0, 0, :, 0]
    assert impacts == approx([0.2475, -0.0415, 0.0365, 0.1430], abs=5e-5)
    ebp = posterior(effects).values["responses"][:, 0, 3, 0]
    assert band(ebp) == approx([0.124, 0.069, 0.169], abs=0.01)


def test_blanchard_and_quah(read):
    settings = {"lags": 8, "horizon": 39, "growth_rates": ["output_growth"]}
    effects = build(read("blanchard_quah"), svar.BLANCHARD_QUAH, **settings)

    def demand(result):
        variances = (result.values["level_responses"][:, :, 0] ** 2).cumsum(axis=1)
        return variances[..., 1] / variances.sum(axis=-1)

    found = demand(at_least_squares(effects))[0, [0, 3, 11, 39]]
    assert found == approx([0.994, 0.989, 0.695, 0.433], abs=5e-4)
    result = posterior(effects)
    assert np.median(demand(result)[:, 39]) == approx(0.41, abs=0.03)
    assert result.effective == approx(DRAWS)


def test_ludvigson_ma_and_ng(read):
    data, outside = read("uncertainty"), ["market_return"]
    effects = build(
        data.drop(columns=outside), svar.LUDVIGSON_MA_NG, data[outside], lags=6, horizon=12
    )
    result = posterior(effects)
    ip = result.values["responses"][:, :, 1]
    assert result.found.shares.mean() == approx(0.001, abs=0.0005)
    assert result.effective == approx(3100, rel=0.1)
    assert band(ip[:, 12, 0]) == approx([-0.81, -0.98, -0.64], abs=0.03)
    assert np.median(ip[:, 0, 1]) == approx(0.52, abs=0.03)
