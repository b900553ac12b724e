"""The Hierarchical VAR's priors, its recovery of known shocks, and its refusals."""

import numpy as np
import pytest
import xarray as xr
from pydantic import ValidationError

from macrovol.models.hivar.settings import HivarSettings
from macrovol.models.protocol import ModelError, NumericalError
from support.sectors import DEMAND, SUPPLY, sector_panel

SHORT = {"lags": 1, "sector_lags": 1, "feedback_lags": 1}
NAMED = {"demand": DEMAND, "supply": SUPPLY}


def sample(model, draws=150, seed=0):
    rng = np.random.default_rng(seed)
    state, kept = model.start(rng), []
    for _ in range(50 + draws):
        model.advance(rng, state, False)
        kept.append({name: np.array(value) for name, value in model.record(state).items()})
    return xr.Dataset(
        {
            name: (("chain", "draw", *output.dims), [[draw[name] for draw in kept[50:]]])
            for name, output in model.outputs.items()
        }
    )


def two_stages(settings, data):
    first = settings.prerequisite()
    return settings.build(settings.derive(data, sample(first.build(first.relevant(data)))))


def recovery(posterior, shocks):
    median = posterior["shocks"].median(["chain", "draw"]).values
    return np.array([np.corrcoef(median[:, s], shocks[1:, s])[0, 1] for s in range(2)])


def test_the_impact_prior_by_hand():
    data, _ = sector_panel((2, 2, 2))
    data["sector_indexes"][:, 0] = [10, 30, np.nan]  # α = 0, 1 and their mean
    demand = DEMAND | {"signs": {"Price": "-", "quantity": "+"}, "reversed": ["quantity"]}
    settings = HivarSettings(named=NAMED | {"demand": demand}, unnamed=2, **SHORT)
    agnostic = xr.Dataset(
        {
            "common_variance": (("chain", "draw", "series"), np.full((1, 1, 8), 4.0)),
            "covariance": (("chain", "draw", "series", "member"), [[np.tile(np.eye(2), (4, 1))]]),
        }
    )
    prior = settings.build(settings.derive(data, agnostic)).prior
    high, middle = np.sqrt(4 / 1.5), np.sqrt(2)
    np.testing.assert_allclose(prior.impact_mean[0], [2, 0, 0, high, -high, 0, -middle, middle])
    np.testing.assert_allclose(
        prior.impact_sd[0], [0.2, 0.25, 0.25, high / 2, high / 2, 0.25, middle / 2, middle / 2]
    )
    np.testing.assert_allclose(prior.impact_mean[1], [0, 2, 0, 0, 0, 0, 0, 0])
    np.testing.assert_allclose(prior.impact_sd[1:, 2:], 1)
    np.testing.assert_allclose(prior.impact_sd[2:, :2], 0.25)
    np.testing.assert_allclose(prior.freedom, [59, 59] + [15] * 6)
    np.testing.assert_allclose(prior.covariance_scale.sum(axis=1), prior.freedom - 3)

    even = settings.model_copy(update={"aggregate_prior": "even"})
    prior = even.build(even.derive(data, agnostic)).prior
    np.testing.assert_allclose(prior.impact_sd[:, :2], [[0.2, 1], [1, 0.2], [1, 1], [1, 1]])

    blind = settings.model_copy(update={"identification": "aggregates"})
    prior = blind.build(blind.derive(data, agnostic)).prior
    assert not prior.impact_mean[:, 2:].any()
    assert prior.impact_mean[0, 0] == 2


@pytest.mark.parametrize("shocks", ["orthonormal", "gaussian"])
def test_two_stages_recover_the_shocks(shocks):
    data, truth = sector_panel((2, 3, 1) * 8, periods=120)
    model = two_stages(HivarSettings(named=NAMED, unnamed=1, shocks=shocks, **SHORT), data)
    posterior = sample(model)
    assert (recovery(posterior, truth) > 0.9).all()
    if shocks == "orthonormal":
        last = np.hstack([posterior[name].values[0, -1] for name in ("shocks", "unnamed_shocks")])
        np.testing.assert_allclose(last.T @ last, 119 * np.eye(3), atol=1e-9)
        np.testing.assert_allclose(last.T @ np.c_[np.ones(119), data["y"][:-1, :2]], 0, atol=1e-9)


@pytest.mark.parametrize("sizes", [(2,) * 20, ()])
def test_an_instrument_alone_identifies_its_shock(sizes):
    data, truth = sector_panel(sizes, periods=120, instrument=True)
    named = {"other": {}, "supply": {"instrument": "proxy"}}
    posterior = sample(two_stages(HivarSettings(named=named, unnamed=0, **SHORT), data))
    assert recovery(posterior, truth)[1] > 0.85
    assert not posterior["impacts"][..., -1, 0].any()


