"""The results that every VAR gets: against statsmodels, and against each model's own equations.

The simulators here are written from those equations, and share nothing with the common form.
"""

import numpy as np
import pytest
from statsmodels.tsa.vector_ar.var_model import VARProcess, forecast

from macrovol.models.bvar.settings import BvarSettings, SecondStageSettings
from macrovol.models.bvar_sv.settings import BvarSvSettings
from macrovol.models.gfsv.settings import GfsvSettings
from macrovol.models.hivar.settings import HivarSettings
from macrovol.models.protocol import ModelError
from macrovol.models.structural import dynamics
from macrovol.models.svmvar.settings import SvmvarSettings
from support.effects import computed, own_effects, structural
from support.runs import panel
from support.sectors import DEMAND, sector_panel

HORIZON, LAGS, COUNT, PERIODS = 5, 2, 3, 40
COMMON = {"lags": LAGS, "horizon": HORIZON}
VOLATILE = {
    "bvar-sv": BvarSvSettings(constant=True, **COMMON),
    "gfsv": GfsvSettings(
        constant=True, factors=2, in_mean=("global", "second"), factor_lags=3, **COMMON
    ),
    "svmvar": SvmvarSettings(uncertainty_lags=1, **COMMON),
}


@pytest.fixture(scope="module")
def data():
    data = panel(PERIODS, COUNT, groups=0, controls=0)
    return data.assign(group=("series", ["macro", "macro", "financial"]))


def random_draw(settings, data, seed=0):
    """Moderate values for every output, with no sampling."""
    rng, model = np.random.default_rng(seed), settings.build(data)
    draw = {
        name: rng.normal(0, 0.2, [len(model.coords[dim]) for dim in output.dims])
        for name, output in model.outputs.items()
    }
    for name in {"triangle", "contemporaneous"} & draw.keys():
        draw[name] = np.tril(3 * draw[name], -1) + np.eye(COUNT)
    if settings.kind == "bvar":
        draw["covariance"] = draw["covariance"] @ draw["covariance"].T + 0.1 * np.eye(
            len(model.y.T)
        )
    if "variance" in draw:
        draw["variance"] = np.array([0.05, 0.1])
    return draw


class Equations:
    """One period of a volatile VAR, on arrays (..., time, variable) whose last row is filled."""

    def __init__(self, settings, draw):
        self.draw, self.kind = draw, settings.kind
        self.size = 0 if self.kind == "bvar-sv" else 2
        self.x = np.zeros((PERIODS, 0))
        if self.kind == "svmvar":
            self.triangle, self.own = draw["contemporaneous"], draw["persistence"]
            self.x = np.vstack([draw["initial_log_uncertainty"], draw["log_uncertainty"]])
            self.loadings, self.variance = np.eye(2)[[0, 0, 1]], draw["variance"]
        else:
            self.triangle, self.loadings, self.variance = draw["triangle"], np.zeros((COUNT, 0)), []
        if self.kind == "gfsv":
            self.x = np.vstack([draw["initial_factors"][::-1], draw["log_uncertainty"]])
            self.own, self.loadings = draw["transition"], draw["loadings"]
            self.variance = [settings.factor_variance] * 2

    def factor_mean(self, x, y):
        if not self.size:
            return x[..., -1, :]
        own = sum(self.own[:, j] * x[..., -1 - j, :] for j in range(self.own.shape[1]))
        return own + y[..., -1, :] @ self.draw["feedback"].T

    def series_mean(self, x, y):
        """Of the triangle times y. Here x has this period already."""
        draw = self.draw
        if self.kind == "svmvar":
            mean = draw["intercepts"]
            for j in range(LAGS):
                mean = mean + y[..., -1 - j, :] @ draw["coefficients"][:, j].T
                mean = mean + x[..., -1 - j, :] @ draw["uncertainty_effects"][:, j].T
            return mean
        mean = draw["coefficients"][-1]
        for j in range(LAGS):
            mean = mean + y[..., -1 - j, :] @ draw["coefficients"][j * COUNT : (j + 1) * COUNT]
        for j in range(4 if self.size else 0):
            mean = mean + x[..., -1 - j, :] @ draw["factor_effects"][:, j].T
        return mean @ self.triangle.T

    def run(self, y, common, own, volatile=False):
        """The series after the sample's initial values, for shocks (..., time, shock)."""
        x = self.x[: len(self.x) - (PERIODS - LAGS)]
        x, y = (np.broadcast_to(each, (*own.shape[:-2], *each.shape)) for each in (x, y[:LAGS]))
        for t in range(own.shape[-2]):
            now = self.factor_mean(x, y) + common[..., t, :]
            x = np.concatenate([x, now[..., None, :]], axis=-2)
            scale = np.exp(now @ self.loadings.T / 2) if volatile else 1
            right = self.series_mean(x, y) + scale * own[..., t, :]
            y = np.concatenate([y, (right @ np.linalg.inv(self.triangle).T)[..., None, :]], axis=-2)
        return y[..., LAGS:, :]

    def innovations(self, y):
        """Those that give the sample."""
        common, own = [], []
        for left in range(PERIODS - LAGS, 0, -1):
            x, past = self.x[: len(self.x) - left + 1], y[:-left]
            common.append(x[-1] - self.factor_mean(x[:-1], past))
            own.append(self.triangle @ y[-left] - self.series_mean(x, past))
        return np.array(common), np.array(own)

    def average_variances(self, y):
        if self.kind == "bvar-sv":
            return np.exp(self.draw["log_variance"]).mean(axis=0)
        return (self.innovations(y)[1] ** 2).mean(axis=0)


