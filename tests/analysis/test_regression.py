import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import pearsonr

from macrovol.analysis.regression import correlation_test, long_run_variance, quadratic_spectral


def test_the_kernel_has_its_known_values():
    x = np.linspace(1e-4, 60, 600_000)
    assert quadratic_spectral(x[:1])[0] == pytest.approx(1)
    assert 2 * np.trapezoid(quadratic_spectral(x) ** 2, x) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("ar", "ma"), [(0.8, 0.0), (0.0, 0.5), (0.0, 0.0)])
def test_the_long_run_variance(ar, ma):
    noise = np.random.default_rng(0).normal(size=(40, 2000))
    found = [long_run_variance(row) for row in lfilter([1, ma], [1, -ar], noise)]
    assert np.mean(found) == pytest.approx(((1 + ma) / (1 - ar)) ** 2, rel=0.25)


def test_it_keeps_its_size_where_the_plain_test_does_not_and_has_power():
    pairs = lfilter([1], [1, -0.7], np.random.default_rng(1).normal(size=(1000, 2, 300)))
    assert 0.03 < np.mean([correlation_test(*pair)[1] < 0.05 for pair in pairs]) < 0.09
    assert np.mean([pearsonr(*pair)[1] < 0.05 for pair in pairs]) > 0.2
    x, y = pairs[0]
    correlation, p = correlation_test(x, x + y)
    assert correlation == pytest.approx(pearsonr(x, x + y)[0])
    assert p < 1e-6
