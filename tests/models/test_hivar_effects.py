"""The Hierarchical VAR's effects, against the same model written as one large VAR."""

import numpy as np
import pytest
from statsmodels.tsa.vector_ar.var_model import ma_rep

from macrovol.flows.sampling.effects import Pass
from macrovol.models.hivar.dynamics import Dynamics
from macrovol.models.hivar.settings import HivarSettings
from macrovol.models.protocol import ModelError
from support.effects import computed, own_effects
from support.sectors import DEMAND, SUPPLY, sector_panel

SETTINGS = HivarSettings(
    named={"demand": DEMAND, "supply": SUPPLY},
    unnamed=2,
    shocks="gaussian",
    lags=2,
    sector_lags=3,
    feedback_lags=1,
    horizon=8,
    share_horizons=(2, 5),
    episodes=[("1995Q2", "1997Q1"), ("1980Q1", "1980Q3")],
)
PEAK, TROUGH = 21, 28


@pytest.fixture(scope="module")
def data():
    """Output is growth over a year, and the aggregates are neither first nor adjacent."""
    data, _ = sector_panel((2, 1, 3, 2))
    data = data.isel(series=[2, 0, 3, 4, 5, 1, 6, 7, 8, 9])
    growth = np.random.default_rng(1).normal(size=63)
    data["y"][:, 1] = np.convolve(growth, np.ones(4), "valid")
    data["period_growth"] = 0 * data["y"] + growth[3:, None]
    data["transform"] = ("series", ["yoy-log-growth" if n == 1 else "level" for n in range(10)])
    return data


@pytest.fixture(scope="module")
def case(data):
    rng, model, effects = (
        np.random.default_rng(0),
        SETTINGS.build(data),
        own_effects(SETTINGS, data),
    )
    state = model.start(rng)
    for _ in range(20):
        model.advance(rng, state, False)
    draw = {name: model.record(state)[name] for name in effects.reads}
    completed = effects.completed(np.random.default_rng(1), draw)
    lags = np.zeros((4, 10, 11))
    for blocks in model.panel.blocks:
        for members, sources in zip(blocks.members, blocks.sources, strict=True):
            for n in members:
                lags[blocks.lags, n, sources] = completed.coefficients[n, : len(sources)]
    values = computed(effects, draw, np.random.default_rng(1))
    return effects, draw, lags[1:, :, :10], lags[0, :, 10], values


def test_responses(case):
    effects, draw, lags, _, values = case
    expected = ma_rep(lags, 8) @ draw["impacts"]
    np.testing.assert_allclose(values["responses"], expected[:, [1, 5]], atol=1e-12)
    np.testing.assert_allclose(
        values["sector_responses"], np.delete(expected, [1, 5], 1), atol=1e-12
    )
    for name, output in effects.outputs.items():
        assert np.shape(values[name]) == tuple(len(effects.coords[dim]) for dim in output.dims)


@pytest.mark.parametrize("name", ["variance_shares", "realized_variance_shares"])
def test_variance_shares_add_up_to_one(case, name):
    _, draw, lags, _, values = case
    impacts = np.hstack([draw["impacts"], draw["unnamed_impacts"]])[[1, 5]]
    if name.startswith("realized"):
        impacts = impacts * np.sqrt(
            (np.hstack([draw["shocks"], draw["unnamed_shocks"]]) ** 2).mean(0)
        )
    weights = ma_rep(lags, 4)[:, [1, 5]][..., [1, 5]]
    covariance = impacts @ impacts.T + draw["covariance"][[1, 5], :2]
    total = np.einsum("hij,jk,hik->hi", weights, covariance, weights).cumsum(axis=0)
    named = ((weights @ impacts[:, :2]) ** 2).cumsum(axis=0) / total[..., None]
    np.testing.assert_allclose(values[name][:, :2], named[1:].mean(axis=0))
    np.testing.assert_allclose(values[name].sum(axis=1), 1)


def forecast(y, lags, constant, first):
    path = y.copy()
    for t in range(first, len(y)):
        path[t] = constant + sum(lags[lag] @ path[t - 1 - lag] for lag in range(3))
    return path[first:, [1, 5]]


