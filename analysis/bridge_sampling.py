"""The ratio of marginal likelihoods between the ends of a ladder, with its Monte Carlo error."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_expit, logsumexp, softmax

from macrovol.analysis.mixing import statistics_of
from macrovol.models.protocol import Array


class Climb(NamedTuple):
    steps: Array  # by rung: ln of the next marginal likelihood over its own
    variances: Array  # by rung: what its draws add to the variance of the steps' sum
    shared_draws: Array  # by rung: how many draws carry its step, as if they were independent
    rhats: Array  # by rung, of its draws' influence on the sum


def mean_variance(values: Array) -> tuple[float, float]:
    """The variance of the mean of (chain, draw), and their R-hat. It allows for autocorrelation,
    and for chains that disagree."""
    rhat, effective, _ = statistics_of(values[..., None])[:, 0]
    return (0.0, 1.0) if np.isnan(effective) else (float(values.var() / effective), float(rhat))


def _bridge(forward: Array, backward: Array) -> tuple[float, Array, Array]:
    """Bennett's (1976) step Δ, at which Σ σ(forward − Δ) = Σ σ(backward + Δ) for the logistic σ,
    and each draw's share of its sum."""

    def terms(step: float) -> tuple[Array, Array]:
        return log_expit(forward - step), log_expit(backward + step)

    reach = 1 + max(abs(forward).max(), abs(backward).max())
    step = brentq(lambda x: np.subtract(*map(logsumexp, terms(x))), -reach, reach)
    first, second = map(softmax, terms(step))
    return step, first, second


def climb(ratios: Array, is_open: bool) -> Climb:
    """From ln(q′ / q) as (rung, chain, draw, 2), for q′ the rung before and the next.

    If the ladder `is_open`, its end has no draws, and the last step is a plain average of ratios.
    To first order, a step's error is the mean of n times its forward shares less that of n times
    its backward ones (Meng and Wong, 1996). A rung's draws serve two steps, and count once.
    """
    count, size = len(ratios), ratios[0, ..., 0].size
    steps, shared, influence = np.zeros(count), np.full(count, np.nan), np.zeros(ratios.shape[:3])
    for rung in range(count - 1):
        steps[rung], forward, backward = _bridge(ratios[rung, ..., 1], ratios[rung + 1, ..., 0])
        shared[rung] = 1 / max((forward**2).sum(), (backward**2).sum())
        influence[rung] += size * forward
        influence[rung + 1] -= size * backward
    if is_open:
        forward = softmax(last := ratios[-1, ..., 1])
        steps[-1], shared[-1] = logsumexp(last) - np.log(size), 1 / (forward**2).sum()
        influence[-1] += size * forward
    variances, rhats = np.array(list(map(mean_variance, influence))).T
    return Climb(steps, variances, shared, rhats)
