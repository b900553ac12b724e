"""The sampler against brute force, a numerical gradient and known classes."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm, truncnorm

from macrovol.kernels.in_mean import period_terms
from macrovol.kernels.svmvar import cholesky, equations, structures, uncertainty
from macrovol.models.svmvar.assessment import average_ratio
from support.svmvar import TAME, build, sample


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


class BruteForce:
    """Importance sampling from the prior of three series, with the coefficients integrated out.

    It shares only the prior's scales with the sampler.
    """

    def __init__(self, model, rng, size=60_000):
        y, prior, self.rng = model.design.y, model.prior, rng
        periods, sd, first = len(y) - 1, TAME["persistence_sd"], np.sqrt(TAME["initial_variance"])
        scale = 9 * np.array([TAME["uncertainty_variance"], TAME["idiosyncratic_variance"]])
        h, own = rng.normal(0, first, (periods + 2, size, 2)), rng.normal(0, first, (size, 3))
        phi = rng.normal(np.array([0.9, 0])[:, None, None], sd, (2, size, 2))
        delta = rng.normal(0, TAME["feedback_sd"], (size, 2))
        rho = truncnorm.rvs(-1.9 / sd, 0.1 / sd, 0.9, sd, (size, 3), rng)
        mu = rng.normal(prior.series.drift_mean, np.sqrt(TAME["drift_variance"]), (size, 3))
        omega, sigma = (np.sqrt(scale[k] / rng.gamma(10, size=(size, 2 + k))) for k in range(2))
        self.own = np.empty((size, periods, 3))
        for t in range(periods):
            h[t + 2] = rng.normal(phi[0] * h[t + 1] + phi[1] * h[t] + delta * y[t, [0, 2]], omega)
            self.own[:, t] = own = rng.normal(mu + rho * own, sigma)
        self.h, self.y, self.sd = h[2:].transpose(1, 0, 2), y, prior.coefficient_sd

    def log_likelihood(self, i, macro, effects=True):
        """Of equation i in each draw. `macro` is its class, by draw and period."""
        y, sd = self.y, self.sd[i]
        x = np.column_stack([y[:-1], np.ones(len(y) - 1), y[1:]]) * sd[2:]
        covariance = x @ x.T + effects * sd[0] ** 2 * (self.h @ self.h.transpose(0, 2, 1))
        common, periods = np.where(macro, self.h[..., 0], self.h[..., 1]), np.arange(len(x))
        covariance[:, periods, periods] += np.exp(self.own[..., i] + common)
        root, white = np.linalg.cholesky(covariance), np.zeros(common.shape)
        for t in periods:
            white[:, t] = (y[t + 1, i] - (root[:, t] * white).sum(axis=1)) / root[:, t, t]
        return -0.5 * (white**2).sum(axis=1) - np.log(root[:, periods, periods]).sum(axis=1)

    def markov_classes(self):
        size, periods, _ = self.h.shape
        staying, classes = self.rng.beta(10, 1, (2, size)), self.rng.random((size, periods))
        classes[:, 0] = classes[:, 0] < 0.5
        for t in range(1, periods):
            classes[:, t] = classes[:, t] < np.where(classes[:, t - 1], staying[0], 1 - staying[1])
        return classes


def tiny(classification):
    """The middle series is calm when the first is, so the odds lean towards macro."""
    model = build(classification, "mFf", 14, uncertainty_lags=0, bridge_steps=3)
    calm = np.where(np.arange(14) < 7, 0.6, 1.4)[:, None]
    return model.observe(model.design.y * np.hstack([calm, calm, calm[::-1]]))


@pytest.fixture(scope="module")
def brute():
    force = BruteForce(tiny("fixed"), np.random.default_rng(0))
    return force, force.log_likelihood(0, 1) + force.log_likelihood(2, 0)


def assert_mean(draws, expected):
    """Within 4 standard errors, by batch means, and the brute force's own error."""
    error = draws.reshape(25, -1, *draws.shape[1:]).mean(axis=1).std(axis=0, ddof=1) / 5
    assert error.max() < 0.025
    assert (np.abs(draws.mean(axis=0) - expected) < 4 * np.hypot(error, 0.005)).all()


def assert_log_mean(log_ratios, expected):
    estimate, effective = average_ratio(log_ratios[None])
    assert effective > 200
    assert estimate == pytest.approx(expected, abs=4 * np.hypot(effective**-0.5, 0.02))


def test_time_invariant_odds_and_the_bayes_factor_of_effects_match_brute_force(brute):
    (force, others), model, rng = brute, tiny("time-invariant"), np.random.default_rng(0)
    evidence = [logsumexp(others + force.log_likelihood(1, macro)) for macro in (1, 0)]
    chance = np.exp(evidence[0] - logsumexp(evidence))
    assert 0.65 < chance < 0.95
    draws = sample(model, rng, model.start(rng), 50, 1500)
    assert_mean(draws["is_macro"], chance)

    others = force.log_likelihood(0, 1, False) + force.log_likelihood(2, 0, False)
    without = [others + force.log_likelihood(1, macro, False) for macro in (1, 0)]
    assert_log_mean(draws["log_ratio_no_effects"], logsumexp(without) - logsumexp(evidence))


def test_markov_probabilities_and_the_bayes_factor_of_classes_match_brute_force(brute):
    (force, others), model, rng = brute, tiny("time-varying"), np.random.default_rng(0)
    classes = force.markov_classes()
    log_weights = others + force.log_likelihood(1, classes)
    evidence = logsumexp(log_weights)
    draws = sample(model, rng, model.start(rng), 50, 1500)
    assert_mean(draws["is_macro"][..., 0], np.exp(log_weights - evidence) @ classes)
    fixed = logsumexp(others + force.log_likelihood(1, 0))
    assert_log_mean(draws["log_ratio_fixed_classes"], fixed - evidence)


def simulated(classification, classes, rng):
    model = build(classification, "mmmMFfff", 401, bridge_steps=10)
    model.search = model.search._replace(bridge_chance=0.2)
    given = {"is_macro": classes, "persistence": [0.9, 0], "variance": 0.3}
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
