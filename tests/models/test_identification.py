"""The search for rotations against exact results, and against plain rejection."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import nnls

from macrovol.models.structural import dynamics
from macrovol.models.structural.identification import weights
from macrovol.models.structural.identification.bounds import identified_set
from macrovol.models.structural.identification.restrictions import FOREVER, RESPONSE, Term
from macrovol.models.structural.weights import effective_draws, resampled
from support.identification import IMPACT, SLOPES, build, identify, known, simulate

OTHER = known(IMPACT * [[2.0], [1.0], [0.7]] + np.eye(3, k=1), 0.7 * SLOPES.T)  # a second draw
PAIR = known(np.linalg.cholesky([[1, 0.5], [0.5, 1]]), np.zeros((2, 2)))


@pytest.fixture(scope="module")
def sample():
    """The series, the true shocks, and an outside series with gaps."""
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=(60, 3))
    shocks[10], shocks[20:23, 1], shocks[30, 0] = [3, 0.3, 0.2], 1.2, 2
    frame, _ = simulate(rng, shocks=shocks)
    outside = pd.Series(shocks[:, 0] + rng.normal(size=60), frame.index).iloc[15:]
    return frame, shocks, outside.mask(rng.random(45) < 0.2).to_frame("z")


def uniform_rotations(rng, count, size=3):
    """Gram-Schmidt is the QR with a positive diagonal."""
    columns = []
    for x in rng.normal(size=(size, count, size)):
        for column in columns:
            x -= column * np.einsum("di,di->d", x, column)[:, None]
        columns.append(x / np.sqrt(np.einsum("di,di->d", x, x))[:, None])
    return np.stack(columns, axis=2)


def gap(values, expected):
    """The largest difference between two samples' means, in standard errors."""
    error = np.sqrt(sum(x.var(axis=0) / len(x) for x in (values, expected)))
    return (abs(values.mean(axis=0) - expected.mean(axis=0)) / error).max()


def test_two_rising_series_have_the_impact_of_a_uniform_angle(sample):
    effects = build(sample[0][["a", "b"]], {"shocks": {"x": {"rises": ["a", "b"]}}, "tries": 50})
    result = identify(np.random.default_rng(1), effects, [PAIR] * 10_000)
    first = result.values["responses"][:, 0, 0, 0]
    assert first.mean() == pytest.approx(9 / (4 * np.pi), abs=0.01)  # 0.716
    assert (first < 0.5).mean() == pytest.approx(0.25, abs=0.015)
    assert result.found.shares.mean() == pytest.approx(1 / 3, abs=0.002)


EVERYTHING = {
    "shocks": {
        "x": {
            "rises": ["a"],
            "falls": ["b"],
            "horizons": [0, 1],
            "responses": [
                {"series": "a", "below": 1.6},
                {"series": "c", "per": "b", "below": 0.2, "above": -4},
                {"series": "a", "horizons": "long-run", "above": 0},
            ],
            "events": [{"date": "1982Q3", "explains": "a", "role": "overwhelming"}],
            "correlations": [{"with": "z", "above": 0.3}],
        },
        "y": {
            "rises": ["b"],
            "responses": [{"series": "b", "above": "a", "horizons": [1, 2]}],
            "events": [
                {"dates": ["1985Q1", "1985Q3"], "above": 1},
                {"dates": ["1985Q1", "1985Q3"], "explains": "b", "role": "largest"},
            ],
        },
    },
    "either": [
        [
            {"shock": "x", "date": "1987Q3", "above": 1.8},
            {"shock": "y", "date": "1987Q3", "explains": "c", "role": "smallest"},
        ]
    ],
    "narrative_weights": False,
}


