"""Each caution appears where it should, names what is wrong, and goes under its remedy."""

import numpy as np
import pandas as pd
import pytest

import macrovol as mv
from macrovol.analysis.cautions.review import fresh_draws, with_draws
from macrovol.models.bvar.settings import BvarSettings
from macrovol.sources.panel import panel_from_frame
from support.cases import autoregressions, case, cautions, median, run_case, write_case
from support.runs import panel, plan_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

BVAR = {"model.kind": "bvar", "model.horizon": 1}
GROWTH = BVAR | {"model.own_lag": 0}
RAW = {"data.standardize": False, "model.constant": True}
SECTORS = ["aggregate", "aggregate", "a", "a", "b", "b", "c", "c"]
HIVAR = {
    "model.kind": "hivar",
    "model.named.demand.aggregate": "spending",
    "model.unnamed": 0,
    **{f"model.{name}": 1 for name in ("lags", "sector_lags", "feedback_lags")},
}


def mended(path, check, label="baseline", overrides=None):
    """The caution, the run that has it, and the run under the remedy that it gives."""
    before = run_case(path, overrides)[label]
    caution = cautions(before)[check]
    assert caution["remedy"]
    assert all(key in caution["message"] for key in caution["remedy"])
    after = run_case(path, (overrides or {}) | caution["remedy"])[label]
    assert check not in cautions(after)
    return caution, before, after


def checks(folder, frame, settings, groups=None):
    return cautions(run_case(write_case(folder, frame, settings, groups))["baseline"])


def trends():
    """Random walks with drift, whose shocks have an s.d. of 1."""
    return 500 + (0.8 + autoregressions([0, 0])).cumsum()


def test_levels_under_a_prior_for_growth_rates(tmp_path):
    path = write_case(tmp_path, trends(), {"model.kind": "bvar-sv", "model.own_lag": 0})
    caution, _, after = mended(path, "levels")
    assert caution["series"] == ["a", "b"]
    assert float((after.select("volatility") * after.select("scale")).median()) == pytest.approx(
        1, abs=0.1
    )
    assert not cautions(after)


def test_a_random_walk_prior_with_no_intercept_for_the_drift(tmp_path):
    path = write_case(tmp_path, trends(), {"model.kind": "bvar-sv", "model.own_lag": 1})
    assert not cautions(mended(path, "levels")[2])


def test_levels_in_a_model_with_no_prior_for_them(tmp_path):
    settings = {"model.kind": "hcsv", "model.variant": "M3", "data.transform": "level"}
    found = checks(tmp_path, trends(), settings)
    assert '"difference"' in found["levels"]["message"]
    assert '"difference"' in found["autocorrelation"]["message"]
    assert not checks(tmp_path, trends(), settings | {"data.transform": "difference"})


def test_growth_rates_under_a_prior_for_levels(tmp_path):
    path = write_case(tmp_path, autoregressions([1, 0.1]), BVAR)
    caution, _, after = mended(path, "growth-rates")
    assert caution["series"] == ["b"]
    assert after.attrs["settings"]["model"]["own_lag"] == {"b": 0}
    assert not cautions(after)


@pytest.mark.parametrize("kind", ["bvar-sv", "gfsv"])
def test_a_rate_in_basis_points(kind, tmp_path):
    frame = case("units")
    path = write_case(tmp_path, frame, {"model.kind": kind, **RAW})
    caution, before, after = mended(path, "scales")
    assert caution["series"] == ["rate_bp"]
    slope = np.polyfit(frame["output"], frame["rate_bp"], 1)[0]
    assert abs(median(before, "triangle")[1, 0]) < 0.02 * slope
    assert float(median(after, "triangle")[1, 0]) == pytest.approx(-slope, rel=0.15)
    assert not cautions(after)


def test_annualised_growth_in_a_hivar(tmp_path):
    def impact(run):
        return float(median(run, "aggregate_impacts").sel(aggregate="output", shock="demand"))

    frame = case("hivar_units")
    path = write_case(tmp_path, frame, HIVAR, SECTORS)
    assert not cautions(run_case(path)["baseline"])
    quarterly = impact(run_case(path, {"model.unit_free": True})["baseline"])
    path = write_case(tmp_path, frame.assign(output=4 * frame["output"]), HIVAR, SECTORS)
    caution, before, after = mended(path, "scales")
    assert caution["series"] == ["output"]
    assert impact(before) / 4 < 0.9 * quarterly
    assert impact(after) / 4 == pytest.approx(quarterly, rel=1e-3)