@pytest.fixture(scope="module", params=VOLATILE)
def volatile(request, data):
    settings = VOLATILE[request.param]
    draw = random_draw(settings, data)
    return settings, draw, Equations(settings, draw), computed(structural(settings, data), draw)


def test_a_bvar_agrees_with_statsmodels(data):
    settings = BvarSettings(**COMMON)
    draw, y = random_draw(settings, data), data["y"].values
    slopes = draw["coefficients"][:-1].reshape(LAGS, COUNT, COUNT).transpose(0, 2, 1)
    oracle = VARProcess(slopes, draw["coefficients"][-1:].T, draw["covariance"])
    found, responses = computed(structural(settings, data), draw), oracle.orth_ma_rep(PERIODS)

    np.testing.assert_allclose(found["responses"], responses[: HORIZON + 1], atol=1e-12)
    variances = oracle.mse(HORIZON + 1).diagonal(axis1=1, axis2=2)[..., None]
    explained = (responses[: HORIZON + 1] ** 2).cumsum(axis=0)
    np.testing.assert_allclose(found["variance_shares"], explained / variances)
    assert found["largest_root"] == pytest.approx(1 / np.abs(np.roots(_determinant(slopes))).min())
    errors = [y[t] - _forecast(oracle, y[:t], 1)[0] for t in range(LAGS, PERIODS)]
    np.testing.assert_allclose(found["shocks"] @ responses[0].T, errors)

    parts = found["decomposition"]
    np.testing.assert_allclose(parts[..., 0], _forecast(oracle, y[:LAGS], PERIODS - LAGS))
    for series, shock in np.ndindex(COUNT, COUNT):
        summed = np.convolve(responses[:, series, shock], found["shocks"][:, shock])
        np.testing.assert_allclose(parts[:, series, 1 + shock], summed[: len(parts)], atol=1e-12)
    np.testing.assert_allclose(parts.sum(axis=2), y[LAGS:])
    own = settings.build(data).record(draw)
    for name in ("responses", "variance_shares"):
        np.testing.assert_allclose(own[name], found[name])


def _forecast(oracle, y, steps):
    return forecast(y, oracle.coefs, oracle.coefs_exog.T, steps, np.ones((steps, 1)))


def _determinant(slopes):
    """The coefficients of det(I − Σ Bₗ zˡ), highest first."""
    points = np.linspace(-1, 1, LAGS * COUNT + 1)
    values = [np.linalg.det(np.eye(COUNT) - slopes[0] * z - slopes[1] * z**2) for z in points]
    return np.polyfit(points, values, LAGS * COUNT)


def test_responses_are_the_mean_of_simulated_differences(volatile, data):
    """A shock to a factor also changes the variances of the paths, but not their mean."""
    _, _, model, found = volatile
    rng, y, size = np.random.default_rng(1), data["y"].values, model.size
    common = rng.normal(0, np.sqrt(model.variance), (20_000, HORIZON + 1, size))
    own = rng.normal(0, 1, (20_000, HORIZON + 1, COUNT))
    sizes = np.sqrt(np.append(model.variance, model.average_variances(y)))
    calm = model.run(y, common, own, volatile=True)
    for shock, sd in enumerate(sizes):
        push = np.zeros((HORIZON + 1, len(sizes)))
        push[0, shock] = sd
        if shock >= size:  # a push of this size, whatever the factors are in its period
            first = model.factor_mean(model.x[: -(PERIODS - LAGS)], y[:LAGS]) + common[:, 0]
            push = push * np.exp(-first @ model.loadings.T / 2)[:, shock - size, None, None]
        moved = (
            model.run(y, common + push[..., :size], own + push[..., size:], volatile=True) - calm
        )
        error = 4 * moved.std(axis=0) / np.sqrt(len(moved)) + 1e-10
        assert (np.abs(moved.mean(axis=0) - found["responses"][..., shock]) < error).all()
    assert np.abs(found["responses"]).max(axis=(0, 1)).min() > 0.05


