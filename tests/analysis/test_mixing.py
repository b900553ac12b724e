import numpy as np
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from macrovol.analysis import mixing


def awkward(chains, draws):
    """Elements that mix well, slowly, too well and not at all; with ties, tails and strays."""
    noise = np.random.default_rng(draws).normal(size=(chains, draws, 12))
    columns = [
        lfilter([1], [1, -rho], noise[..., place], axis=1)
        for place, rho in enumerate([0, 0.5, 0.95, 1, -0.7, -0.99])
    ]
    stray = np.arange(chains)[:, None] == 0
    columns += [noise[..., 6].round(), noise[..., 7] > 1, 1 / noise[..., 8]]
    columns += [noise[..., 9] + 3 * stray, noise[..., 10] * (1 + 3 * stray), noise[..., 11] > -2]
    return np.stack(columns, axis=-1).astype(np.float32)


def by_arviz(x):
    parts = x if len(x) > 1 else x.reshape(2, -1)
    with np.errstate(all="ignore"):
        return [
            array_stats.rhat(parts, method="rank"),
            array_stats.ess(x, method="bulk"),
            array_stats.ess(x, method="tail", prob=(0.05, 0.95)),
        ]


@pytest.mark.parametrize(("chains", "draws"), [(4, 500), (2, 50), (3, 8), (2, 14), (1, 200)])
def test_every_statistic_is_arviz_s(chains, draws):
    x = awkward(chains, draws)
    x = x[..., np.ptp(x, axis=(0, 1)) > 0]
    expected = np.transpose([by_arviz(each.astype(float)) for each in np.moveaxis(x, 2, 0)])
    np.testing.assert_allclose(mixing.statistics_of(x), expected, rtol=1e-9)


def test_an_odd_chain_loses_its_middle_draw():
    x = awkward(2, 51)
    np.testing.assert_array_equal(
        mixing.statistics_of(x), mixing.statistics_of(np.delete(x, 25, 1))
    )


def test_what_cannot_be_checked_is_nan_and_stuck_chains_are_finite():
    x = awkward(2, 40)[..., :3]
    x[..., 0], x[1, 7, 1], x[..., 2] = 1, np.nan, [[0], [1]]
    found = mixing.statistics_of(x)
    assert np.isnan(found[:, :2]).all()
    assert found[0, 2] == mixing.HIGHEST_RHAT
    assert np.isnan(mixing.statistics_of(awkward(2, 7))).all()


def test_inefficiency_is_per_sweep_whatever_the_thinning():
    x = xr.DataArray(lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 20_000))))
    for thin in (1, 3):
        found = mixing.diagnose(x[:, ::thin], thin).sel(statistic="inefficiency")
        np.testing.assert_allclose(found, (1 + 0.8) / (1 - 0.8), rtol=0.12)


def test_slabs_and_blocks_give_the_same_statistics(monkeypatch):
    x = xr.DataArray(awkward(2, 60).reshape(2, 60, 4, 3))
    whole = mixing.diagnose(x, 1)
    monkeypatch.setattr(mixing, "SLAB_BYTES", 1)
    monkeypatch.setattr(mixing, "BLOCK", 2)
    xr.testing.assert_allclose(mixing.diagnose(x, 1), whole, rtol=1e-12)
