import numpy as np
import pytest
from statsmodels.multivariate.pca import PCA

from macrovol.sources.errors import DataError
from macrovol.sources.factors import (
    CRITERIA,
    DYNAMIC_CRITERIA,
    choose_factors,
    estimate_factors,
    mccracken_ng,
)


def simulate(count, periods=200, series=60, seed=0):
    rng = np.random.default_rng(seed)
    common = rng.normal(size=(periods, count)) @ rng.normal(size=(count, series))
    return common + rng.normal(size=common.shape), common


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("count", [0, 1, 3, 5])
@pytest.mark.parametrize("shape", [(200, 60), (80, 120)])
def test_criteria_find_the_number_of_factors(criterion, count, shape):
    values, _ = simulate(count, *shape)
    assert choose_factors(values, criterion) == count
    values[np.random.default_rng(1).random(shape) < 0.02] = np.nan
    assert choose_factors(values, criterion) == count


def test_bai_ng_agrees_with_statsmodels_where_the_factors_are_weak():
    chosen = set()
    for seed in range(10):
        values, common = simulate(6, seed=seed)
        values -= 0.72 * common
        chosen.add(count := choose_factors(values))
        assert count == PCA(values, ncomp=8).ic[:, 1].argmin()
    assert len(chosen) > 1


@pytest.mark.parametrize("criterion", DYNAMIC_CRITERIA)
@pytest.mark.parametrize(("shocks", "lags"), [(0, 0), (3, 0), (1, 2), (2, 1), (3, 1)])
def test_dynamic_criteria_do_not_count_a_factors_lags(criterion, shocks, lags):
    rng = np.random.default_rng(0)
    paths = rng.normal(size=(200 + lags, shocks))
    static = np.hstack([paths[lag : 200 + lag] for lag in range(lags + 1)])
    values = static @ rng.normal(size=(static.shape[1], 100)) + rng.normal(size=(200, 100))
    assert choose_factors(values) == shocks * (lags + 1)
    assert choose_factors(values, criterion) == shocks


def test_the_choice_is_bounded():
    assert choose_factors(simulate(5)[0], most=2) <= 2
    assert choose_factors(simulate(1, series=3)[0]) <= 1


def test_missing_cells_are_filled_with_the_common_component():
    values, common = simulate(2)
    values[:40, :5] = np.nan
    filled = estimate_factors(values, 2).filled
    assert np.corrcoef(filled[:40, :5].ravel(), common[:40, :5].ravel())[0, 1] > 0.95


def test_factors_ignore_the_order_of_series_and_a_wild_value():
    values, _ = simulate(3)
    scores = mccracken_ng(values, 3).scores
    np.testing.assert_allclose(mccracken_ng(values[:, ::-1], 3).scores, scores, atol=1e-9)
    values[5, 5] = 1e6
    assert np.corrcoef(mccracken_ng(values, 3).scores.T, scores.T).diagonal(3).min() > 0.999


def test_refusals():
    with pytest.raises(DataError, match="7 factors cannot be taken from 5 series"):
        mccracken_ng(simulate(1, series=5)[0], 7)
    with pytest.raises(DataError, match='"bai-ng"'):
        choose_factors(simulate(1)[0], "aic")