@pytest.mark.parametrize("change", [lambda y: 30 * y, lambda y: y + 3], ids=["scale", "mean"])
def test_an_hcsv_of_series_that_are_not_standardised(change, tmp_path):
    frame = autoregressions([0, 0, 0])
    settings = {"model.kind": "hcsv", "model.variant": "M3", "data.standardize": False}
    path = write_case(tmp_path, frame.assign(b=change(frame["b"])), settings)
    assert mended(path, "scales")[0]["series"] == ["b"]


DEGENERATE = [("identity", "collinear", "nominal"), ("dummy", "dummy", "crisis")]


@pytest.mark.parametrize(("name", "check", "series"), DEGENERATE)
def test_an_identity_or_a_dummy_in_a_bvar(name, check, series, tmp_path):
    caution, before, after = mended(write_case(tmp_path, case(name), GROWTH), check)
    assert (list(cautions(before)), caution["series"]) == ([check], [series])
    assert not cautions(after)


@pytest.mark.parametrize("kind", ["bvar-sv", "gfsv", "svmvar"])
@pytest.mark.parametrize(("name", "check", "series"), DEGENERATE)
def test_a_variance_that_would_collapse_is_refused(name, check, series, kind, tmp_path):
    groups = ["macro", "financial", "macro"]
    path = write_case(tmp_path, case(name), {"model.kind": kind, "model.lags": 1}, groups)
    with pytest.raises(mv.StudyError, match=rf'"{series}".*data.exclude = \["{series}"\]'):
        plan_of(path)
    assert not cautions(run_case(path, {"data.exclude": [series]})["baseline"])


@pytest.mark.parametrize(
    ("extra", "partners"),
    [
        (lambda f: (f["a"] - 2 * f["c"]).round(2), '"a" and "c"'),
        (lambda f: f["b"].diff().fillna(0), '"b"'),
    ],
    ids=["rounded", "a level and its change"],
)
def test_less_plain_identities(extra, partners, tmp_path):
    frame = autoregressions([0.5, 0.6, 0.5, 0.5])
    path = write_case(tmp_path, frame.assign(e=extra(frame))[1:], GROWTH | {"data.exclude": ["d"]})
    caution = mended(path, "collinear")[0]
    assert f'"e" follows from {partners},' in caution["message"]
    assert caution["remedy"] == {"data.exclude": ["d", "e"]}


def test_a_rate_at_its_floor(tmp_path):
    frame = autoregressions([0.7, 0.7])
    frame.loc["2009Q1":"2015Q4", "b"] = -2.0
    caution = mended(write_case(tmp_path, frame, BVAR), "constant-stretch")[0]
    assert (caution["series"], caution["dates"]) == (["b"], ["2009Q1", "2015Q4"])


@pytest.mark.parametrize(("frequency", "year"), [("Q", 4), ("M", 12)])
def test_seasons(frequency, year, tmp_path):
    frame = 100 * np.exp(autoregressions([1, 1], frequency=frequency) / 100)
    frame["b"] *= 1 + 0.04 * np.sin(2 * np.pi * np.arange(len(frame)) / year) ** 3 * year / 4
    for transform in ("log", "log-growth"):
        found = checks(tmp_path, frame, BVAR | {"data.transform": transform})
        assert found["seasonality"]["series"] == ["b"]
    assert "yoy-log-growth" in found["seasonality"]["message"]
    assert "seasonality" not in checks(tmp_path, frame, BVAR | {"data.transform": "yoy-log-growth"})


def test_far_too_few_periods(tmp_path):
    frame = autoregressions([0.3] * 12)
    short = checks(tmp_path, frame[:44], GROWTH)["few-periods"]
    assert "40 periods, 1981Q1 to 1990Q4, with 49 coefficients" in short["message"]
    assert "by 9 periods or more, or use fewer lags" in short["message"]
    assert not checks(tmp_path, frame[: 44 + 9], GROWTH)
    assert not checks(tmp_path, frame[:44], GROWTH | {"model.lags": 2})


