import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

from macrovol.analysis import calibration
from macrovol.analysis.mixing import diagnose, screened_rhat
from macrovol.analysis.scores import judge, score


def results(rng, count=400, bias=0.0, claimed_sd=0.5):
    """Paths of 20 periods with errors of s.d. 0.5, half of whose variance all periods share."""
    truth = rng.normal(size=(count, 20, 2))
    errors = bias + np.sqrt(0.125) * (rng.normal(size=truth.shape) + rng.normal(size=(count, 1, 2)))
    parts = {"truth": truth, "estimate": truth + errors, "rank": norm.cdf(-errors / claimed_sd)}
    found = xr.Dataset({f"x_{k}": (("replication", "time", "part"), v) for k, v in parts.items()})
    return found.assign(
        outcome=("replication", np.full(count, "converged", object)),
        error=("replication", np.full(count, "", object)),
    )


def test_scores_have_their_known_values_and_honest_errors():
    rng = np.random.default_rng(0)
    found = xr.concat([score(results(rng, 100), ["x"], False)["x"] for _ in range(40)], "trial")
    found = found.drop_sel(score="uniformity_p").stack(each=["trial", "part"])
    value, error = found.sel(statistic="value"), found.sel(statistic="mcse")
    expected = [0, 0.5, 0.68, 0.9, 1 / np.sqrt(1.125)]
    np.testing.assert_allclose(value.mean("each"), expected, atol=0.012)
    np.testing.assert_allclose(error.mean("each"), value.std("each"), rtol=0.25)


@pytest.mark.parametrize(
    ("fault", "calibrated"),
    [
        ({}, True),
        ({"bias": 0.2}, False),
        ({"claimed_sd": 0.35}, False),
        ({"claimed_sd": 0.8}, False),
    ],
)
def test_calibration_sees_bias_and_wrong_widths(fault, calibrated):
    found = results(np.random.default_rng(1), **fault)
    assert judge(found, score(found, ["x"], True), [])[1]["calibrated"] is calibrated


def test_the_uniformity_test_keeps_its_level_and_agrees_with_its_band():
    ranks = np.random.default_rng(2).random((200, 20_000))
    rejected = calibration.uniformity(ranks) < 0.05
    assert 0.01 < rejected.mean() <= 0.05
    low, high = (edge[:, None] for edge in calibration.band(200, 0.05))
    curves = calibration.ecdf(ranks)
    np.testing.assert_array_equal(((curves < low) | (curves > high)).any(axis=0), rejected)


def test_failures_are_counted_and_fixed_elements_left_out():
    found = results(np.random.default_rng(3), 20)
    found["x_truth"][..., 1] = found["x_estimate"][..., 1] = 1.0
    found["outcome"][:5] = ["failed"] * 2 + ["not converged"] * 3
    found["error"][:2], found["x_estimate"][:2] = "it broke", np.nan
    scores = score(found, ["x"], True)
    verdict, figures = judge(found, scores, [])
    assert (figures["failed"], figures["unconverged"], verdict["converged"]) == (2, 3, False)
    assert "it broke" in verdict["problems"][0]
    assert scores["x"][..., 1].isnull().all()
    errors = (found["x_estimate"] - found["x_truth"])[2:, :, 0]
    assert figures["x.rmse"] == pytest.approx(float((errors**2).mean() ** 0.5))


def test_the_screen_finds_the_element_whose_chains_disagree():
    draws = np.random.default_rng(4).normal(size=(2, 200, 300)) * np.arange(300)
    draws[0, :, 17] += 17
    assert screened_rhat(draws) == diagnose(xr.DataArray(draws), 1)[0].max() > 1.1
    assert np.isnan(screened_rhat(draws[:, :5]))
