"""The forecasts to beat: a random walk and an autoregression, of each scored series by itself.

Both have normal errors and the prior 1 / σ², so that σ² is the sum of squared residuals over a χ²,
and the autoregression's coefficients are normal around least squares.
"""

from typing import Literal

import numpy as np
import pandas as pd
from numpy.random import Generator

from macrovol.models.protocol import Array, ModelError, RunSettings
from macrovol.models.structural.forecasts.targets import Prediction, Targets

RANDOM_WALK, AUTOREGRESSION = "random-walk", "autoregression"
DRAWS, SPARE = 2000, 3


class BenchmarkSettings(RunSettings):
    sampler_version = 1

    kind: Literal["random-walk", "autoregression"]
    lags: int = 1
    growth_rates: tuple[str, ...] = ()


def _parameters(rng: Generator, settings: BenchmarkSettings, past: pd.Series) -> tuple[Array, ...]:
    """Draws of the constant, the slopes from the oldest lag on, and σ, under the prior 1 / σ².

    σ² = Σ residuals² / χ²(freedom), and the coefficients given it are N(OLS, σ² (X′X)⁻¹). A random
    walk has only σ.
    """
    lags, is_walk = settings.lags, settings.kind == RANDOM_WALK
    padded = np.append(np.full(lags, np.nan), past)
    windows = np.lib.stride_tricks.sliding_window_view(padded, lags + 1)
    windows = windows[np.isfinite(windows).all(axis=1)]
    if (freedom := len(windows) - (0 if is_walk else lags + 1)) < SPARE:
        raise ModelError(
            f'"{past.name}" has too few values for the {settings.kind}. Start the origins later, '
            "or lower evaluate.autoregression_lags."
        )
    if is_walk:
        sd = np.linalg.norm(np.diff(windows)) / np.sqrt(rng.chisquare(freedom, DRAWS))
        return np.zeros(DRAWS), np.ones((DRAWS, 1)), sd
    triangle = np.asarray(np.linalg.qr(np.insert(windows, 0, 1, axis=1), mode="r"))
    sd = abs(triangle[-1, -1]) / np.sqrt(rng.chisquare(freedom, DRAWS))
    noise = sd * rng.standard_normal((lags + 1, DRAWS))
    drawn = np.linalg.solve(triangle[:-1, :-1], triangle[:-1, -1:] + noise)
    return drawn[0], drawn[1:].T, sd


def predict(
    rng: Generator, settings: BenchmarkSettings, history: pd.DataFrame, targets: Targets
) -> Prediction:
    """A quarterly series among monthly ones runs by quarters. `joint` is left out: the series are
    independent, so their joint log score is the sum of their own."""
    found, lags = Prediction.blank(DRAWS, *targets.outcomes.shape), settings.lags
    for column, name in enumerate(targets.measures):
        if not (known := np.flatnonzero(history[name].notna())).size:
            continue
        step = int(np.gcd.reduce(np.diff(known))) or 1
        past = history[name].iloc[known[0] : known[-1] + 1 : step]
        constant, slopes, sd = _parameters(rng, settings, past)
        ahead = np.add(targets.horizons, targets.origin.ordinal - past.index[-1].ordinal)
        count = ahead.max() // step
        # The mean, the response to a shock, and a simulation.
        path = np.zeros((3, DRAWS, lags + count))
        path[::2, :, :lags] = past.interpolate().to_numpy()[-lags:]
        path[::2, :, lags:], path[1, :, lags : lags + 1] = constant[:, None], sd[:, None]
        path[2, :, lags:] += sd[:, None] * rng.standard_normal((DRAWS, count))
        for t in range(count):
            path[..., lags + t] += np.einsum("kdl,dl->kd", path[..., t : lags + t], slopes)
        for row in np.flatnonzero(ahead % step == 0):
            end, own = lags + ahead[row] // step, np.array([column])
            (means, _, values), roots = path[..., end - 1 : end], path[1, :, None, lags:end]
            found.fill(int(row), own, values, means, roots, targets.outcomes[row, own])
    return found._replace(joint=np.full(found.joint.shape, np.nan))