def test_a_month_like_april_2020(tmp_path):
    caution, before, after = mended(write_case(tmp_path, case("outlier"), BVAR), "outliers")
    assert (caution["series"], caution["dates"]) == (["jobless", "output"], ["2020-04"])
    assert caution["remedy"] == {"model.pandemic": True}
    impacts = [float(median(run, "responses")[0, 1, 0]) for run in (before, after)]
    assert impacts[0] < -0.5 < -0.1 < impacts[1]
    assert not cautions(after)
    assert not checks(tmp_path, case("outlier"), {"model.kind": "bvar-sv"})


def test_outliers_in_a_second_stage_get_the_keys_of_var(tmp_path):
    settings = {"model.kind": "bvar-sv", "var.lags": 1, "var.horizon": 1, "var.draws": 10}
    label = "baseline/var/all/whole/common/median"
    caution = mended(write_case(tmp_path, case("outlier"), settings), "outliers", label)[0]
    assert caution["remedy"] == {"var.pandemic": True}
    other = write_case(tmp_path, case("outlier"), settings | {"var.prior": "independent"})
    assert mended(other, "outliers", label)[0]["remedy"] == {"var.samples.whole.end": "2020-03"}


def test_an_outlier_under_gaussian_errors(tmp_path):
    frame = panel(periods=160, series=30, groups=0)["y"].to_pandas()
    frame.iloc[80, 3] = 14
    settings = {"model.kind": "hcsv", "model.factors": 2, "model.errors": "gaussian"}
    caution = mended(write_case(tmp_path, frame, settings), "outliers")[0]
    assert (caution["series"], caution["dates"]) == (["s3"], ["2010Q1"])


def test_an_outlier_in_a_sector(tmp_path):
    frame = case("hivar_units")
    frame.loc["1992Q1", "price b"] = 20
    caution = mended(write_case(tmp_path, frame, HIVAR, SECTORS), "outliers")[0]
    assert (caution["series"], caution["dates"][0]) == (["price b"], "1992Q1")


@pytest.mark.parametrize("kind", ["bvar", "bvar-sv", "gfsv"])
def test_a_bubble(kind, tmp_path):
    frame, settings = case("explosive"), {"model.kind": kind, "model.own_lag": "auto"}
    settings |= {} if kind == "bvar" else {"model.constant": True, "model.unit_free": True}
    caution = checks(tmp_path, frame, settings)["explosive"]
    assert caution["series"] == ["bubble"]
    assert "% of the draws" in caution["message"]
    assert '"log"' in caution["message"]
    positive = frame.loc["1996Q1":]
    assert not checks(tmp_path, positive.assign(bubble=np.log(positive["bubble"])), settings)


def test_too_few_lags(tmp_path):
    frame = autoregressions([0, 0], periods=300)
    frame["b"] = (
        frame["b"].groupby(np.arange(300) % 3).transform(lambda x: x.ewm(alpha=0.25).mean())
    )
    path = write_case(tmp_path, frame, GROWTH | {"model.lags": 1})
    caution = mended(path, "autocorrelation")[0]
    assert (caution["series"], caution["remedy"]) == (
        ["b"],
        {"model.lags": 4, "model.tightness": 0.5},
    )


@pytest.mark.parametrize("periods", [50, 120, 400])
@pytest.mark.parametrize("own", [[1] * 6, [0.3] * 6, [1, 0.97, 0.8, 0.6, 0, -0.3]], ids=str)
def test_a_well_specified_bvar_has_none(own, periods):
    drift = 0.5 * np.outer(range(periods), np.equal(own, 1))
    for seed in range(10):
        data = panel_from_frame(autoregressions(own, periods, seed) + drift, standardize=False)
        settings = BvarSettings(own_lag="auto", horizon=0).resolve(data, None)
        model = settings.build(data)
        assert not with_draws(settings, data, map(model.fit, fresh_draws(model, 0)), {})


@pytest.mark.parametrize("kind", ["hcsv", "bvar-sv", "gfsv", "svmvar"])
def test_a_well_specified_model_of_volatility_has_none(kind, tmp_path):
    volatility = np.exp(0.15 * autoregressions([0.95], 240, seed=1).to_numpy())
    frame = autoregressions([0.2 * (kind != "hcsv")] * 6, 240) * volatility
    assert not checks(tmp_path, frame, {"model.kind": kind}, ["macro", "financial"] * 3)


def test_a_gap_is_no_stretch_outlier_or_identity(tmp_path):
    frame = autoregressions([0] * 4)
    frame.iloc[20:60, 1] = pd.NA
    assert not checks(tmp_path, frame, {"model.kind": "hcsv", "model.variant": "M3"})
