"""The marginal likelihood, and the sampler of the hyperparameters."""

import numpy as np
import pytest
from scipy import integrate, stats

from macrovol.models.bvar import conjugate
from macrovol.models.bvar.evidence import Evidence, Hyperparameters
from macrovol.models.bvar.hyperpriors import Hyperprior, gamma_of
from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.protocol import ModelError
from macrovol.models.var import lagged
from support.forecasts import data_of, frame_of, records_of, stacked
from support.geweke import geweke

ALL = dict.fromkeys(["tightness", "sum_of_coefficients", "single_unit_root"], "auto")


def chained(rows, mean, precision, scale, freedom):
    """The log density of each row (x, y, size) given those before it, by one-step Student's t."""
    for x, y, size in rows:
        x, y, own = x / size, y / size, freedom - len(y) + 1
        spread, error = 1 + x @ np.linalg.solve(precision, x), y - x @ mean
        yield stats.multivariate_t(x @ mean, scale * spread / own, own).logpdf(y) - len(y) * np.log(
            size
        )
        precision = precision + np.outer(x, x)
        mean = mean + np.outer(np.linalg.solve(precision, x), error)
        scale, freedom = scale + np.outer(error, error) / spread, freedom + 1


def test_the_marginal_likelihood_is_that_of_chained_forecasts(monkeypatch):
    monkeypatch.setattr(conjugate, "INTERCEPT_SD", 30.0)
    data = data_of(5 + frame_of(48, start="2017-01"))
    regressor = np.sin(np.arange(48.0))[:, None]
    data = data.assign(exogenous=(("time", "regressor"), regressor)).assign_coords(regressor=["x"])
    own = np.array([1, 0.5, 0])
    model = BvarSettings(lags=2, own_lag={"b": 0.5, "c": 0}, pandemic=True).build(data)
    y, psi = data["y"].values, model.variances
    x, targets = lagged(y, 2)
    sizes = [*[1] * 36, 9, 20, *(1 + 4 * 0.7 ** np.arange(8))]
    level = y[:2].mean(axis=0)
    dummies = [(np.r_[row, row, 0, 0], own * row, 1) for row in np.diag(level) / 0.8]
    dummies.append((np.r_[level, level, 1, regressor[:2].mean()] / 1.5, level / 1.5, 1))
    rows = [*dummies, *zip(np.hstack([x, regressor[2:]]), targets, sizes, strict=True)]
    precision = np.diag(np.r_[psi / 0.3**2, 4 * psi / 0.3**2, 30.0**-2, 30.0**-2])
    logs = list(chained(rows, own * np.eye(8, 3), precision, np.diag(psi), 5))[4:]
    given = Hyperparameters(0.3, 0.8, 1.5, (9, 20, 5), 0.7)
    assert model.evidence.posterior(given).log_evidence == pytest.approx(sum(logs), abs=1e-7)
    first = Evidence(model.prior, y, model.ages, periods=3).posterior(given)
    assert first.log_evidence == pytest.approx(sum(logs[:3]), abs=1e-7)


def test_an_estimated_tightness_has_the_posterior_and_the_evidence_of_quadrature():
    model = BvarSettings(lags=2, own_lag=0, tightness="auto").build(data_of(frame_of()))
    grid, (shape, scale) = np.linspace(0.005, 4, 800), gamma_of(0.2, 0.4)
    prior = stats.gamma(shape, scale=scale)
    assert (prior.std(), (shape - 1) * scale) == pytest.approx((0.4, 0.2))
    logs = [model.evidence.posterior(Hyperparameters(x)).log_evidence for x in grid] + prior.logpdf(
        grid
    )
    density = np.exp(logs - logs.max())
    total = integrate.trapezoid(density, grid)
    value, error = model.log_evidence()
    assert 0 < error < 0.02
    assert value == pytest.approx(logs.max() + np.log(total), abs=4 * error)
    assert model.mode()["tightness"] == pytest.approx(grid[logs.argmax()], abs=0.005)
    draws = stacked(records_of(model, 2000, warmup=10), "tightness")
    assert draws.mean() == pytest.approx(
        integrate.trapezoid(grid * density, grid) / total, rel=0.03
    )


def test_draws_are_the_same_in_any_batch():
    model = BvarSettings(lags=2, pandemic=True, **ALL).build(data_of(frame_of(70)))
    found = []
    for counts in ([6], [1, 2, 3]):
        state = model.start(rng := np.random.default_rng(0))
        parts = [model.draw_batch(rng, state, count) for count in counts]
        found.append({name: np.concatenate([x[name] for x in parts]) for name in parts[0]})
    np.testing.assert_equal(*found)


def test_the_prior_is_scaled_before_2020_unless_the_var_is_a_released_one():
    frame = frame_of(80)
    frame.loc["2020-04"] *= 50
    before = BvarSettings().build(data_of(frame[:"2020-02"])).variances
    for settings in ({"pandemic": True}, {"tightness": "auto"}, {"sum_of_coefficients": 1}):
        np.testing.assert_allclose(BvarSettings(**settings).build(data_of(frame)).variances, before)
    assert BvarSettings().build(data_of(frame)).variances.max() > 5 * before.max()
    frame.loc[:"2020-02", "a"] = 0  # as the pandemic's deaths are
    whole, early = (BvarSettings(pandemic=x).build(data_of(frame)).variances for x in (False, True))
    np.testing.assert_allclose(early, [whole[0], *before[1:]])


def test_a_pandemic_outside_the_sample_changes_nothing_and_years_cannot_have_one():
    settings = BvarSettings(pandemic=True)
    assert settings.resolve(data_of(frame_of(60)), None) == BvarSettings()
    with pytest.raises(ModelError, match="annual"):
        settings.resolve(data_of(frame_of(60, start="1965", freq="Y")), None)
    with pytest.raises(ValueError, match='pandemic needs prior = "conjugate"'):
        BvarSettings(pandemic=True, prior="independent")


def statistics(model, state, y):
    x, target = model.design.regression(y)
    residuals = (target - x @ state["coefficients"]) / model.sizes(state)[:, None]
    tightness = np.exp(state["hyperparameters"][0])
    return {
        "hyperparameters": state["hyperparameters"] - model.hyperprior.guess / 2,
        "covariance": np.log(np.diag(state["covariance"])),
        "coefficients": state["coefficients"] / tightness,
        "fit": np.log((residuals**2).mean(axis=0) / np.diag(state["covariance"])),
    }


def small(monkeypatch, is_moving):
    monkeypatch.setattr(conjugate, "INTERCEPT_SD", 1.0)
    data = data_of(1 + frame_of(16, 2, start="2019-04"))
    model = BvarSettings(lags=2, own_lag=0.3, pandemic=True, **ALL).build(data)
    model.is_moving = is_moving
    return model


@pytest.mark.parametrize("is_moving", [False, True])
def test_the_sampler_keeps_the_joint_distribution(monkeypatch, is_moving):
    verdict = geweke(small(monkeypatch, is_moving), statistics, 700, largest=1e4)
    assert verdict.passed, verdict


def test_it_fails_without_the_jacobian(monkeypatch):
    right = Hyperprior.log_density
    monkeypatch.setattr(Hyperprior, "log_density", lambda p, u: right(p, u) - p.log_jacobian(u))
    assert not geweke(small(monkeypatch, True), statistics, 400, largest=1e4).passed
