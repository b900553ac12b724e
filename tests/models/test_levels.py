"""`own_lag` by series, and the settings that data in levels get by default."""

import numpy as np
import pytest

import macrovol as mv
from macrovol.flows.study.validation import validate_model
from macrovol.models.levels import in_levels
from macrovol.sources.panel import panel_from_frame
from support.cases import SAMPLER, autoregressions, case, cautions, median, run_case, write_case
from support.runs import plan_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MIXED = 100 + autoregressions([1, 1, 0.2])


def baseline(path, overrides=None):
    plan = plan_of(path, overrides)
    return plan.runs[plan.baseline]


@pytest.mark.parametrize("periods", [60, 120, 500])
def test_random_walks_are_levels_and_growth_rates_are_not(periods):
    frames = (autoregressions([1] * 6 + [0.5] * 6, periods, seed) for seed in range(20))
    found = np.array([in_levels(panel_from_frame(frame)) for frame in frames])
    assert found[:, :6].mean() > 0.9
    assert found[:, 6:].mean() < 0.02


def test_a_crash_does_not_hide_a_level():
    frame = case("outlier")
    assert frame["output"].autocorr() < 0.9
    assert in_levels(panel_from_frame(frame)).all()


@pytest.mark.parametrize("kind", ["bvar-sv", "gfsv"])
def test_levels_get_settings_that_suit_them(kind, tmp_path):
    run = baseline(write_case(tmp_path, MIXED, {"model.kind": kind}))
    assert run.model.essentials() == {
        "kind": kind,
        "own_lag": {"a": 1, "b": 1},
        "constant": True,
        "unit_free": True,
    }
    np.testing.assert_allclose(run.data["y"], MIXED)
    assert run.settings["data"]["standardize"] is False
    assert not run.cautions
    with pytest.warns(UserWarning, match="2 of the 3 series are in levels") as caught:
        tree = mv.fit(MIXED, model={"kind": kind}, sampler=SAMPLER | {"draws": 5})
    assert tree.attrs["id"] == run.id
    assert list(run.notes) == [str(each.message) for each in caught if each.category is UserWarning]


@pytest.mark.parametrize(
    "chosen", [{"model.own_lag": 0}, {"model.constant": False}, {"data.standardize": True}]
)
def test_a_choice_of_the_user_stands_even_if_it_is_the_default(chosen, tmp_path):
    run = baseline(write_case(tmp_path, MIXED, {"model.kind": "bvar-sv"} | chosen))
    assert run.model.essentials() == {"kind": "bvar-sv"}
    assert run.cautions[0]["check"] == "levels"


def test_a_minority_in_levels_changes_no_setting(tmp_path):
    run = baseline(write_case(tmp_path, autoregressions([1, 0, 0]), {"model.kind": "bvar-sv"}))
    assert run.model.essentials() == {"kind": "bvar-sv"}
    assert run.cautions[0]["series"] == ["a"]


@pytest.mark.parametrize(
    "settings",
    [
        {"model.kind": "bvar", "model.tightness": 1e-4},
        {"model.kind": "bvar", "model.tightness": 1e-4, "model.prior": "independent"},
        {"model.kind": "bvar-sv", "model.tightness": 1e-4},
        {"model.kind": "gfsv", "model.tightness": 1e-4},
        {"model.kind": "hivar", "model.lag_variance": 1e-8, "model.priors": "fixed"},
    ],
    ids=str,
)
def test_a_table_sets_each_series_prior(settings, tmp_path):
    path = write_case(tmp_path, MIXED, settings | {"model.lags": 1}, ["aggregate"] * 3)
    run = run_case(path, {"model.own_lag": {"a": 0.8, "c": 0.3}})["baseline"]
    usual = validate_model({"kind": settings["model.kind"]}).own_lag
    if settings["model.kind"] == "hivar":
        slopes = median(run, "aggregate_coefficients")[:, 1:]
    else:
        slopes = median(run, "coefficients")[:3]
    np.testing.assert_allclose(slopes, np.diag([0.8, usual, 0.3]), atol=0.01)


def test_equal_priors_are_one_run(tmp_path):
    path = write_case(tmp_path, MIXED, {"model.kind": "bvar"})

    def run_id(own_lag, **changes):
        return baseline(path, {"model.own_lag": own_lag, **changes}).id

    assert run_id("auto") == run_id({"c": 0}) == run_id({"c": 0, "a": 1}) != run_id(1)
    assert run_id({"a": 1}) == run_id(1) == baseline(path).id
    assert run_id("auto", **{"data.exclude": ["c"]}) == run_id(1, **{"data.exclude": ["c"]})


def test_a_name_may_have_dots():
    assert validate_model({"kind": "bvar", "own_lag": {"a": {"1": 0}}}).own_lag == {"a.1": 0}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model.own_lag": "automatic"}, 'give a number, "auto", or a table'),
        ({"model.own_lag": {"a": "one"}}, 'give a number, "auto", or a table'),
        ({"model.own_lag": {"gdp": 1}}, 'model.own_lag names "gdp", but the series are a, b, c'),
        ({"var.own_lag": {"gdp": 1}}, 'var.own_lag names "gdp"'),
    ],
)
def test_a_bad_own_lag_is_refused(settings, message, tmp_path):
    with pytest.raises(mv.StudyError, match=message):
        plan_of(write_case(tmp_path, MIXED, {"model.kind": "bvar-sv"}), settings)


def test_second_stages_and_derived_vars_take_own_lags_by_series(tmp_path):
    settings = {"model.kind": "bvar-sv", "var.own_lag": "auto", "var.draws": 5, "var.horizon": 1}
    path = write_case(
        tmp_path, MIXED, settings | {"var.sizes.one": ["c"], "var.sizes.two": ["a", "c"]}
    )
    _, one, two = run_case(path).values()
    assert [run.attrs["settings"]["model"]["own_lag"] for run in (one, two)] == [{"c": 0}] * 2
    store = mv.open_store(tmp_path / "store")
    assert mv.derive(store, two.id, series=["c"]).id == one.id
    assert mv.derive(store, two.id, series=["a"]).attrs["settings"]["model"]["own_lag"] == 1
    assert (
        mv.derive(store, one.id, own_lag={"common uncertainty": 0, "c": 0}).attrs["settings"][
            "model"
        ]["own_lag"]
        == 0
    )


def test_gdp_in_levels_has_the_volatility_of_its_growth(real_data, tmp_path):
    path = tmp_path / "levels.toml"
    path.write_text("""
        model.kind = "bvar-sv"
        sampler = { chains = 1, warmup = 500, draws = 500, thin = 1 }
        data.end = "2019Q4"
        [[data.series]]
        source = "fred-qd"
        names = ["GDPC1", "PCECC96", "GDPCTPI"]
        transform = "log"
        scale = 100
        [[data.series]]
        source = "fred-qd"
        names = ["UNRATE", "FEDFUNDS"]
    """)
    right, wrong = (
        run_case(path, overrides, real_data)["baseline"] for overrides in ({}, {"model.own_lag": 0})
    )

    def sixties(run):
        volatility = run.select("volatility", series="GDPC1", time="1960:1969").median()
        return float(volatility * run.select("scale", series="GDPC1"))

    assert sixties(right) == pytest.approx(0.7, abs=0.12)
    assert not cautions(right)
    assert sixties(wrong) > 2
    assert "levels" in cautions(wrong)