def meets_everything(draw, frame, outside, impacts):
    """Those restrictions, written out for whole impact matrices (any, series, shock)."""
    slopes, y = draw["coefficients"][:3].T, frame.to_numpy()
    r = [np.linalg.matrix_power(slopes, h) @ impacts for h in range(3)]
    e = (y[1:] - y[:-1] @ slopes.T) @ np.linalg.inv(impacts).mT  # row t − 1 is period t
    z = outside["z"].reindex(frame.index).to_numpy()[1:]
    x, z = e[:, ~np.isnan(z), 0], z[~np.isnan(z)]
    correlation = x @ (z - z.mean()) / (len(z) * x.std(axis=1) * z.std())
    crash, late = abs(r[0][:, 0] * e[:, 9]), abs(r[0][:, 2] * e[:, 29])
    boom = abs(sum(r[2 - t][:, 1] * e[:, 19 + t] for t in range(3)))
    ratio = r[0][:, 2, 0] / r[0][:, 1, 0]
    each = [
        *((r[h][:, 0, 0] > 0) & (r[h][:, 1, 0] < 0) for h in (0, 1)),
        (r[0][:, 0, 0] < 1.6) & (ratio < 0.2) & (ratio > -4) & (correlation > 0.3),
        np.linalg.solve(np.eye(3) - slopes, impacts)[:, 0, 0] > 0,
        crash[:, 0] > crash[:, 1:].sum(axis=1),
        (r[0][:, 1, 1] > 0) & (r[1][:, 1, 1] > r[1][:, 0, 1]) & (r[2][:, 1, 1] > r[2][:, 0, 1]),
        (e[:, 19:22, 1].sum(axis=1) > 1) & (boom.argmax(axis=1) == 1),
        (e[:, 29, 0] > 1.8) | (late.argmin(axis=1) == 1),
    ]
    return np.all(each, axis=0)


def test_every_kind_of_restriction_gives_the_posterior_of_plain_rejection(sample):
    (frame, _, outside), rng = sample, np.random.default_rng(2)
    draws = [known(), known(IMPACT @ np.diag([1.4, 0.9, 1.0]), 0.8 * SLOPES)]
    accepted = []
    for draw in draws:
        impacts = np.linalg.cholesky(draw["covariance"]) @ uniform_rotations(rng, 100_000)
        accepted.append(impacts[meets_everything(draw, frame, outside, impacts)][..., :2])
    expected = np.concatenate(accepted)

    result = identify(rng, build(frame, EVERYTHING, outside), draws * 600)
    named = result.values["responses"][:, 0]
    for number, draw in enumerate(draws):
        share = len(accepted[number]) / 100_000
        error = np.sqrt(share / 100_000)
        assert result.found.shares[number::2].mean() == pytest.approx(share, abs=3.5 * error)
        own = named[result.places % 2 == number]
        _, vectors = np.linalg.eigh(rest := draw["covariance"] - own @ own.mT)
        last = vectors[..., -1:] * np.sqrt(np.trace(rest, axis1=1, axis2=2))[:, None, None]
        assert meets_everything(draw, frame, outside, np.dstack([own, last])).all()
    assert gap(named, expected) < 3.5

    unweighted = build(frame, EVERYTHING | {"prior": "conditional"}, outside)
    result = identify(rng, unweighted, draws * 600)
    assert result.effective == pytest.approx((result.found.shares > 0).sum())
    assert gap(result.values["responses"][:, 0], expected) > 5


ZEROS = {
    "x": {"rises": ["b"], "unmoved": ["a"]},
    "y": {"rises": ["a"], "responses": [{"series": "c", "horizons": 1, "equals": 0}]},
}


@pytest.fixture(scope="module")
def narrow_bands():
    """The free impacts, and which draw they are of, where both zeros nearly hold."""
    rng, accepted = np.random.default_rng(3), []
    for number, draw in enumerate([known(), OTHER] * 3):
        impacts = np.linalg.cholesky(draw["covariance"]) @ uniform_rotations(rng, 250_000)[..., :2]
        later = impacts[..., 1] @ draw["coefficients"][:3, 2]
        near = impacts[(abs(impacts[:, 0, 0]) < 0.05) & (abs(later) < 0.02)]
        near *= np.sign(near[:, [1, 0], [0, 1]])[:, None]  # the bands are symmetric
        accepted.append(
            np.column_stack([near.reshape(-1, 6)[:, 1:], np.full(len(near), number % 2)])
        )
    return np.concatenate(accepted)


