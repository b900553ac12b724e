import numpy as np
import pytest
from scipy.signal import lfilter

from macrovol.analysis.bridge_sampling import climb


@pytest.mark.parametrize("is_open", [False, True])
def test_the_estimate_is_right_and_its_error_is_its_spread(is_open):
    """The kernels are exp(−x² / 2s²), whose integrals are in proportion to s. Chains are AR(1)."""
    rng, sds = np.random.default_rng(0), np.array([1, 0.5, 0.25, 0.15])
    rungs, estimates, variances = len(sds) - is_open, [], []
    beside = sds.take(np.arange(rungs)[:, None] + [-1, 1], mode="clip")[:, None, None]
    for _ in range(150):
        white = lfilter([0.6], [1, -0.8], rng.standard_normal((rungs, 2, 320)))[..., 20:, None]
        found = climb(
            -0.5 * white**2 * ((sds[:rungs, None, None, None] / beside) ** 2 - 1), is_open
        )
        estimates.append(found.steps.sum())
        variances.append(found.variances.sum())
    spread = np.std(estimates)
    assert np.mean(estimates) == pytest.approx(np.log(0.15), abs=4 * spread / 150**0.5)
    assert np.sqrt(np.mean(variances)) == pytest.approx(spread, rel=0.2)


def test_rungs_that_do_not_overlap_share_few_draws():
    ratios = np.random.default_rng(0).normal(-200, 20, (2, 2, 100, 2))
    assert climb(ratios, False).shared_draws[0] < 2
