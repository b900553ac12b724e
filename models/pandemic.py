"""Lenza and Primiceri's (2022) scaling: from March 2020 every residual is sₜ times as large.

sₜ is s₀, then s₁, and then 1 + (s₂ − 1) ρʲ for j = 0, 1, …
"""

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.models.protocol import Array

START = pd.Period("2020-03")
PERIODS = ["first", "second", "third"]


def ages_of(data: xr.Dataset) -> Array:
    """Each row's periods since the pandemic's first, which are negative before it."""
    periods = data.indexes["time"].to_period()
    return np.asarray(periods.asi8 - START.asfreq(periods.freq).ordinal)


def scales_at(ages: Array, scales: Array, decay: Array | float) -> Array:
    """sₜ, for one draw of (s₀, s₁, s₂) and ρ, or for a stack."""
    fading = np.asarray(decay)[..., None] ** np.maximum(ages - 2, 0)
    return np.asarray(1 + (ages >= 0) * (scales[..., ages.clip(0, 2)] - 1) * fading)