@pytest.mark.parametrize("order", ["xy", "yx"])
@pytest.mark.parametrize("is_weighted", [True, False])
def test_zeros_on_two_shocks_are_the_limit_of_narrow_bands(
    sample, narrow_bands, order, is_weighted
):
    scheme = {"shocks": {name: ZEROS[name] for name in order}}
    scheme |= {"tries": 100} if is_weighted else {"tries": 1, "prior": "conditional"}
    result = identify(np.random.default_rng(4), build(sample[0], scheme), [known(), OTHER] * 2000)
    responses = result.values["responses"][..., [order.index(name) for name in "xy"]]
    np.testing.assert_allclose([responses[:, 0, 0, 0], responses[:, 1, 2, 1]], 0, atol=1e-10)
    found = np.column_stack([responses[:, 0].reshape(-1, 6)[:, 1:], result.places % 2])
    distance = max(gap(found, narrow_bands), gap(found[:, :5] ** 2, narrow_bands[:, :5] ** 2))
    assert distance < 3.5 if is_weighted else distance > 5


def test_structural_weights_match_finite_differences():
    rng, lags = np.random.default_rng(5), 2
    zeros = [(0, 0, 0), (1, 3, 0), (2, FOREVER, 1), (0, 1, 1)]  # series, horizon and shock

    def traced(structural):
        """Of y′ A₀ = Σ y′₋ₗ Aₗ + e′."""
        impact = np.linalg.inv(structural[0]).T
        slopes = impact @ structural[1:].mT
        long_run = np.linalg.solve(np.eye(3) - slopes.sum(axis=0), impact)
        return dynamics.responses(slopes, impact, 3), long_run

    def values(structural):
        steps, long_run = traced(structural)
        return np.array([(long_run if h == FOREVER else steps[h])[i, j] for i, h, j in zeros])

    for _ in range(3):
        structural = 0.15 * rng.normal(size=(lags + 1, 3, 3))
        structural[0] += np.eye(3)
        moves = 1e-6 * np.eye(structural.size).reshape(-1, *structural.shape)
        slopes = np.array([values(structural + x) - values(structural - x) for x in moves]) / 2e-6
        turn = uniform_rotations(rng, 1)  # which the weight must see through
        steps, long_run = (each @ turn[0].T for each in traced(structural))
        listed = [(Term(RESPONSE, i, h), turn[..., j]) for i, h, j in zeros]
        found = weights.log_structural_weight(listed, steps[None], long_run[None], lags)
        assert found[0] == pytest.approx(np.linalg.slogdet(slopes.T @ slopes)[1] / 2, abs=1e-6)


def test_the_narrative_weight_is_unbiased_for_one_over_the_chance_of_the_events(sample):
    """With two shocks, |r₁e₁| > |r₂e₂| has the chance 2 atan|r₁ / r₂| / π, and a sign halves it."""
    events = [{"date": date, "explains": "a", "role": "largest"} for date in ("1982Q3", "1987Q3")]
    events += [{"date": "1982Q3", "above": 0}, {"date": "1990Q1", "below": 9}]  # a constant, last
    scheme = {"shocks": {"x": {"rises": ["a"], "events": events}}, "tries": 20}

    def ratios(scheme):
        effects = build(sample[0][["a", "b"]], scheme)
        found = effects.search(np.random.default_rng(6), effects.reduced([PAIR] * 3000))
        first, second = abs(found.rotations[alive := found.shares > 0, 0].T)
        chance = (2 * np.arctan(first / second) / np.pi) ** 2 / 2
        return np.exp(found.log_weights[alive]) / found.shares[alive] * chance

    assert ratios(scheme).mean() == pytest.approx(1, abs=0.008)
    assert ratios(scheme | {"narrative_weights": False}).mean() < 0.5


def test_results_are_in_the_series_own_units_and_sum_to_the_data(sample):
    frame, _, outside = sample
    plain, scaled = (build(frame, EVERYTHING, outside, choice) for choice in (False, True))
    mean, sd = frame.mean().to_numpy(), frame.std().to_numpy()
    rescaled = known(IMPACT / sd[:, None], SLOPES * sd / sd[:, None])
    rescaled["coefficients"][-1] = (SLOPES @ mean - mean) / sd
    values, same = (
        identify(np.random.default_rng(7), effects, [draw] * 20).values
        for effects, draw in ((plain, known()), (scaled, rescaled))
    )
    for name in values:
        np.testing.assert_allclose(same[name], values[name], atol=1e-9)
    assert plain.coords["part"] == ["initial", "x", "y", "other shocks"]
    parts, responses, shocks = (values[x] for x in ("decomposition", "responses", "shocks"))
    np.testing.assert_allclose(parts.sum(axis=-1) - frame.to_numpy()[1:], 0, atol=1e-10)
    added = np.einsum("dhis,dhs->dis", responses, shocks[:, 4::-1])
    np.testing.assert_allclose(parts[:, 4, :, 1:3], added, atol=1e-10)
    on_impact = responses[:, 0] ** 2 / (IMPACT**2).sum(axis=1)[:, None]
    np.testing.assert_allclose(values["variance_shares"][:, 0], on_impact)


