"""Tails, estimated tightness and the order-invariant model: whole sweeps, and each move alone."""

import numpy as np
import pytest
from scipy import stats

from macrovol.kernels.tails import states
from macrovol.models.bvar_sv import extended, invariant, tightness
from macrovol.models.bvar_sv.settings import BvarSvSettings
from support.forecasts import data_of, frame_of
from support.geweke import geweke

TAME = {
    "triangle_variance": 1.0,
    "volatility_variance": 0.3,
    "volatility_intercept_variance": 0.1,
    "volatility_weight": 3,
    "persistence": 0.4,
    "persistence_sd": 0.1,
}
TAILS = {"errors": "student-t", "outliers": True, "covariance": "diagonal"}


def build(**settings):
    """Annual data has an outlier in ten periods, so a short sample has some."""
    return BvarSvSettings(**TAME | settings).build(data_of(frame_of(20, start="1990", freq="Y")))


def statistics(model, state, y):
    regression, paths = model._regression(state["kappas"]), state["paths"]
    residuals = regression.targets - state["coefficients"] @ regression.regressors
    errors = state["triangle"] @ residuals * np.sqrt(model.precisions(state))
    surprise = (state["coefficients"] - regression.prior_mean) * np.sqrt(regression.prior_precision)
    return {
        "rows": np.log((state["triangle"] ** 2).sum(axis=1)),
        "determinant": np.linalg.slogdet(state["triangle"])[1],
        "products": state["triangle"][:, 0] * state["triangle"][:, 1],
        "persistence": state["persistence"],
        "spread": np.log(np.diag(state["precision"])) / 2,
        "level": paths.mean(axis=1),
        "start": paths[:, 0],
        "kappas": np.log(state["kappas"] / [group.mean for group in model.groups.values()]),
        "coefficients": np.log((surprise**2).mean(axis=1)),
        "errors": np.log((errors**2).mean(axis=1)),
        "crossed": (errors @ errors.T)[np.tril_indices(len(errors), -1)] / 4,
        "rates": 10 * state["rates"].mean(),
        "outliers": [10 * (state["outliers"] > 1).mean(), np.log(state["outliers"]).mean()],
        "freedom": (10 / state["freedom"]).mean(),
        "mixing": [np.log(state["mixing"]).mean(), np.log(state["mixing"]).std()],
    }


@pytest.mark.parametrize(
    "settings",
    [
        TAILS | {"tightness": "auto"},
        {"outliers": True, "tightness": "auto", "cross_tightness": 0.5, "own_lag": 0.2},
        {"order_invariant": True, "cross_tightness": "auto"},
        TAILS | {"order_invariant": True},
    ],
    ids=str,
)
def test_the_sweep_keeps_the_joint_distribution(settings):
    verdict = geweke(build(**settings), statistics, 700, largest=1e3)
    assert verdict.passed, verdict


def stretch_without_its_prior(patch):
    right = tightness.draw_stretch

    def wrong(rng, group, *others):
        return right(rng, group._replace(mean=np.inf), *others)

    patch.setattr(tightness, "draw_stretch", wrong)
    return {"tightness": "auto"}


def outliers_as_if_errors_were_normal(patch):
    def wrong(rng, squares, tails):
        states.draw_tails(
            rng, squares, tails._replace(freedom=tails.freedom + np.inf, student=False)
        )
        states.draw_tails(rng, squares / tails.outliers**2 / 2, tails._replace(rarity=0.0))

    patch.setattr(extended, "draw_tails", wrong)
    return TAILS


def rows_without_the_determinant(patch):
    def wrong(rng, residuals, precisions, ridge, rows):
        for i, weights in enumerate(precisions):
            root = np.linalg.cholesky(residuals * weights @ residuals.T + np.diag(ridge))
            rows[i] = np.linalg.solve(root.T, rng.standard_normal(len(rows)))

    patch.setattr(invariant, "draw_rows", wrong)
    return {"order_invariant": True}


@pytest.mark.slow
@pytest.mark.parametrize(
    "mistake",
    [stretch_without_its_prior, outliers_as_if_errors_were_normal, rows_without_the_determinant],
)
def test_a_wrong_step_fails(mistake, monkeypatch):
    assert not geweke(build(**mistake(monkeypatch)), statistics, 200, largest=1e3).passed


def test_the_shift_of_levels_alone_keeps_the_prior():
    """It leaves the likelihood as it is, so it needs no data, and no other step can hide it."""
    model, rng = build(order_invariant=True), np.random.default_rng(0)

    def sizes(moves):
        for _ in range(1500):
            state = model.draw_prior(rng)
            for _ in range(moves):
                volatility = extended.volatility_of(state)
                invariant.shift_levels(rng, model.prior, volatility, model.ridge, state["triangle"])
            yield from state["triangle"] ** 2 @ model.ridge

    assert stats.kstest(list(sizes(12)), stats.chi2(3).cdf).pvalue > 1e-3


@pytest.mark.parametrize("count", [1, 2, 7])
def test_a_kappa_keeps_its_prior_however_few_its_coefficients(count):
    rng, group, kappas = np.random.default_rng(0), tightness.Group(None, 0.04, 1), []
    for kappa in rng.exponential(group.mean, 3000):
        for _ in range(5):
            kappa = tightness.draw_given_coefficients(
                rng, group, kappa, rng.normal(size=count) ** 2
            )
        kappas.append(kappa)
    assert stats.kstest(kappas, stats.expon(scale=group.mean).cdf).pvalue > 1e-3


def test_outlier_states_have_their_exact_probabilities():
    sizes, drawn = np.arange(1, 21), np.empty(100_000)
    chances = np.where(sizes > 1, 0.05 / 19, 0.95) * stats.t(6, scale=sizes).pdf(4.0)
    states.draw_outliers(np.random.default_rng(0), np.full(drawn.size, 16.0), 0.05, 6.0, drawn)
    counts = np.bincount(drawn.astype(int), minlength=21)[1:]
    assert stats.chisquare(counts, drawn.size * chances / chances.sum()).pvalue > 1e-3


def test_tails_bring_a_firmer_prior_on_volatility_unless_one_is_given():
    assert BvarSvSettings(outliers=True).volatility_weight == 100
    assert BvarSvSettings(outliers=True, volatility_weight=1).volatility_weight == 1
    assert BvarSvSettings(tightness="auto").cross_tightness == "auto"
