"""On simulated data with a known impact matrix, each scheme's 68% bands cover it as theory says.

With -s, the tests print what they measure.
"""

import numpy as np
import pandas as pd
import pytest

from macrovol.models.structural.identification.bounds import identified_set
from macrovol.models.structural.weights import resampled
from support.identification import (
    IMPACT,
    SLOPES,
    build,
    known,
    least_squares,
    posterior_draws,
    simulate,
)

pytestmark = pytest.mark.slow

SAMPLES, DRAWS = 200, 150
TOLERANCE = 3 * np.sqrt(0.68 * 0.32 / SAMPLES)  # for one impact, so more than enough for a mean
ROOT = np.linalg.cholesky(IMPACT @ IMPACT.T)


def is_covered(rng, effects, truth, **options):
    """For each series' impact of the first shock."""
    reduced = effects.reduced(posterior_draws(rng, effects, DRAWS))
    found = effects.search(rng, reduced, **options)
    impacts = (reduced.system.impact @ found.rotations.mT)[resampled(rng, found.log_weights), :, 0]
    low, high = np.quantile(impacts, [0.16, 0.84], axis=0)
    return (low < truth) & (truth < high)


def rotated(first):
    """An impact matrix whose first column is ROOT times this direction."""
    turn, triangle = np.linalg.qr(np.column_stack([first, np.eye(3)[:, :2]]))
    return ROOT @ turn * np.sign(triangle[0, 0])


def long_run_recursive():
    total = np.linalg.inv(np.eye(3) - SLOPES)
    return np.linalg.solve(total, np.linalg.cholesky(total @ IMPACT @ IMPACT.T @ total.T))


def most_of_a():
    rows = np.array([(np.linalg.matrix_power(SLOPES, h) @ ROOT)[0] for h in range(3)])
    first = np.linalg.svd(rows).Vh[0]
    return rotated(first * np.sign(rows[-1] @ first))


def forever(series, **bound):
    return {"series": series, "horizons": "long-run"} | bound


POINTS = {
    "long-run zeros": (
        {
            "shocks": {
                "x": {"responses": [forever("a", above=0)]},
                "y": {"responses": [forever("b", above=0), forever("a", equals=0)]},
                "z": {"responses": [forever("c", above=0), *(forever(x, equals=0) for x in "ab")]},
            }
        },
        long_run_recursive(),
    ),
    "max-share": ({"shocks": {"x": {"max_share": {"series": "a", "horizon": 2}}}}, most_of_a()),
    "generalised": ({"generalised": ["b"]}, rotated(ROOT[1])),
}


@pytest.mark.parametrize("name", POINTS)
def test_bands_of_a_point_identified_shock_cover_a_fixed_truth(name):
    """At a fixed truth the theory holds only in long samples.

    In 200 periods, max-share's bands cover 0.65 to 0.67 of 2,000 samples.
    """
    rng, (scheme, impact), samples = np.random.default_rng(0), POINTS[name], 800
    frames = (simulate(rng, impact, periods=2000)[0] for _ in range(samples))
    covered = np.mean([is_covered(rng, build(x, scheme), impact[:, 0]) for x in frames], axis=0)
    print(name, covered)
    np.testing.assert_allclose(covered, 0.68, atol=3 * np.sqrt(0.68 * 0.32 / samples))


@pytest.mark.parametrize("name", ["signs", "zero", "event"])
def test_bands_of_a_set_identified_shock_cover_a_truth_from_the_prior(name):
    """The event is the sign that the shock had in one period."""
    rng, covered = np.random.default_rng(1), []
    while len(covered) < SAMPLES:
        first = rng.normal(size=3) * [name != "zero", 1, 1]  # ROOT is triangular
        if (impact := rotated(first))[1, 0] < 0 < impact[2, 0]:
            frame, shocks = simulate(rng, impact)
            shock = {"falls": ["b"], "rises": ["c"], "unmoved": ["a"] * (name == "zero")}
            event = {"date": "1990Q1", "above" if shocks[40, 0] > 0 else "below": 0}
            shock["events"] = [event] * (name == "event")
            effects = build(frame, {"shocks": {"x": shock}, "tries": 100})
            covered.append(is_covered(rng, effects, impact[:, 0])[int(name == "zero") :])
    print(name, np.mean(covered, axis=0))
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.68, atol=TOLERANCE)


def test_a_truth_at_the_edge_is_in_the_identified_set_and_outside_the_bands():
    rng, impact = np.random.default_rng(2), rotated(np.linalg.solve(ROOT, [1, -0.08, 0.08]))
    signs = {"shocks": {"x": {"rises": ["a", "c"], "falls": ["b"]}}}
    effects = build(simulate(rng, impact, periods=1000)[0], signs)
    assert not is_covered(rng, effects, impact[:, 0])[1:].any()
    for draw, slack in ((known(), 0), (least_squares(effects), 0.05)):
        mean = effects.reduced([draw])
        low, high = identified_set(rng, effects.search, mean, mean.system.impact[0])[..., 0]
        assert ((low - slack < impact[:, 0]) & (impact[:, 0] < high + slack)).all()


def instrument_coverage(relevance, dates, bootstrap=True):
    rng, covered = np.random.default_rng(3), []
    for _ in range(SAMPLES):
        frame, shocks = simulate(rng)
        z = relevance * shocks[:, 0] + np.sqrt(1 - relevance**2) * rng.normal(size=len(frame))
        outside = pd.DataFrame({"z": z}, frame.index).iloc[-dates:]
        effects = build(frame, {"shocks": {"x": {"instrument": "z"}}}, outside)
        covered.append(is_covered(rng, effects, IMPACT[:, 0], bootstrap=bootstrap))
    print(f"correlation {relevance}, {dates} dates, {bootstrap=}:", np.mean(covered, axis=0))
    return np.mean(covered, axis=0)


def test_an_instruments_bands_cover_only_with_weights_on_its_dates():
    np.testing.assert_allclose(instrument_coverage(0.6, 199), 0.68, atol=TOLERANCE)
    assert instrument_coverage(0.6, 199, bootstrap=False).mean() < 0.68 - TOLERANCE


@pytest.mark.parametrize("relevance", [0.3, 0.15])
def test_a_weak_instrument_misses_the_largest_impact(relevance):
    """An error in the shock's direction can hardly raise an impact that is near its ceiling."""
    largest, *others = instrument_coverage(relevance, 100)
    assert largest < 0.68 - TOLERANCE
    np.testing.assert_allclose(others, 0.68, atol=TOLERANCE)