def test_priors_centred_on_the_truth_and_a_shock_whose_sign_is_free():
    data, _ = sector_panel((2,) * 40, periods=100)
    rng = np.random.default_rng(0)
    fixed = {"named": {"a": {}, "b": {}}, "unnamed": 0, "shocks": "gaussian", "priors": "fixed"}
    settings = HivarSettings(**fixed, **SHORT, centered=["a"])
    given = {
        "impacts": rng.normal(0.3, 0.6, (82, 2)),
        "covariance": np.tile(np.eye(2), (41, 1)),
        "aggregate_coefficients": 0.8 * np.eye(2, 3, 1),
        "sector_coefficients": rng.uniform(-0.3, 0.3, (80, 5)),
    }
    model = settings.build(data)
    state = model.draw_prior(rng, given)
    truth = model.record(state)
    for name, values in given.items():
        np.testing.assert_array_equal(truth[name], values)
    fitted = model.centered_on(truth).observe(model.simulate(rng, state))
    np.testing.assert_array_equal(fitted.prior.impact_mean, [given["impacts"][:, 0], np.zeros(82)])
    np.testing.assert_array_equal(fitted.prior.impact_sd[1], 0.25)
    assert settings.prerequisite() is None
    assert not model.prior.impact_mean.any()
    assert (recovery(sample(fitted), np.vstack([[0, 0], truth["shocks"]])) > 0.9).all()
    with pytest.raises(ModelError, match=r"needs the shape \(82, 2\)"):
        model.draw_prior(rng, {"impacts": np.ones((3, 2))})
    with pytest.raises(np.linalg.LinAlgError):
        model.draw_prior(rng, {"covariance": np.ones((82, 2))})
    np.testing.assert_array_equal(model.draw_prior(rng, truth)["shocks"], state["shocks"])


def test_alignment_settles_the_unnamed_shocks_and_keeps_the_fit():
    data, _ = sector_panel()
    model = HivarSettings(named=NAMED, unnamed=2, priors="fixed", **SHORT).build(data)
    state = model.draw_prior(np.random.default_rng(0))
    turn = np.eye(4)
    turn[2:, 2:] = [[0.6, 0.8], [0.8, -0.6]]
    turned = state | {name: turn @ state[name] for name in ("shocks", "impacts")}
    first, second = model.record(state), model.record(turned)
    for name in first:
        np.testing.assert_allclose(first[name], second[name], atol=1e-10)
    fit = sum(first[f"{x}shocks"] @ first[f"{x}impacts"].T for x in ("", "unnamed_"))
    np.testing.assert_allclose(fit, state["shocks"].T @ state["impacts"], atol=1e-10)
    np.testing.assert_allclose(first["common_variance"], (fit**2).mean(axis=0))


def test_a_warm_start_on_a_longer_sample_is_orthonormal():
    data, rng = sector_panel()[0], np.random.default_rng(0)
    settings = HivarSettings(priors="agnostic", **SHORT)
    earlier, model = settings.build(data.isel(time=slice(-2))), settings.build(data)
    shocks = model.carry_over(model.start(rng), earlier.start(rng))["shocks"]
    np.testing.assert_allclose(shocks @ shocks.T, 59 * np.eye(3), atol=1e-9)
    np.testing.assert_allclose(shocks @ model.panel.shared.T, 0, atol=1e-9)


def test_a_breakdown_names_its_series():
    rng, model = np.random.default_rng(0), HivarSettings(**SHORT).build(sector_panel()[0])
    state = model.start(rng)
    state["covariance"][4, 0] = np.nan
    with pytest.raises(NumericalError, match='at series "price s1"'):
        model.advance(rng, state, False)


def test_the_order_of_the_shocks_is_part_of_the_id():
    swapped = dict(reversed(NAMED.items()))
    assert HivarSettings(named=NAMED).essentials() != HivarSettings(named=swapped).essentials()


@pytest.mark.parametrize(
    ("shock", "change", "message"),
    [
        ({"aggregate": "gdp"}, None, '"output", "inflation"'),
        (DEMAND | {"index": "research"}, None, 'the indexes are: "exposure"'),
        (DEMAND | {"signs": {"wage": "+"}}, None, "names no variable"),
        ({"instrument": "proxy"}, None, 'of the group "instrument" are: none'),
        (DEMAND, lambda d: d.assign(sector_indexes=0 * d.sector_indexes), "does not differ"),
        (DEMAND, lambda d: d.drop_vars("group"), "needs aggregates"),
        (DEMAND, lambda d: d.assign(y=d.y.shift(time=1)), "has missing values"),
        (DEMAND, lambda d: d.isel(time=slice(12)), "has 12 periods"),
        (DEMAND, lambda d: d.assign(y=0 * d.y + np.arange(60)[:, None]), "exact function"),
        (DEMAND, lambda _: sector_panel(instrument=True)[0], "instrument of 0 shocks"),
    ],
)
def test_unsuitable_data(shock, change, message):
    data, _ = sector_panel()
    with pytest.raises(ModelError, match=message):
        HivarSettings(named={"demand": shock}).build(change(data) if change else data)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"unnamed": 0}, "between 1 and"),
        ({"named": {"residual": {}}}, "cannot be called"),
        ({"named": {"a": {"index": "x"}}}, "needs signs"),
        ({"named": {"a": DEMAND | {"reversed": ["wage"]}}}, "not in signs"),
        ({"named": NAMED, "priors": "agnostic"}, "identifies no shock"),
        ({"centered": ["a"]}, "not a named shock"),
        ({"share_horizons": [32, 6]}, "must rise"),
    ],
)
def test_inconsistent_settings(settings, message):
    with pytest.raises(ValidationError, match=message):
        HivarSettings(**settings)
