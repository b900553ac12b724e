"""What averaging sectors costs (Matthes and Schwartzman, 2021, appendix H).

Each sector shows a shock ε ~ N(0, 1) with noise: uᵢ = ε + wᵢ, wᵢ ~ N(0, Σᵢ). Both functions take Σ
as (sector, ...), and give the variance of ε that remains.
"""

import numpy as np

from macrovol.models.protocol import Array


def variance_given_sectors(noise: Array) -> Array:
    """1 / (1 + Σᵢ 1 / Σᵢ)."""
    return np.asarray(1 / (1 + (1 / noise).sum(axis=0)))


def variance_given_average(noise: Array) -> Array:
    """u / (1 + u), where u is the variance of the mean of the wᵢ."""
    averaged = noise.mean(axis=0) / len(noise)
    return np.asarray(averaged / (1 + averaged))
