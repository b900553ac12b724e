"""Principal components of estimated log variances, which show how much they have in common."""

from typing import NamedTuple

import numpy as np

from macrovol.models.protocol import Array


class Components(NamedTuple):
    """`shares` of the variance and Ahn and Horenstein's (2013) `ratios`, largest component first.

    The first component of log variances x is (x − `center`) @ `weights`. It is scaled to rise by 1
    when every log variance moves by 1 in its own direction, so it is a log variance itself.
    """

    shares: Array
    ratios: Array
    center: Array
    weights: Array

    def first(self, log_variances: Array) -> Array:
        return np.asarray((log_variances - self.center) @ self.weights)


def principal_components(log_variances: Array) -> Components:
    """Of the standardised columns of (T, n)."""
    center, spread = log_variances.mean(axis=0), log_variances.std(axis=0)
    _, singular, directions = np.linalg.svd((log_variances - center) / spread, full_matrices=False)
    shares, weights = singular**2 / (singular**2).sum(), directions[0] / spread
    weights /= np.copysign(np.abs(weights).sum(), weights.sum())
    with np.errstate(divide="ignore", invalid="ignore"):
        return Components(shares, shares / np.append(shares[1:], np.nan), center, weights)