def test_max_share_beats_every_other_shock_that_meets_its_zero(sample):
    most = {"max_share": {"series": "a", "horizon": 4}}
    rng, zero = np.random.default_rng(8), {"unmoved": ["b"]}
    for extra in ({}, zero):
        schemes = ({"shocks": {"x": shock | extra}} for shock in (most, {"rises": ["a"]}))
        best, others = (identify(rng, build(sample[0], x), [known()] * 1000) for x in schemes)
        shares = [each.values["variance_shares"][:, 4, 0, 0] for each in (best, others)]
        assert shares[1].max() <= shares[0].min() + 1e-12 < shares[1].max() + 0.005
        assert (best.values["responses"][:, 4, 0, 0] > 0).all()
        assert best.effective == pytest.approx(1000)


def test_shocks_by_formula_and_by_search_are_orthogonal(sample):
    frame, _, outside = sample
    shocks = {
        "signs": {"rises": ["c"]},
        "news": {"max_share": {"series": "b", "horizon": 2}},
        "proxy": {"instrument": "z"},
    }
    effects = build(frame, {"shocks": shocks}, outside)
    values = identify(np.random.default_rng(9), effects, [known()] * 5, bootstrap=False).values
    impacts = values["responses"][:, 0]
    np.testing.assert_allclose(impacts @ impacts.mT - IMPACT @ IMPACT.T, 0, atol=1e-12)
    # Gaps are left out, and no other shock has any covariance with the instrument.
    table = pd.DataFrame(values["shocks"][0], frame.index[1:]).join(outside)
    np.testing.assert_allclose(table.cov()["z"][:2], 0, atol=1e-12)
    assert table.cov()["z"][2] > 0


def test_generalised_responses_start_from_the_covariance(sample):
    effects, covariance = build(sample[0], {"generalised": ["c", "a"]}), IMPACT @ IMPACT.T
    values = identify(np.random.default_rng(0), effects, [known()]).values
    impacts = (covariance / np.sqrt(np.diag(covariance)))[:, [2, 0]]
    np.testing.assert_allclose(values["responses"][0, :2], [impacts, SLOPES @ impacts])
    assert values["variance_shares"][0, 0, 2, 0] == pytest.approx(1)
    assert "decomposition" not in effects.outputs


def test_the_identified_set_reaches_the_exact_bounds():
    """With all impacts positive, a bound is the length of a projection on a cone or an edge."""
    rng, size = np.random.default_rng(10), 6
    impact, slopes = np.eye(size) + 0.3 * rng.normal(size=(size, size)), np.zeros((size, size))
    frame, _ = simulate(rng, impact, 40, slopes)
    effects = build(frame, {"shocks": {"x": {"rises": list(frame)}}})
    mean, targets = effects.reduced([known(impact, slopes)]), rng.normal(size=(100, size))
    edges = np.linalg.inv(mean.system.impact[0])
    edges /= np.linalg.norm(edges, axis=0)

    def most(target):
        return np.linalg.norm(edges @ nnls(edges, target)[0]) or (target @ edges).max()

    exact = np.array([[-most(-x) for x in targets], [most(x) for x in targets]])
    found = identified_set(rng, effects.search, mean, targets)[..., 0]
    short = (exact - found) * [[-1], [1]] / (exact[1] - exact[0])
    assert short.min() > -1e-12
    assert short.max() < 0.02


def test_resampling_keeps_each_draw_about_as_often_as_its_weight_says():
    log_weights = np.array([-np.inf, 0, np.log(3), -np.inf, np.log(2), -np.inf]) - 2000
    places = resampled(np.random.default_rng(0), log_weights)
    assert list(places) == [1, 2, 2, 2, 4, 4]
    assert effective_draws(log_weights) == pytest.approx(36 / 14)