def test_variance_shares_are_those_of_simulated_forecast_errors(volatile, data):
    _, _, model, found = volatile
    rng, y, size = np.random.default_rng(2), data["y"].values, model.size
    sizes = np.sqrt(np.append(model.variance, model.average_variances(y)))
    shocks = rng.normal(0, sizes, (40_000, HORIZON + 1, len(sizes)))

    def variances(active):
        return model.run(y, *np.split(shocks * active, [size], axis=2)).var(axis=0)

    shares = np.stack([variances(each) for each in np.eye(len(sizes))], axis=-1)
    np.testing.assert_allclose(
        found["variance_shares"], shares / variances(1)[..., None], 0.04, 1e-9
    )
    np.testing.assert_allclose(found["variance_shares"].sum(axis=2), 1)


def test_each_part_of_a_decomposition_is_its_own_counterfactual(volatile, data):
    _, _, model, found = volatile
    y, parts = data["y"].values, found["decomposition"]
    shocks = np.hstack(model.innovations(y))

    def path(active):
        return model.run(y, *np.split(shocks * active, [model.size], axis=1))

    np.testing.assert_allclose(parts[..., 0], path(0), atol=1e-10)
    for number, active in enumerate(np.eye(shocks.shape[1]), 1):
        np.testing.assert_allclose(parts[..., number], path(active) - path(0), atol=1e-10)
    np.testing.assert_allclose(parts.sum(axis=2), y[LAGS:], atol=1e-10)
    sizes = np.sqrt(np.append(model.variance, model.average_variances(y)))
    np.testing.assert_allclose(found["shocks"], shocks / sizes, atol=1e-10)


@pytest.mark.parametrize("kind", ["gfsv", "svmvar"])
def test_the_interaction_is_what_uncertainty_changed_in_the_series_shocks(kind, data):
    settings, y = VOLATILE[kind], data["y"].values
    draw = random_draw(settings, data)
    if kind == "gfsv":
        draw["volatility_variance"] = np.full(COUNT, 0.03)
    else:
        draw["idiosyncratic_variance"] = np.full(COUNT, 0.03)
    model, parts = (
        Equations(settings, draw),
        computed(own_effects(settings, data), draw)["decomposition"],
    )
    common, own = model.innovations(y)
    unit = own * np.exp(-draw["log_uncertainty"] @ model.loadings.T / 2)
    unshocked = model.run(y, 0 * common, 0 * own)
    calm = model.run(y, 0 * common, unit, volatile=True)
    np.testing.assert_allclose(parts[..., -2], calm - unshocked, atol=1e-10)
    np.testing.assert_allclose(parts[..., -1], model.run(y, 0 * common, own) - calm, atol=1e-10)
    assert np.abs(parts[..., -1]).max() > 0.01


@pytest.mark.parametrize(("date", "rows"), [("1995Q2", [19]), ("1995", [18, 19, 20, 21])])
def test_a_date_sizes_the_series_shocks(volatile, data, date, rows):
    settings, draw, model, average = volatile
    dated = computed(structural(settings.model_copy(update={"shock_date": date}), data), draw)
    logs = draw.get("log_variance")
    if settings.kind == "svmvar":
        logs = draw["idiosyncratic_log_variance"] + draw["log_uncertainty"] @ model.loadings.T
    ratios = np.exp(logs[rows]).mean(axis=0) / model.average_variances(data["y"].values)
    ratios = np.append(np.ones(model.size), np.sqrt(ratios))
    np.testing.assert_allclose(dated["responses"], average["responses"] * ratios)
    np.testing.assert_allclose(dated["variance_shares"].sum(axis=2), 1)
    np.testing.assert_allclose(dated["decomposition"], average["decomposition"])


def test_results_are_in_own_units_and_untraced_shocks_are_pooled(volatile, data):
    settings, draw, model, plain = volatile
    scale, center = np.array([2.0, 3.0, 4.0]), np.array([1.0, 0.0, -1.0])
    described = data.assign(
        scale=("series", scale),
        center=("series", center),
        transform=("series", ["level", "log-growth", "level"]),
    )
    effects = structural(settings.model_copy(update={"shocks": ("s2", "s0")}), described)
    found, chosen = computed(effects, draw), [model.size + 2, model.size]
    responses = plain["responses"][..., chosen] * scale[:, None]
    np.testing.assert_allclose(found["responses"], responses)
    responses[:, 1] = responses[:, 1].cumsum(axis=0)
    np.testing.assert_allclose(found["level_responses"], responses)
    np.testing.assert_allclose(found["variance_shares"], plain["variance_shares"][..., chosen])
    assert effects.coords["part"] == ["initial", "s2", "s0", "other shocks"]
    own_units = data["y"].values[LAGS:] * scale + center
    np.testing.assert_allclose(found["decomposition"].sum(axis=2), own_units, atol=1e-10)


