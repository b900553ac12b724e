"""The homoskedastic Minnesota BVAR behind the model protocol."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.models.bvar import conjugate
from macrovol.models.bvar.adapter import system_of, with_path
from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.checks import checked_values, require_series
from macrovol.models.protocol import NOTHING, Array, Fit, Model, Output, State, labels_of
from macrovol.models.structural import dynamics
from macrovol.models.structural.form import system_of_series
from macrovol.models.units import Units
from macrovol.models.var import TRACED, lagged, regressor_names

OUTPUTS = {
    "responses": Output(TRACED, "the response to a Cholesky shock of one s.d.", max_rhat=1.02),
    "variance_shares": Output(TRACED, "the shock's share in the forecast error variance"),
    "coefficients": Output(("regressor", "series"), "B, with one equation a column"),
    "covariance": Output(("series", "other_series"), "Σ, the covariance of the residuals"),
}
LEVELS = {"level_responses": Output(TRACED, "the response, cumulated for growth rates")}
PATH = {"uncertainty_draw": Output((), "the first stage's draw that it uses", group="sample_stats")}


class Bvar(Model):
    """What the two priors share. A second stage keeps moments of its parameters too."""

    def __init__(self, settings: BvarSettings, data: xr.Dataset) -> None:
        series = labels_of(data, "series")
        shocks = list(dict.fromkeys(settings.shocks)) or series
        require_series("shocks", shocks, series)
        self.settings, self.y = settings, checked_values(data, settings.lags)
        self.own_lags = settings.own_lags(data)
        self.shocks = [series.index(name) for name in shocks]
        cumulated = settings.cumulated(series)
        self.units = Units(data[["y"]], cumulated)
        self.outputs = {
            name: replace(output, kept="both", checked=False)
            if settings.appended and output.dims != TRACED
            else output
            for name, output in (OUTPUTS | (LEVELS if cumulated else {})).items()
        }
        self.sweep_seconds = 3e-4 + 1e-10 * settings.lags * len(series) ** 3 * settings.horizon
        self.coords = {
            "horizon": np.arange(settings.horizon + 1),
            "series": series,
            "other_series": series,
            "shock": shocks,
            "regressor": regressor_names(series, settings.lags),
        }

    def record(self, state: State) -> Mapping[str, Array]:
        system = system_of(state, self.settings)
        responses = dynamics.responses(system.slopes, system.impact, self.settings.horizon)
        values = state | {
            "responses": responses[..., self.shocks],
            "variance_shares": dynamics.variance_shares(responses)[..., self.shocks],
        }
        if "level_responses" in self.outputs:
            values["level_responses"] = self.units.levels(values["responses"])
        return values

    def fit(self, draw: Mapping[str, Array]) -> Fit:
        (x, targets), coefficients = lagged(self.y, self.settings.lags), draw["coefficients"]
        count = targets.shape[1] - self.settings.appended
        return Fit((targets - x @ coefficients)[:, :count], slopes=coefficients[:-1].T)

    def simulate(self, rng: Generator, state: State) -> Array:
        lags = self.settings.lags
        system = system_of_series(
            state["coefficients"], lags, np.linalg.cholesky(state["covariance"])
        )
        shocks = rng.standard_normal(self.y.shape)[lags:]
        return np.vstack([self.y[:lags], dynamics.simulate(system, self.y[:lags], shocks)])

    def observe(self, y: Array) -> Self:
        other = copy.copy(self)
        other.y = y
        return other


class ConjugateBvar(Bvar):
    """Given draws of uncertainty, it fits a VAR to each."""

    def __init__(self, settings: BvarSettings, data: xr.Dataset) -> None:
        super().__init__(settings, data)
        self.prior = self.prior_for(self.y)
        self.posterior = conjugate.update(self.prior, self.y)
        self.paths = data["uncertainty"].values if "uncertainty" in data else None
        if self.paths is not None:
            self.outputs |= PATH
            self.sweep_seconds *= 2.5

    def prior_for(self, y: Array) -> conjugate.NormalInverseWishart:
        settings = self.settings
        return conjugate.minnesota(y, settings.lags, settings.tightness, self.own_lags)

    def start(self, rng: Generator) -> State:
        return self.draw_prior(rng)

    def draw_prior(self, rng: Generator, given: Mapping[str, Array] = NOTHING) -> State:
        coefficients, covariance = conjugate.draw(rng, self.prior, given.get("covariance"))
        return {"coefficients": given.get("coefficients", coefficients), "covariance": covariance}

    def advance(self, rng: Generator, state: State, warmup: bool) -> Array:
        posterior = self.posterior
        if self.paths is not None:
            state["uncertainty_draw"] = np.array(rng.integers(len(self.paths)))
            y = with_path(self.y, self.paths[state["uncertainty_draw"]])
            posterior = conjugate.update(self.prior_for(y), y)
        state["coefficients"], state["covariance"] = conjugate.draw(rng, posterior)
        return np.empty(0)

    def observe(self, y: Array) -> Self:
        other = super().observe(y)
        other.posterior = conjugate.update(self.prior, y)
        return other
