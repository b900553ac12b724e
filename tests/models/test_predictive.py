"""Predictive densities, the benchmarks, and the split of a forecast's change, against oracles."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from macrovol.analysis.evaluation.scoring import scores_of
from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.registry import KINDS
from macrovol.models.structural.forecasts import benchmarks, news
from macrovol.models.structural.forecasts.benchmarks import BenchmarkSettings
from macrovol.models.structural.forecasts.predictive import Predictive
from macrovol.models.structural.forecasts.targets import Targets
from macrovol.sources.panel import panel_from_frame
from support.forecasts import block_of, data_of, dense_law, forecaster, frame_of, records_of

SERIES = dict.fromkeys("abc", "series")


def law_of(draw, initial, periods):
    mean, root = dense_law(draw, 2, initial.to_numpy(), periods)
    return mean, root @ root.T


def predicted(settings, data, draws, horizons, outcomes, measures=SERIES, later=0):
    origin = data.indexes["time"].to_period()[-1] + later
    targets = Targets(origin, horizons, measures, np.array(outcomes, float))
    built = settings.effects_from(lambda own, seen: Predictive(own, seen, targets), data)
    return built.predict(np.random.default_rng(0), draws)


def test_one_step_of_a_conjugate_var_scores_as_its_marginal_likelihood_grows():
    frame, settings = frame_of(61), BvarSettings(lags=2)
    model = settings.build(data := data_of(frame[:-1]))
    draws = model.draw_batch(np.random.default_rng(1), {}, 20_000)
    rows = [{x: draws[x][at] for x in ("coefficients", "covariance")} for at in range(20_000)]
    found = scores_of(predicted(settings, data, rows, [1], frame[-1:]), frame[-1:].to_numpy())
    longer = model.observe(frame.to_numpy())
    longer.design = longer.design._replace(exogenous=np.empty((61, 0)))
    longer.prior.design = longer.design
    whole = longer.log_evidence()[0]
    assert found["joint_log_score"][0] == pytest.approx(
        whole - longer.log_evidence(58)[0], abs=0.01
    )


def test_a_draws_normal_is_that_of_the_stacked_path_even_after_a_ragged_end():
    frame, settings = frame_of(), BvarSettings(lags=2)
    (draw,) = records_of(settings.build(data := data_of(frame)), 1)
    mean, covariance = law_of(draw, frame[-2:], 5)
    # Four periods after an origin that is one beyond the sample: c, and the change in a.
    rows, outcomes = np.zeros((2, 15)), [0.5, -1.0]
    rows[0, 14], rows[1, [9, 12]] = 1, [-1, 1]
    measures = {"c": "series", "a": "growth", "absent": "series"}
    found = predicted(settings, data, [draw], [4], [[*outcomes, 1]], measures, later=1)
    law = rows @ mean, rows @ covariance @ rows.T
    assert found.means[0, 0, :2] == pytest.approx(law[0])
    assert np.exp(2 * found.log_sds[0, 0, :2]) == pytest.approx(law[1].diagonal())
    assert found.joint[0, 0] == pytest.approx(stats.multivariate_normal.logpdf(outcomes, *law))
    assert np.isnan(found.values[0, 0, 2])


@pytest.mark.parametrize(
    "table",
    [
        {"kind": "bvar-sv", "errors": "student-t", "outliers": True, "unit_free": True},
        {"kind": "gfsv", "unit_free": True},
    ],
    ids=["tails", "feedback"],
)
def test_the_mixture_is_the_law_of_the_models_own_forecasts(table):
    settings, data = KINDS[table["kind"]](**table, constant=True), data_of(3 * frame_of() + 1)
    draws = records_of(settings.build(data), 10, warmup=30) * 400
    paths = block_of(forecaster(settings, data, 3), draws).outputs["forecasts"][:, 0, [0, 2]]
    for level in (0.1, 0.6):
        found = predicted(settings, data, draws, [1, 3], np.quantile(paths, level, axis=0))
        assert found.chances.mean(axis=0) == pytest.approx(level, abs=0.035)
    outcomes, step = np.quantile(paths, 0.6, axis=0), 1e-4
    higher = predicted(settings, data, draws[:50], [1, 3], outcomes + step)
    found = predicted(settings, data, draws[:50], [1, 3], outcomes)
    slopes = (higher.chances - found.chances) / step
    assert slopes == pytest.approx(np.exp(found.log_densities), rel=1e-2, abs=1e-6)


def benchmark(kind, past, horizons, outcomes, lags=1):
    targets = Targets(past.index[-1], horizons, {"a": "series"}, np.array(outcomes)[:, None])
    settings = BenchmarkSettings(kind=kind, lags=lags)
    found = benchmarks.predict(np.random.default_rng(0), settings, past, targets)
    return scores_of(found, targets.outcomes)


def test_the_benchmarks_are_students_t():
    past = frame_of(30).to_period("M")[["a"]]
    y = past["a"].to_numpy()
    walk = stats.t(29, y[-1], np.sqrt(4 * np.mean(np.diff(y) ** 2)))
    found = benchmark("random-walk", past, [4], [2.0])
    assert found["log_score"][0, 0] == pytest.approx(walk.logpdf(2), abs=0.01)
    assert found["percentiles"][0, 0, [15, 83]] == pytest.approx(walk.ppf([0.16, 0.84]), abs=0.25)

    fit = sm.OLS(y[2:], np.column_stack([np.ones(28), y[1:-1], y[:-2]])).fit()
    ahead = fit.get_prediction([1, y[-1], y[-2]])
    law = stats.t(25, ahead.predicted_mean[0], ahead.se_obs[0])
    found = benchmark("autoregression", past, [1], [1.0], lags=2)
    assert found["log_score"][0, 0] == pytest.approx(law.logpdf(1), abs=0.02)
    assert found["pit"][0, 0] == pytest.approx(law.cdf(1), abs=0.01)


def test_a_quarterly_series_has_its_benchmark_by_quarters():
    quarters = frame_of(30, freq="Q").to_period("Q")[["a"]]
    months = quarters.set_axis(quarters.index.asfreq("M", "end"))
    months = months.reindex(pd.period_range(months.index[0], months.index[-1] + 1))
    found = benchmark("autoregression", months, [1, 5], [1.0, 1.0], lags=2)
    assert np.isnan(found["crps"][0, 0])
    assert found["crps"][1, 0] == pytest.approx(
        benchmark("autoregression", quarters, [2], [1.0], 2)["crps"][0, 0]
    )


def split(before, after, old_draw, new_draw, **options):
    settings = BvarSettings(lags=2)
    panels = (
        panel_from_frame(x, draws_gaps=True, anchored=True, **options) for x in (before, after)
    )
    old, new = (forecaster(settings, each, 4) for each in panels)
    draws = [
        draw | {"gaps": np.zeros(len(x.adapter.gaps.rows))}
        for x, draw in ((old, old_draw), (new, new_draw))
    ]
    return news.changes(old, new, [draws[:1]], [draws[1:]]).sel(measure="series")


def test_each_part_of_a_change_is_a_difference_of_gaussian_conditional_means():
    after = frame_of(62)
    old_draw, new_draw = records_of(BvarSettings(lags=2).build(data_of(after)), 2)
    before = after[:60].copy()
    before.iloc[-2:] += np.array([[0.3, 0, -0.2], [0.5, 0.4, 0]])
    before.iloc[-1, 2], after.iloc[-1, 1], after.iloc[57, 0] = np.nan, np.nan, np.nan
    before.iloc[57, 0] = np.nan

    def expected(draw, frame):
        """Of the rows 62 and 63, given the cells from row 57 on."""
        mean, covariance = law_of(draw, frame[55:57], 7)
        seen = np.flatnonzero(np.isfinite(cells := frame.to_numpy()[57:].ravel()))
        gain = np.linalg.solve(covariance[np.ix_(seen, seen)], cells[seen] - mean[seen])
        return (mean + covariance[:, seen] @ gain).reshape(7, 3)[-2:]

    revised = after[:60].where(before.notna())
    stages = [expected(old_draw, each) for each in (before, revised, after)]
    parts = np.diff([*stages, expected(new_draw, after)], axis=0)
    assert abs(parts).max(axis=(1, 2)).min() > 0.01
    found = split(before, after, old_draw, new_draw, standardize=False)
    assert found.values == pytest.approx(parts, abs=1e-8)


def test_a_quarterly_figure_is_news_of_its_months():
    months = frame_of(63)
    (draw,) = records_of(BvarSettings(lags=2).build(data_of(months)), 1)
    means = months["c"].rolling(3).mean().where(months.index.month % 3 == 0)
    after = months.assign(c=means)
    before = after.copy()
    before.iloc[-1, 2] = np.nan
    found = split(before, after, draw, draw, standardize=False)

    mean, covariance = law_of(draw, months.assign(c=0.0)[25:27], 40)
    cells = np.eye(120).reshape(40, 3, 120)
    rows = np.vstack(
        [cells[:36, :2].reshape(-1, 120), cells[:36, 2].reshape(12, 3, -1).mean(axis=1)]
    )
    values = np.append(after.to_numpy()[27:, :2].ravel(), means[29::3])

    def expected(count):
        gain = np.linalg.solve(
            (rows @ covariance @ rows.T)[:count, :count], (values - rows @ mean)[:count]
        )
        return (mean + (covariance @ rows.T)[:, :count] @ gain).reshape(40, 3)[-4:]

    change = expected(len(rows)) - expected(len(rows) - 1)
    observations = found.sel(part="new observations").values
    assert observations[:, :2] == pytest.approx(change[:, :2], abs=1e-6)
    assert observations[2, 2] == pytest.approx(change[:3, 2].mean(), abs=1e-6)
    assert np.nanmax(abs(found.drop_sel(part="new observations"))) < 1e-9
