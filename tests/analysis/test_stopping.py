"""Sampling until the verdict holds leaves the coverage of credible intervals as it is.

The truth is a draw from the posterior, so an interval covers it with the posterior's mass between
its ends. With a known posterior that chance is exact, and few replications measure it closely.
"""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.signal import lfilter

from macrovol.analysis.diagnostics import Convergence, wants_draws
from macrovol.flows.study.settings import SamplerSettings
from macrovol.models.protocol import Output

SAMPLER = SamplerSettings(draws="auto")
REPLICATIONS, WARMUP = 150, 500
SHAPE = (REPLICATIONS, SAMPLER.chains, WARMUP + SAMPLER.most_draws)


def slow_gibbs(rng):
    """A normal posterior, at 19 sweeps for each effective draw."""
    return lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], rng.normal(size=SHAPE)), stats.norm


def skewed_metropolis(rng):
    """Short steps on an exponential posterior. The chains look best before they find its tail."""
    x, steps, thresholds = np.ones(SHAPE), rng.normal(size=SHAPE), rng.exponential(size=SHAPE)
    for t in range(1, SHAPE[2]):
        there = x[..., t - 1] + steps[..., t]
        x[..., t] = np.where(
            (there > 0) & (steps[..., t] < thresholds[..., t]), there, x[..., t - 1]
        )
    return x, stats.expon


def stopping_point(chains):
    draws, outputs = SAMPLER.draw_count, {"x": Output((), "", max_rhat=1.02)}
    while True:
        posterior = xr.Dataset({"x": (("chain", "draw"), chains[:, :draws])})
        tree = xr.DataTree.from_dict({"posterior": posterior, "sample_stats": xr.Dataset()})
        if draws == SAMPLER.most_draws or not wants_draws(Convergence(tree, outputs, 1).problems):
            return draws
        draws = SAMPLER.round_after(draws)


def coverage(runs, sizes, law, level):
    ends = [0.5 - level / 2, 0.5 + level / 2]
    bounds = [np.quantile(run[:, :size], ends) for run, size in zip(runs, sizes, strict=True)]
    return np.diff(law.cdf(bounds)).mean()


@pytest.mark.slow
@pytest.mark.parametrize("sampler", [slow_gibbs, skewed_metropolis])
def test_intervals_cover_as_they_do_at_a_fixed_size(sampler):
    runs, law = sampler(np.random.default_rng(0))
    runs = runs[..., WARMUP:]
    sizes = [stopping_point(run) for run in runs]
    assert len(set(sizes)) > 1  # or the draws decided nothing
    for level in (0.68, 0.9):
        stopped = coverage(runs, sizes, law, level)
        fixed = coverage(runs, np.roll(sizes, 1), law, level)  # the same sizes, chosen blindly
        print(f"{sampler.__name__}, {level:.0%}: {stopped:.3f} with auto, {fixed:.3f} without")
        # Both fall a little short of the level, as any finite run's intervals do.
        assert stopped == pytest.approx(fixed, abs=0.005)
        assert coverage(runs, [20] * REPLICATIONS, law, level) < fixed - 0.02  # it can fail
