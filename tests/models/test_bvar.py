from unittest import mock

import numpy as np
import pytest
import xarray as xr
from statsmodels.tsa.api import VAR, AutoReg

from macrovol.models.bvar import conjugate
from macrovol.models.bvar.evidence import Evidence
from macrovol.models.bvar.settings import BvarSettings, SecondStageSettings
from macrovol.models.protocol import ModelError
from macrovol.models.var import lagged
from support.geweke import geweke
from support.runs import panel


@pytest.fixture
def data():
    data = panel(periods=120, series=3, groups=0, controls=0)
    return data.assign(y=500 + data["y"].cumsum("time"))


def test_responses_and_shares_match_statsmodels(data):
    oracle = VAR(data["y"].values).fit(2)
    state = {"coefficients": np.roll(oracle.params, -1, axis=0), "covariance": oracle.sigma_u}
    record = BvarSettings(lags=2, horizon=12).build(data).record(state)
    np.testing.assert_allclose(record["responses"], oracle.irf(12).orth_irfs, atol=1e-12)
    shares = oracle.fevd(13).decomp.transpose(1, 0, 2)
    np.testing.assert_allclose(record["variance_shares"], shares, atol=1e-12)


def test_a_flat_prior_gives_least_squares(data, monkeypatch):
    monkeypatch.setattr(conjugate, "INTERCEPT_SD", 1e9)
    posterior = BvarSettings(lags=2, tightness=1e6).build(data).posterior
    oracle = VAR(data["y"].values).fit(2)
    np.testing.assert_allclose(posterior.mean, np.roll(oracle.params, -1, axis=0), rtol=1e-5)


def test_prior_has_minnesota_variances(data):
    y = data["y"].values
    variances = np.array([AutoReg(x, 2).fit().resid.var() * 118 / 115 for x in y.T])
    model = BvarSettings(lags=2).build(data)
    prior = model.prior.law(model.given)
    np.testing.assert_allclose(np.diag(prior.scale), variances)
    expected = 0.2**2 / np.concatenate([variances, 4 * variances])
    np.testing.assert_allclose(np.diag(prior.root)[:-1] ** -2, expected)


def test_draws_have_the_normal_inverse_wishart_moments():
    rng = np.random.default_rng(0)
    root, scale = np.array([[2.0, 0], [1, 1]]), np.array([[3.0, 1], [1, 2]])
    law = conjugate.NormalInverseWishart(np.ones((2, 2)), root, scale, 14)
    slopes, covariances = zip(*(conjugate.draw(rng, law) for _ in range(20_000)), strict=True)
    np.testing.assert_allclose(np.mean(covariances, axis=0), scale / 11, rtol=0.03)
    expected = np.kron(np.linalg.inv(root @ root.T), scale / 11)
    np.testing.assert_allclose(np.cov(np.reshape(slopes, (-1, 4)).T), expected, atol=0.01)


def small_var(monkeypatch):
    monkeypatch.setattr(conjugate, "INTERCEPT_SD", 1.0)
    return BvarSettings(lags=2, own_lag=0.3).build(panel(16, 2, groups=0, controls=0))


def statistics(model, state, y):
    x, target = lagged(y, 2)
    squares = ((target - x @ state["coefficients"]) ** 2).mean(axis=0)
    return state | {"fit": np.log(squares / np.diag(state["covariance"]))}


def test_sampler_keeps_the_joint_distribution(monkeypatch):
    verdict = geweke(small_var(monkeypatch), statistics, sweeps=3)
    assert verdict.passed, verdict


def test_wrong_degrees_of_freedom_fail_the_joint_distribution_test(monkeypatch):
    model, right = small_var(monkeypatch), Evidence.law
    monkeypatch.setattr(Evidence, "law", lambda *a: right(*a)._replace(freedom=14))
    assert not geweke(model, statistics, sweeps=3).passed


@pytest.mark.parametrize("method", ["median", "draws"])
def test_second_stage_orders_uncertainty_last(data, method):
    rng = np.random.default_rng(0)
    paths = rng.normal(size=(2, 5, 120, 3))
    parent = xr.Dataset(
        {"log_uncertainty": (("chain", "draw", "time", "component"), paths)},
        {"time": data["time"], "component": ["common", "a", "b"]},
    )
    settings = SecondStageSettings(
        components=("common", "b"), uncertainty=method, shocks=("b uncertainty",)
    )
    derived = settings.derive(data, parent)
    assert list(derived["series"].values[3:]) == ["common uncertainty", "b uncertainty"]
    median = np.median(np.exp(paths[..., 2] / 2), axis=(0, 1))
    np.testing.assert_allclose(derived["y"][:, -1], median)

    model = settings.build(derived)
    with mock.patch.object(conjugate, "from_noise", wraps=conjugate.from_noise) as drawn:
        whole = model.draw_batch(np.random.default_rng(1), {}, 200)
    posteriors = np.unique(drawn.call_args.args[0].scale[..., -1, -1])
    rng, state = np.random.default_rng(1), {}
    parts = [model.draw_batch(rng, state, count) for count in (1, 3)]
    model.advance(rng, state, False)
    for name, last in model.record(state).items():  # the same draws, however they are batched
        cut = np.concatenate([*(part[name] for part in parts), [last]])
        np.testing.assert_array_equal(cut, whole[name][:5])
    assert len(posteriors) == (10 if method == "draws" else 1)
    impact = model.record(model.start(rng))["responses"][0, :, 0]
    assert np.flatnonzero(impact).tolist() == [4]


def test_unusable_data_is_refused_by_name(data):
    with pytest.raises(ModelError, match="at least 130"):
        BvarSettings(lags=60).build(data)
    with pytest.raises(ModelError, match='"gdp"'):
        BvarSettings(shocks=("gdp",)).build(data)
    data["y"][:, 1] = np.arange(120)
    with pytest.raises(ModelError, match='"s1" is an exact function'):
        BvarSettings().build(data)
    data["y"][5:, 0] = np.nan
    with pytest.raises(ModelError, match='"s0" has 5 values'):
        BvarSettings().build(data)
