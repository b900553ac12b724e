"""Correlations of time series, with p-values robust to autocorrelation and changing variance."""

import numpy as np
from scipy.special import ndtr

from macrovol.models.protocol import Array

LARGEST_ROOT = 0.97  # of the prewhitening filter, which must stay invertible


def quadratic_spectral(x: Array) -> Array:
    """Andrews' (1991) kernel, for x ≠ 0."""
    angle = 6 * np.pi * x / 5
    return np.asarray(3 * (np.sin(angle) / angle - np.cos(angle)) / angle**2)


def _slope(series: Array) -> float:
    return float(series[1:] @ series[:-1] / (series[:-1] @ series[:-1]))


def long_run_variance(scores: Array) -> float:
    """Of a series with mean zero, as in Andrews and Monahan (1992): filter it by an AR(1), weight
    the rest's autocovariances by the quadratic-spectral kernel, and undo the filter."""
    root = float(np.clip(_slope(scores), -LARGEST_ROOT, LARGEST_ROOT))
    rest = scores[1:] - root * scores[:-1]
    left = float(np.clip(_slope(rest), -LARGEST_ROOT, LARGEST_ROOT))
    bandwidth = max(1.3221 * (4 * left**2 / (1 - left) ** 4 * len(rest)) ** 0.2, 1e-3)
    covariances = np.correlate(rest, rest, "full")[len(rest) - 1 :] / len(rest)
    weights = quadratic_spectral(np.arange(1, len(rest)) / bandwidth)
    return float(covariances[0] + 2 * weights @ covariances[1:]) / (1 - root) ** 2


def correlation_test(x: Array, y: Array) -> tuple[float, float]:
    """The correlation, and the two-sided p-value of the slope of y on x and a constant."""
    x, y = x - x.mean(), y - y.mean()
    slope, correlation = x @ y / (x @ x), float(np.corrcoef(x, y)[0, 1])
    scores = x * (y - slope * x)
    if not scores[:-1].any():
        return correlation, 0.0
    error = np.sqrt(len(x) ** 2 / (len(x) - 2) * long_run_variance(scores)) / (x @ x)
    return correlation, float(2 * ndtr(-abs(slope) / error))