def test_the_decomposition_adds_up_to_the_data(case, data):
    _, draw, lags, constant, values = case
    y, parts = data["y"].values, values["decomposition"]
    np.testing.assert_allclose(parts[..., 0], forecast(y, lags, constant, 3), atol=1e-10)
    np.testing.assert_allclose(parts.sum(axis=2), y[3:, [1, 5]], atol=1e-10)
    response = (ma_rep(lags, 56) @ draw["impacts"])[:, 1, 1]
    np.testing.assert_allclose(parts[:, 0, 2], np.convolve(response, draw["shocks"][:, 1])[:57])


def test_an_explosive_draw_is_left_out_of_the_decomposition(case):
    effects, draw, *_, values = case
    assert not values["decomposition_explodes"]
    wild = draw | {"aggregate_coefficients": draw["aggregate_coefficients"] + 0.5}
    chain = Pass(effects, [draw, wild, draw], (), np.random.default_rng(0), 4)
    for _ in range(3):
        chain.advance()
    assert list(chain.buffered()["posterior/decomposition_explodes"]) == [0, 1, 0]
    np.testing.assert_allclose(chain.means["decomposition"], values["decomposition"], atol=1e-10)


def test_counterfactuals_are_in_levels(case, data):
    effects, _, lags, constant, values = case
    (terms,), y = values["counterfactuals"], data["y"].values
    level = list(data["period_growth"].values[: TROUGH + 1, 1].cumsum())
    np.testing.assert_allclose(terms[:, 0], [level[-1] - level[PEAK], y[TROUGH, 5] - y[PEAK, 5]])
    unshocked = forecast(y[: TROUGH + 1], lags, constant, PEAK + 1)
    level = level[: PEAK + 1]
    for growth in unshocked[:, 0]:
        level.append(level[-4] + growth)
    expected = [level[-1] - level[PEAK], unshocked[-1, 1] - y[PEAK, 5]]
    np.testing.assert_allclose(terms[:, 1], expected)
    assert effects.notes == ["The episode 1980Q1 to 1980Q3 is not within the sample."]


def test_roots(case):
    effects, draw, lags, _, values = case

    def root(members):
        own = np.hstack(lags[:, members][..., members])
        companion = np.vstack([own, np.eye(2 * len(members), 3 * len(members))])
        return abs(np.linalg.eigvals(companion)).max()

    assert values["aggregate_root"] == pytest.approx(root([1, 5]))
    roots = np.array([root(members) for members in effects.design.sectors.values()])
    state = effects.completed(np.random.default_rng(1), draw)
    stretch = 1 / np.median(roots)  # scaling lag l by cˡ scales every root by c
    state.coefficients[:, 3:] *= np.tile(stretch ** np.arange(1, 4), 3)
    assert values["explosive_sectors"] == (roots > 1).sum()
    assert Dynamics(effects.design, effects.adapter.form(draw), state).explosive_sectors() == 2


def test_predicted_correlations_resemble_those_of_data_from_the_model():
    data, _ = sector_panel(periods=600)
    settings = HivarSettings(
        named={"demand": DEMAND}, unnamed=1, lags=1, sector_lags=1, impact_sd=1
    )
    rng, model, effects = (
        np.random.default_rng(0),
        settings.build(data),
        own_effects(settings, data),
    )
    state, predicted = model.start(rng), []
    for _ in range(80):
        model.advance(rng, state, False)
        predicted.append(computed(effects, {k: model.record(state)[k] for k in effects.reads}, rng))
    actual = np.corrcoef(data["y"].values.T)[2:]
    for name, expected in (("correlations", actual[:, :2]), ("pair_correlations", actual[:, 2:])):
        mean = np.mean([each[f"predicted_{name}"] for each in predicted[30:]], axis=0)
        np.testing.assert_allclose(mean, expected, atol=0.1)


@pytest.mark.parametrize(
    ("episode", "message"), [(("1997Q1", "1995Q2"), "a later trough"), (("soon", "1997"), "Write")]
)
def test_bad_episodes(data, episode, message):
    with pytest.raises(ModelError, match=message):
        own_effects(SETTINGS.model_copy(update={"episodes": [episode]}), data)
