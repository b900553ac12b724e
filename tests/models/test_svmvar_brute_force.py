"""Class probabilities and Bayes factors of a tiny model, against integration over its prior."""

import numpy as np
import pytest
from scipy.stats import truncnorm

from macrovol.analysis.bridge_sampling import climb
from macrovol.models.svmvar import ladders
from macrovol.models.svmvar.assessment import average_ratio
from support.svmvar import build, sample

pytestmark = pytest.mark.slow

SIZE, PERIODS, SWEEPS = 100_000, 13, 2400
PRIORS = {"initial_variance": 0.1, "drift_variance": 0.001, "idiosyncratic_variance": 0.01}


def tiny(classification):
    """The middle series is calm when the first is, so the odds lean towards macro."""
    model = build(classification, "mFf", PERIODS + 1, uncertainty_lags=0, bridge_steps=2, **PRIORS)
    calm = np.where(np.arange(PERIODS + 1) < 7, 0.5, 1.3)[:, None]
    return model.observe(model.design.y * np.hstack([calm, calm, calm[::-1]]))


class Prior:
    """Draws of the log variances given the lagged data. It shares only scales with the sampler."""

    def __init__(self, model, rng):
        y, settings = model.design.y, model.design.settings
        sd, first = settings.persistence_sd, np.sqrt(settings.initial_variance)
        h, own = rng.normal(0, first, (PERIODS + 2, SIZE, 2)), rng.normal(0, first, (SIZE, 3))
        phi = rng.normal(0.9, sd, (SIZE, 2)), rng.normal(0, sd, (SIZE, 2))
        delta = rng.normal(0, settings.feedback_sd, (SIZE, 2))
        rho = truncnorm.rvs(-1.9 / sd, 0.1 / sd, 0.9, sd, (SIZE, 3), random_state=rng)
        mu = rng.normal(model.prior.series.drift_mean, np.sqrt(settings.drift_variance), (SIZE, 3))
        omega = np.sqrt(9 * settings.uncertainty_variance / rng.gamma(10, size=(SIZE, 2)))
        sigma = np.sqrt(9 * settings.idiosyncratic_variance / rng.gamma(10, size=(SIZE, 3)))
        self.own = np.empty((SIZE, PERIODS, 3))
        for t in range(PERIODS):
            h[t + 2] = rng.normal(phi[0] * h[t + 1] + phi[1] * h[t] + delta * y[t, [0, 2]], omega)
            self.own[:, t] = own = rng.normal(mu + rho * own, sigma)
        self.h, self.y, self.sd = h[2:].transpose(1, 0, 2), y, model.prior.coefficient_sd
        self.others = self.likelihood(0, 1) * self.likelihood(2, 0)

    def likelihood(self, i, macro, effects=True):
        """Of equation i in each draw, in these classes, with its coefficients integrated out."""
        y, sd, periods = self.y, self.sd[i], np.arange(PERIODS)
        x = np.column_stack([y[:-1], np.ones(PERIODS), y[1:]]) * sd[2:]
        covariance = x @ x.T + effects * sd[0] ** 2 * (self.h @ self.h.transpose(0, 2, 1))
        common = np.where(macro, self.h[..., 0], self.h[..., 1])
        covariance[:, periods, periods] += np.exp(self.own[..., i] + common)
        root, white = np.linalg.cholesky(covariance), np.zeros(common.shape)
        for t in periods:
            white[:, t] = (y[t + 1, i] - (root[:, t] * white).sum(axis=1)) / root[:, t, t]
        return np.exp(-0.5 * (white**2).sum(axis=1)) / root[:, periods, periods].prod(axis=1)


@pytest.fixture(scope="module")
def prior():
    return Prior(tiny("fixed"), np.random.default_rng(0))


def ratio_of_means(above, below):
    """With its standard error."""
    ratio = above.mean() / below.mean()
    return ratio, (above - ratio * below).std() / below.mean() / np.sqrt(SIZE)


def assert_probability(draws, above, below):
    expected, error = ratio_of_means(above, below)
    error = np.hypot(error, draws.reshape(40, -1).mean(axis=1).std(ddof=1) / np.sqrt(40))
    assert abs(draws.mean() - expected) < 4 * error < 0.1
    return expected


def assert_bayes_factor(log_ratios, above, below):
    (estimate, effective), (expected, error) = (
        average_ratio(log_ratios),
        ratio_of_means(above, below),
    )
    assert abs(estimate - np.log(expected)) < 4 * np.hypot(effective**-0.5, error / expected) < 0.4


def assert_ladder(ladder, rng, above, below):
    """The ladder has three rungs, and its estimate is several errors away from no evidence."""
    start = ladder.model.start(rng)
    sample(ladder.model, rng, start, 30, 1)
    ratios = [[ladder.sample(rng, rung, start, 10, 200) for _ in range(2)] for rung in range(3)]
    found = climb(np.array(ratios), len(ladder.positions) > 3)
    expected, error = ratio_of_means(above, below)
    error = np.sqrt(found.variances.sum() + (error / expected) ** 2)
    assert abs(found.steps.sum() - np.log(expected)) < 4 * error < abs(np.log(expected))


def test_time_invariant_odds_and_the_bayes_factor_of_effects(prior):
    model, rng = tiny("time-invariant"), np.random.default_rng(0)
    draws = sample(model, rng, model.start(rng), 50, SWEEPS)
    macro, financial = (prior.others * prior.likelihood(1, each) for each in (1, 0))
    assert assert_probability(draws["is_macro"], macro, macro + financial) > 0.6  # so ½ fails

    without = prior.likelihood(0, 1, False) * prior.likelihood(2, 0, False)
    without *= prior.likelihood(1, 1, False) + prior.likelihood(1, 0, False)
    assert_bayes_factor(draws["log_ratio_no_effects"][None], without, macro + financial)
    assert_ladder(ladders.Effects(model, 3), rng, without, macro + financial)
    assert_ladder(ladders.Weights(model, 3, np.ones(1)), rng, financial, macro)


def test_markov_probabilities_and_the_bayes_factor_of_classes(prior):
    model, rng = tiny("time-varying"), np.random.default_rng(0)
    draws = sample(model, rng, model.start(rng), 50, SWEEPS)
    staying, classes = rng.beta(10, 1, (2, SIZE)), rng.random((SIZE, PERIODS))
    classes[:, 0] = classes[:, 0] < 0.5
    for t in range(1, PERIODS):
        classes[:, t] = classes[:, t] < np.where(classes[:, t - 1], staying[0], 1 - staying[1])
    weights = prior.others * prior.likelihood(1, classes)
    for t in (0, 6, 12):
        assert_probability(draws["is_macro"][:, t], weights * classes[:, t], weights)
    fixed = prior.others * prior.likelihood(1, 0)
    assert_bayes_factor(draws["log_ratio_fixed_classes"][None], fixed, weights)
    assert_ladder(ladders.Tolls(model, 3), rng, fixed, weights)