def test_a_hivars_aggregates_have_more_shocks_than_series():
    data, _ = sector_panel()
    settings = HivarSettings(named={"demand": DEMAND}, unnamed=1, lags=2, sector_lags=3, horizon=8)
    rng, model, effects = np.random.default_rng(0), settings.build(data), structural(settings, data)
    state = model.start(rng)
    for _ in range(10):
        model.advance(rng, state, False)
    found, y = computed(effects, draw := model.record(state)), data["y"].values[:, :2]
    assert effects.coords["shock"][:3] == ["demand", "unnamed 1", "output residual"]

    constant, *rows = draw["aggregate_coefficients"].T
    impacts = np.hstack([draw["impacts"], draw["unnamed_impacts"]])[:2]
    covariance = impacts @ impacts.T + draw["covariance"][:2, :2]
    oracle = VARProcess(
        np.reshape(rows, (2, 2, 2)).transpose(0, 2, 1), constant[:, None], covariance
    )
    np.testing.assert_allclose(found["responses"][..., :2], oracle.ma_rep(8) @ impacts, atol=1e-12)
    variances = oracle.mse(9).diagonal(axis1=1, axis2=2)[..., None]
    np.testing.assert_allclose(
        found["variance_shares"], (found["responses"] ** 2).cumsum(0) / variances
    )
    np.testing.assert_allclose(found["shocks"][:, :1], draw["shocks"])
    np.testing.assert_allclose(
        found["decomposition"][..., 0], _forecast(oracle, y[1:3], len(y) - 3)
    )
    np.testing.assert_allclose(found["decomposition"].sum(axis=2), y[3:], atol=1e-10)


def test_a_second_stage_decomposes_the_path_of_uncertainty_that_its_draw_used(data):
    settings = SecondStageSettings(
        components=["common"], uncertainty="draws", order="first", **COMMON
    )
    data = settings.with_stand_ins(data)
    paths = np.random.default_rng(0).lognormal(size=(3, PERIODS, 1))
    data = data.drop_vars("uncertainty").assign(uncertainty=(data["uncertainty"].dims, paths))
    draw = random_draw(settings, data) | {"uncertainty_draw": np.array(2.0)}
    found = computed(structural(settings, data), draw)
    np.testing.assert_allclose(found["decomposition"].sum(axis=2)[:, -1], paths[2, LAGS:, 0])
    assert not found["responses"][0, -1, :-1].any()  # it is first in the order


def test_responses_decay_at_the_largest_root(volatile, data):
    settings, draw, _, found = volatile
    long = computed(structural(settings.model_copy(update={"horizon": 400}), data), draw)
    sizes = np.abs(long["responses"]).max(axis=(1, 2))
    rate = (sizes[-20:].max() / sizes[181:201].max()) ** (1 / 200)
    assert found["largest_root"] == pytest.approx(rate, rel=0.02)


def test_a_simulation_scales_its_shocks_by_the_factors_that_it_reaches(volatile, data):
    settings, draw, model, _ = volatile
    form = structural(settings, data).adapter.form(draw)
    shocks = np.random.default_rng(3).normal(size=form.innovations.shape)
    loadings = np.tile(model.loadings, (len(shocks), 1, 1))
    path = dynamics.simulate(form.system, form.history[: -len(shocks)], shocks, loadings)
    expected = model.run(data["y"].values, *np.split(shocks, [model.size], axis=1), volatile=True)
    np.testing.assert_allclose(path[:, model.size :], expected, atol=1e-10)


def test_an_explosion_through_the_variance_is_seen(data):
    effects = own_effects(VOLATILE["gfsv"], data)
    draw = random_draw(VOLATILE["gfsv"], data)
    calm = (
        "idiosyncratic",
        "volatility_intercept",
        "volatility_persistence",
        "volatility_variance",
    )
    draw = {**draw, **{name: np.zeros(COUNT) for name in calm}}
    form, steep = effects.adapter.form(draw), {**draw, "loadings": 200 * draw["loadings"]}
    assert not effects.explodes(np.random.default_rng(0), form, draw, 40)["explodes"]
    assert effects.explodes(np.random.default_rng(0), form, steep, 40)["explodes"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shocks": ("rate",)}, 'names "rate", but the shocks are global, second, s0'),
        ({"shock_date": "1990Q1"}, "runs from 1990Q3 to 1999Q4"),
        ({"shock_date": "soon"}, "Write periods as"),
    ],
)
def test_bad_choices(data, change, message):
    with pytest.raises(ModelError, match=message):
        structural(VOLATILE["gfsv"].model_copy(update=change), data)
