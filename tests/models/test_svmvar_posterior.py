"""The sampler against the model's densities written out, and against known classes."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from macrovol.kernels.svmvar import cholesky, equations, level, structures, uncertainty
from macrovol.kernels.volatility.in_mean import period_terms
from support.svmvar import TAME, build, sample

pytestmark = pytest.mark.slow


def log_density_of(path, draw, y):
    """ln p(y, h | all else), written from the model's equations, for two lags of y and of h."""
    total = norm.logpdf(path[:2], 0, np.sqrt(TAME["initial_variance"])).sum()
    for t in range(2, len(y)):
        mean = draw["intercepts"] + np.einsum("ilj,lj", draw["coefficients"], y[[t - 1, t - 2]])
        mean += np.einsum("ilk,lk", draw["uncertainty_effects"], path[[t, t - 1, t - 2]])
        common = np.where([1, *draw["is_macro"][t - 2], 0], *path[t])
        sd = np.exp((draw["idiosyncratic_log_variance"][t - 2] + common) / 2)
        total += norm.logpdf(draw["contemporaneous"] @ y[t], mean, sd).sum()
        mean = (draw["persistence"] * path[[t - 1, t - 2]].T).sum(1) + draw["feedback"] @ y[t - 1]
        total += norm.logpdf(path[t], mean, np.sqrt(draw["variance"])).sum()
    return total


def test_the_gradient_of_the_uncertainty_path():
    model, rng = build("time-varying", lags=2), np.random.default_rng(0)
    state = model.draw_prior(rng, {"staying_probability": 0.5})
    arrays, draw = structures.State(**state), model.record(state)
    path, y = arrays.log_uncertainty, model.design.y

    band, gradient = uncertainty.prior_of_path(model.data, model.prior, arrays)
    lower = sum(np.diag(band[d:, d], -d) for d in range(band.shape[1]))
    gradient -= (lower + np.tril(lower, -1).T) @ path.ravel()
    residuals = structures.residuals_of(model.data, arrays)
    terms = period_terms(uncertainty.equations_of(model.data, arrays, residuals), path)
    for t, column in enumerate(terms[1:7].T):
        gradient[2 * t : 2 * t + 6] += column

    steps = 1e-5 * np.eye(path.size).reshape(-1, *path.shape)
    rises = [log_density_of(path + s, draw, y) - log_density_of(path - s, draw, y) for s in steps]
    np.testing.assert_allclose(gradient, np.array(rises) / 2e-5, rtol=1e-6, atol=1e-6)


def test_the_prior_of_the_levels_integrates_persistence_out():
    model = build("fixed", periods=40)
    state = structures.State(**model.draw_prior(np.random.default_rng(0)))
    data, prior, series = model.data, model.prior, model.prior.series

    def log_prior():
        h, drift = state.log_uncertainty, model.design.y[:-1] @ state.feedback.T
        first = np.concatenate([h[:2].ravel(), state.idiosyncratic[:, 0]])
        total = norm.logpdf(first, 0, np.sqrt(series.initial_variance)).sum()
        total += norm.logpdf(state.processes[:, 0], series.drift_mean, series.drift_sd).sum()
        total += norm.logpdf(state.coefficients[:, -5], 0, prior.coefficient_sd[:, -5]).sum()
        for k in range(2):
            lags = series.persistence_sd * np.column_stack([h[1:-1, k], h[:-2, k]])
            covariance = state.variance[k] * np.eye(len(lags)) + lags @ lags.T
            total += multivariate_normal.logpdf(
                h[2:, k], 0.9 * h[1:-1, k] + drift[:, k], covariance
            )
        return total

    shares, shift = np.eye(2)[[0, 0, 1, 1]], np.array([0.7, -1.3])
    law, before = level.level_prior(data, prior, state, shares), log_prior()
    residuals, precisions = structures.residuals_of(data, state), equations.precisions_of(state)
    level.shift_level(data, state, shares, shift)
    change = level.log_level_prior(law, shift) - level.log_level_prior(law, np.zeros(2))
    assert change == pytest.approx(log_prior() - before)
    np.testing.assert_allclose(structures.residuals_of(data, state), residuals, atol=1e-12)
    np.testing.assert_allclose(equations.precisions_of(state), precisions)


@pytest.mark.parametrize("roughness", [None, 1.0])
def test_coefficients_have_their_exact_law_with_any_preconditioner(roughness):
    model, rng = build("fixed", periods=60, lags=3), np.random.default_rng(0)
    state = structures.State(**model.draw_prior(rng))
    data, prior = model.data, model.prior
    if roughness:
        state.typical[:] = rng.normal(0, roughness, state.typical.shape)
        cholesky.precondition(data, prior, state)
        assert state.preconditioners[:, 0, 0].all()
    residuals, draws = structures.residuals_of(data, state), []
    for _ in range(3000):
        equations.draw_equations(rng, data, prior, state, residuals, slice(3, 4))
        draws.append(state.coefficients[3, :-1].copy())
    np.testing.assert_allclose(residuals, structures.residuals_of(data, state), atol=1e-10)

    x, y, weights = data.design[:-1], data.design[-1], equations.precisions_of(state)[3]
    precision = x * weights @ x.T + np.diag(prior.coefficient_sd[3, :-1] ** -2)
    white = (draws - np.linalg.solve(precision, x @ (weights * y))) @ np.linalg.cholesky(precision)
    assert np.abs(white.mean(axis=0)).max() < 4.5 / np.sqrt(3000)
    assert np.abs(np.cov(white.T) - np.eye(len(x))).max() < 4.5 * np.sqrt(2 / 3000)


def simulated(classification, classes, rng):
    model = build(classification, "mmmMFfff", 401, bridge_steps=10, idiosyncratic_variance=0.01)
    model.search = model.search._replace(bridge_chance=0.2)
    given = {"is_macro": classes, "persistence": [0.9, 0], "variance": 0.5}
    return model.observe(model.simulate(rng, model.draw_prior(rng, given)))


def test_true_classes_are_recovered_from_the_opposite_ones():
    rng = np.random.default_rng(0)
    model = simulated("time-invariant", [0, 1], rng)
    state = model.start(rng)
    state["macro"][3], state["macro"][4] = 1, 0
    chances = sample(model, rng, state, 150, 150)["is_macro"].mean(axis=0)
    np.testing.assert_allclose(chances, [0, 1], atol=0.05)


def test_a_switch_in_mid_sample_is_recovered():
    rng, truth = np.random.default_rng(0), np.zeros((400, 2))
    truth[:200, 0] = 1
    model = simulated("time-varying", truth, rng)
    chances = sample(model, rng, model.start(rng), 150, 250)["is_macro"].mean(axis=0)
    assert ((chances > 0.5) == truth).mean(axis=0).min() > 0.9
    assert chances[:200, 0].mean() > 0.8 > 0.2 > chances[200:, 0].mean()
