"""VARs with known parameters, and schemes run on draws in memory, with no store."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.models.bvar import conjugate
from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.structural import weights
from macrovol.models.structural.identification.scheme import Scheme
from macrovol.models.structural.identification.settings import IdentifiedSettings

SLOPES = np.array([[0.6, 0.1, -0.2], [0.2, 0.5, 0.1], [-0.1, 0.2, 0.4]])
IMPACT = np.array([[1.0, 0.4, -0.3], [-0.6, 0.9, 0.2], [0.5, 0.3, 0.8]])


def simulate(rng, impact=IMPACT, periods=200, slopes=SLOPES, shocks=None):
    """Series a, b, … of a VAR(1) from 1980Q1, and their shocks."""
    shocks = rng.normal(size=(periods, len(impact))) if shocks is None else shocks
    y = shocks @ impact.T
    for t in range(1, len(y)):
        y[t] += slopes @ y[t - 1]
    index = pd.period_range("1980", periods=len(y), freq="Q").rename("date")
    return pd.DataFrame(y, index, list("abcdefgh"[: len(impact)])), shocks


def build(frame, scheme, outside=None, standardize=False, **model):
    """A scheme's effects on a bvar, which has a flat prior and one lag unless told otherwise."""
    center, scale = (frame.mean(), frame.std()) if standardize else (0, 1)
    data = xr.Dataset(
        {"y": (("time", "series"), ((frame - center) / scale).to_numpy())},
        {"time": frame.index.to_timestamp().to_numpy(), "series": list(frame)},
    )
    if standardize:
        data = data.assign(center=("series", center), scale=("series", scale))
    if outside is not None:
        values = outside.reindex(frame.index).to_numpy()
        data["outside"] = ("time", "outside_series"), values
        data.coords["outside_series"] = list(outside)
    settings = BvarSettings(**{"prior": "flat", "lags": 1, "horizon": 4} | model)
    scheme = Scheme.model_validate(scheme)
    return IdentifiedSettings(of=settings, draws=1, scheme=scheme).build(data)


def posterior_law(effects):
    return conjugate.least_squares(*effects.adapter.design.regression(effects.adapter.y))


def posterior_draws(rng, effects, count):
    law = posterior_law(effects)
    noise = zip(*(conjugate.draw_noise(rng, law) for _ in range(count)), strict=True)
    pairs = zip(*conjugate.from_noise(law, *map(np.array, noise)), strict=True)
    return [{"coefficients": b, "covariance": sigma} for b, sigma in pairs]


def least_squares(effects):
    """With Σ over the periods less the coefficients."""
    law = posterior_law(effects)
    return {"coefficients": law.mean, "covariance": law.scale / (law.freedom - len(law.mean))}


def known(impact=IMPACT, slopes=SLOPES):
    """The draw that holds the true reduced form."""
    coefficients = np.vstack([slopes.T, np.zeros(len(slopes))])
    return {"coefficients": coefficients, "covariance": impact @ impact.T}


class Result(NamedTuple):
    values: dict  # the outputs of the resampled draws
    places: np.ndarray  # of those among the given draws
    effective: float
    found: tuple


def identify(rng, effects, draws, **options):
    found = effects.search(rng, effects.reduced(draws), **options)
    places = weights.resampled(rng, found.log_weights)
    values = effects.trace(effects.reduced([draws[at] for at in places]), found.rotations[places])
    return Result(values, places, weights.effective_draws(found.log_weights), found)
