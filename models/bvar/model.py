"""The Minnesota BVAR behind the model protocol."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.models.bvar import conjugate
from macrovol.models.bvar.responses import impulse_responses, variance_shares
from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.protocol import NOTHING, Array, Model, ModelError, Output, State, values_of

TRACED = ("horizon", "series", "shock")
OUTPUTS = {
    "responses": Output(TRACED, "the response to a Cholesky shock of one s.d.", max_rhat=1.02),
    "variance_shares": Output(TRACED, "the shock's share in the forecast error variance"),
    "coefficients": Output(("regressor", "series"), "B, with one equation a column"),
    "covariance": Output(("series", "other_series"), "Σ, the covariance of the residuals"),
}
SPARE_PERIODS = 10  # beyond the initial lags and those that a series' own autoregression uses up


class Bvar(Model):
    def __init__(self, settings: BvarSettings, data: xr.Dataset) -> None:
        self.settings, self.y = settings, values_of(data, "y")
        series = [str(name) for name in data["series"].values]
        shocks = list(dict.fromkeys(settings.shocks)) or series
        self._check(series, shocks)
        self.shocks = [series.index(name) for name in shocks]
        self.prior = self.prior_for(self.y)
        self.posterior = conjugate.update(self.prior, self.y)
        self.outputs = OUTPUTS
        self.sweep_seconds = 3e-4 + 1e-10 * self.prior.mean.size * len(series) * settings.horizon
        lags = [f"{name} (-{lag})" for lag in range(1, settings.lags + 1) for name in series]
        self.coords = {
            "horizon": np.arange(settings.horizon + 1),
            "series": series,
            "other_series": series,
            "shock": shocks,
            "regressor": [*lags, "constant"],
        }

    def _check(self, series: list[str], shocks: list[str]) -> None:
        lags = self.settings.lags
        for name in shocks:
            if name not in series:
                raise ModelError(
                    f'model.shocks names "{name}", but the series are {", ".join(series)}.'
                )
        if len(self.y) < 2 * lags + SPARE_PERIODS:
            raise ModelError(
                f"The sample has {len(self.y)} periods, and a VAR with {lags} lags needs at least "
                f"{2 * lags + SPARE_PERIODS}. Use fewer lags or a longer sample."
            )
        for name, column in zip(series, self.y.T, strict=True):
            if not np.isfinite(column).all():
                raise ModelError(
                    f'Series "{name}" has missing values, which a VAR cannot use. '
                    'Set data.missing to "trim" or "interpolate", or drop the series.'
                )
            if conjugate.residual_variances(column[:, None], lags)[0] <= 1e-12 * column.var():
                raise ModelError(
                    f'Series "{name}" is an exact function of its own lags, such as a trend. '
                    f'Drop it with data.exclude = ["{name}"].'
                )

    def prior_for(self, y: Array) -> conjugate.NormalInverseWishart:
        settings = self.settings
        return conjugate.minnesota(y, settings.lags, settings.tightness, settings.own_lag)

    def start(self, rng: Generator) -> State:
        return self.draw_prior(rng)

    def draw_prior(self, rng: Generator, given: Mapping[str, Array] = NOTHING) -> State:
        coefficients, covariance = conjugate.draw(rng, self.prior, given.get("covariance"))
        return {"coefficients": given.get("coefficients", coefficients), "covariance": covariance}

    def advance(self, rng: Generator, state: State, warmup: bool) -> Array:
        state["coefficients"], state["covariance"] = conjugate.draw(rng, self.next_posterior(rng))
        return np.empty(0)

    def next_posterior(self, rng: Generator) -> conjugate.NormalInverseWishart:
        return self.posterior

    def record(self, state: State) -> Mapping[str, Array]:
        impact = np.linalg.cholesky(state["covariance"])
        responses = impulse_responses(state["coefficients"][:-1], impact, self.settings.horizon)
        return state | {
            "responses": responses[..., self.shocks],
            "variance_shares": variance_shares(responses)[..., self.shocks],
        }

    def simulate(self, rng: Generator, state: State) -> Array:
        y, lags = self.y.copy(), self.settings.lags
        slopes, constant = state["coefficients"][:-1], state["coefficients"][-1]
        shocks = rng.standard_normal(y.shape) @ np.linalg.cholesky(state["covariance"]).T
        for t in range(lags, len(y)):
            y[t] = constant + y[t - lags : t][::-1].ravel() @ slopes + shocks[t]
        return y

    def observe(self, y: Array) -> Self:
        other = copy.copy(self)
        other.y, other.posterior = y, conjugate.update(self.prior, y)
        return other


class SecondStage(Bvar):
    """Keeps draws of the responses alone. Given draws of uncertainty, fits a VAR to each."""

    def __init__(self, settings: BvarSettings, data: xr.Dataset) -> None:
        super().__init__(settings, data)
        self.paths = data["uncertainty"].values if "uncertainty" in data else None
        self.sweep_seconds *= 1 if self.paths is None else 2.5
        self.outputs = {
            name: output if output.dims == TRACED else replace(output, kept="moments")
            for name, output in OUTPUTS.items()
        }

    def next_posterior(self, rng: Generator) -> conjugate.NormalInverseWishart:
        if self.paths is None:
            return self.posterior
        y = self.y.copy()
        y[:, -self.paths.shape[2] :] = self.paths[rng.integers(len(self.paths))]
        return conjugate.update(self.prior_for(y), y)
