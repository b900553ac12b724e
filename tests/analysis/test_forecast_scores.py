"""Scores against closed forms and other libraries."""

import numpy as np
import pandas as pd
import pytest
import scoringrules
import statsmodels.api as sm
from scipy import stats

from macrovol.analysis.evaluation.league import diebold_mariano, league, ranking
from macrovol.analysis.evaluation.pool import pooled
from macrovol.analysis.evaluation.scoring import QUANTILES, crps, labelled, scores_of
from macrovol.models.structural.forecasts.targets import Prediction

DRAWS = 20_000


def normal_forecast(mean, root, outcomes, seed=0, spread=0.0):
    """One horizon. With a `spread`, that much of each s.d. comes from the draws' means."""
    rng, size = np.random.default_rng(seed), len(mean)
    means = mean + spread * rng.standard_normal((DRAWS, size)) @ root.T
    roots = np.tile(np.sqrt(1 - spread**2) * root, (DRAWS, 1, 1))
    values = means + rng.standard_normal((DRAWS, size)) @ roots[0].T
    found = Prediction.blank(DRAWS, 1, size)
    found.fill(0, np.arange(size), values, means, roots, outcomes)
    return scores_of(found, outcomes[None])


def as_run(every, outcomes, origins=None):
    origins = (
        pd.period_range("2000Q1", periods=len(every), freq="Q") if origins is None else origins
    )
    results = {name: np.array([each[name] for each in every]) for name in every[0]}
    coords = {
        "origin": origins.to_timestamp(),
        "horizon": [1],
        "series": list("ab")[: outcomes.shape[1]],
    }
    blank = ("origin", np.full(len(every), np.nan))
    text = {
        "status": ("origin", ["converged"] * len(every)),
        "problem": ("origin", [""] * len(every)),
    }
    return labelled(results, outcomes[:, None], coords).assign(
        text | {"rhat": blank, "ess": blank, "lag": ("origin", [0] * len(every))}
    )


@pytest.mark.parametrize("spread", [0.0, 0.5])
def test_a_normal_forecast_has_its_closed_forms(spread):
    mean, root, outcomes = (
        np.array([1.0, -2]),
        np.array([[2.0, 0], [0.3, 0.4]]),
        np.array([3.5, -2.2]),
    )
    found, sd = normal_forecast(mean, root, outcomes, spread=spread), np.array([2, 0.5])
    close = {"abs": 0.02 if spread else 1e-9}
    assert found["log_score"][0] == pytest.approx(stats.norm.logpdf(outcomes, mean, sd), **close)
    assert found["pit"][0] == pytest.approx(stats.norm.cdf(outcomes, mean, sd), **close)
    joint = stats.multivariate_normal.logpdf(outcomes, mean, root @ root.T)
    assert found["joint_log_score"][0] == pytest.approx(joint, **close)
    assert found["crps"][0] == pytest.approx(scoringrules.crps_normal(outcomes, mean, sd), rel=0.03)

    run = as_run([found], outcomes[None]).isel(origin=0, horizon=0)
    for level in QUANTILES:
        quantile = run["percentiles"].sel(percentile=round(100 * level)).values
        assert (quantile - mean) / sd == pytest.approx(stats.norm.ppf(level), abs=0.05)
        expected = scoringrules.quantile_score(outcomes, quantile, level)
        assert run["quantile_score"].sel(quantile=level).values == pytest.approx(expected)
    assert run["covered_68"].values.tolist() == [0, 1]
    assert run["covered_90"].values.tolist() == [1, 1]


def test_the_crps_of_draws_is_the_librarys_and_survives_an_explosive_draw():
    draws, outcomes = np.random.default_rng(1).standard_t(3, (5, 300)), np.linspace(-4, 4, 5)
    expected = scoringrules.crps_ensemble(outcomes, draws, estimator="nrg")
    assert crps(np.sort(draws), outcomes) == pytest.approx(expected)
    assert crps(np.array([0.0, 1e20]), np.array(0.0)) == pytest.approx(2.5e19)


def test_an_outcome_far_out_is_flagged_and_one_that_is_missing_has_no_score():
    found = normal_forecast(np.zeros(2), np.eye(2), np.array([12.0, np.nan]), spread=0.8)
    assert found["log_score_terms"][0, 0] < 3
    assert found["joint_log_score"][0] == pytest.approx(found["log_score"][0, 0])
    assert np.isnan([found[name][0, 1] for name in ("crps", "pit", "log_score")]).all()
    assert np.isfinite(found["percentiles"]).all()


@pytest.mark.parametrize("outcome", [0.3, -2.5, 30.0])
def test_the_pool_scores_as_the_mixture_of_its_members(outcome):
    means, sds, outcomes = np.array([0, 2.0, -1]), np.array([1, 0.5, 3.0]), np.array([outcome])
    members = [
        as_run(
            [normal_forecast(means[at : at + 1], sds[at].reshape(1, 1), outcomes, at)],
            outcomes[None],
        )
        for at in range(3)
    ]
    pool = pooled(members).squeeze()
    assert pool["crps"] == pytest.approx(scoringrules.crps_mixnorm(outcome, means, sds), rel=0.02)
    assert pool["log_score"] == pytest.approx(np.log(stats.norm.pdf(outcome, means, sds).mean()))
    assert pool["pit"] == pytest.approx(stats.norm.cdf(outcome, means, sds).mean())
    reached = stats.norm.cdf(pool["percentiles"].values[:, None], means, sds).mean(axis=1)
    assert reached == pytest.approx(np.arange(1, 100) / 100, abs=0.008)


def test_diebold_mariano_is_a_t_test_one_period_ahead():
    differences = np.random.default_rng(2).normal(0.3, 1, 40)
    assert diebold_mariano(differences, 1) == pytest.approx(
        stats.ttest_1samp(differences, 0).pvalue
    )
    assert np.isnan(
        [diebold_mariano(differences[:5], 1), diebold_mariano(0 * differences, 1)]
    ).all()


@pytest.mark.parametrize(("sign", "kernel"), [(1, "uniform"), (-1, "bartlett")])
def test_diebold_mariano_against_a_regression_with_overlap(sign, kernel):
    noise = np.random.default_rng(3).normal(size=61)
    differences = 0.1 + noise[1:] + sign * noise[:-1] + (sign < 0) * np.resize([1, -1], 60)
    options = {"maxlags": 1, "kernel": kernel, "use_correction": False}
    statistic = sm.OLS(differences, np.ones(60)).fit(cov_type="HAC", cov_kwds=options).tvalues[0]
    expected = 2 * stats.t.sf(abs(statistic) * np.sqrt((60 + 1 - 4 + 2 / 60) / 60), 59)
    assert diebold_mariano(differences, 2) == pytest.approx(expected)
    every_third = np.full(180, np.nan)
    every_third[::3] = differences
    assert diebold_mariano(every_third, 6) == pytest.approx(expected)


def test_diebold_mariano_has_its_size_four_periods_ahead():
    noise = np.random.default_rng(4).normal(size=(2000, 123))
    sums = np.lib.stride_tricks.sliding_window_view(noise, 4, axis=1).sum(axis=2)
    assert np.mean([diebold_mariano(each, 4) < 0.05 for each in sums]) == pytest.approx(
        0.05, abs=0.02
    )
    assert np.mean([diebold_mariano(each, 1) < 0.05 for each in sums]) > 0.2


def test_the_league_compares_on_the_same_origins_and_by_period():
    origins = pd.period_range("2017Q1", "2022Q4", freq="Q")
    outcomes = np.random.default_rng(5).normal(size=(len(origins), 1))
    runs = {
        name: as_run(
            [normal_forecast(np.array([mean]), np.eye(1), y) for y in outcomes], outcomes, origins
        )
        for name, mean in (("right", 0.0), ("biased", 2.0))
    }
    runs["biased"] = runs["biased"].copy(deep=True)
    for name in ("crps", "log_score", "joint_log_score", "error"):
        runs["biased"][name][0] = np.nan
    runs["right"]["status"] = "origin", ["converged"] * 23 + ["not converged"]
    early = {"early": (pd.Period("2017Q1"), pd.Period("2018Q4"))}
    whole = league(runs, origins, early, ["biased"])
    table = whole.squeeze()
    counts = {"all": 23, "without 2020": 18, "early": 6, "converged": 22}
    assert table["count"].to_series().to_dict() == counts
    own, y = table.sel(model="right", period="all"), outcomes[1:, 0]
    assert own["log_score"] == pytest.approx(stats.norm.logpdf(y).mean())
    assert own["joint_log_score_gain"] == pytest.approx((2 - 2 * y).mean())
    assert own["joint_log_score_p"] == pytest.approx(stats.ttest_1samp(2 - 2 * y, 0).pvalue)
    assert own["rmse_ratio"] == pytest.approx(
        np.sqrt((y**2).mean() / ((y - 2) ** 2).mean()), rel=0.02
    )
    assert list(ranking(whole).index) == ["right", "biased"]

    runs["right"]["lag"] += 1  # its forecasts then overlap
    own = league(runs, origins, {}, ["biased"]).squeeze().sel(model="right", period="all")
    assert own["joint_log_score_p"] == pytest.approx(diebold_mariano(2 - 2 * y, 2))
