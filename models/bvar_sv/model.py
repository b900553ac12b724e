"""The BVAR-SV behind the model protocol."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.kernels.triangular.structures import VolatilityPrior
from macrovol.kernels.triangular.sweeps import sweep_bvar_sv
from macrovol.models.bvar_sv.adapter import system_of
from macrovol.models.bvar_sv.settings import BvarSvSettings
from macrovol.models.bvar_sv.triangular import (
    MEAN_OUTPUTS,
    PROCESS_OUTPUTS,
    TriangularVar,
    volatility_of,
)
from macrovol.models.completed import Completable, Whitening
from macrovol.models.protocol import NOTHING, Array, Output, State
from macrovol.models.structural.dynamics import simulate

OUTPUTS = {
    "log_variance": Output(("time", "series"), "ln λ of each structural shock", max_rhat=1.05),
    "volatility_covariance": Output(
        ("series", "other_series"), "Φ, the covariance of the shocks to ln λ", max_rhat=1.05
    ),
    **PROCESS_OUTPUTS,
    **MEAN_OUTPUTS,
}


class BvarSv(TriangularVar, Completable):
    def __init__(self, settings: BvarSvSettings, data: xr.Dataset) -> None:
        super().__init__(settings, data, np.empty(0))
        count, full = len(self.variances), settings.covariance == "full"
        self.prior = VolatilityPrior(
            initial_mean=np.log(self.variances),
            initial_sd=np.sqrt(2.0),
            intercept_mean=(1 - settings.persistence) * np.log(self.variances),
            intercept_sd=np.sqrt(settings.volatility_intercept_variance),
            persistence_mean=settings.persistence,
            persistence_sd=settings.persistence_sd,
            # Each variance has the same prior in both forms, with volatility_variance as its mean.
            scale=settings.volatility_weight * settings.volatility_variance,
            freedom=(count if full else 1) + 1.0 + settings.volatility_weight,
            correlated=full,
        )
        self.outputs = OUTPUTS
        self.metropolis_steps = ["log_variance", "interweaving", *["covariance"] * full]
        self.sweep_seconds += full * 1e-9 * self.regression.targets.size * (200 + 0.12 * count**2)

    def start(self, rng: Generator) -> State:
        return self.start_shared(rng, rng.uniform(0.5, 0.99, len(self.variances)))

    def draw_prior(self, rng: Generator, given: Mapping[str, Array] = NOTHING) -> State:
        return self.draw_shared(rng, given)

    def sweep(self, rng: Generator, state: State, settle: bool) -> tuple[float, ...]:
        mean = state["coefficients"], state["triangle"]
        return sweep_bvar_sv(rng, self.regression, self.prior, *mean, volatility_of(state), settle)

    def record(self, state: State) -> Mapping[str, Array]:
        covariance = {"volatility_covariance": np.linalg.inv(state["precision"])}
        return self.record_shared(state, state["paths"][:, 1:]) | covariance

    def precisions(self, state: State) -> Array:
        """Of the structural shocks (n, T)."""
        return np.asarray(np.exp(-state["paths"][:, 1:]))

    def whitening(self, state: State) -> Whitening:
        system = system_of(state | {"coefficients": state["coefficients"].T}, self.lags)
        return Whitening(system, state["triangle"], self.precisions(state).T)

    def _entries(self, series: int) -> tuple[Array, Array, Array]:
        """The series' free entries of A, as rows and columns, and their prior precisions."""
        others = np.delete(np.arange(len(self.variances)), series)
        precisions = np.full(others.size, self.regression.triangle_sd**-2.0)
        return np.maximum(others, series), np.minimum(others, series), precisions

    def _lag_precisions(self, state: State) -> Array:
        return self.regression.prior_precision

    def tied(self, state: State, series: int) -> Array:
        """Its own lags, its free entries of A without their units, and half the mean of its h."""
        rows, columns, _ = self._entries(series)
        own = state["coefficients"][
            series, series : self.lags * len(self.variances) : len(self.variances)
        ]
        entries = state["triangle"][rows, columns] * self._entry_units(rows, columns)
        return np.concatenate([own, entries, [state["paths"][series].mean() / 2]])

    def _entry_units(self, rows: Array, columns: Array) -> Array:
        return np.asarray(np.sqrt(self.variances[columns] / self.variances[rows]))

    def retied(self, state: State, series: int, values: Array) -> tuple[State, float]:
        """The state at these values of `tied`, and their log prior. The Jacobian is constant.

        A log variance's level moves with its intercept, so that its shocks stay as they are.
        """
        prior, count, (rows, columns, precisions) = (
            self.prior,
            len(self.variances),
            self._entries(series),
        )
        new = {
            name: state[name].copy() for name in ("coefficients", "triangle", "paths", "intercepts")
        }
        lags = np.s_[series, series : self.lags * count : count]
        new["coefficients"][lags] = own = values[: self.lags]
        entries = values[self.lags :][: len(rows)] / self._entry_units(rows, columns)
        new["triangle"][rows, columns] = entries
        squares = (own - self.regression.prior_mean[lags]) ** 2 @ self._lag_precisions(state)[lags]
        squares += entries**2 @ precisions
        if len(values) > self.lags + len(rows):
            shift = 2 * values[-1] - state["paths"][series].mean()
            new["paths"][series] += shift
            new["intercepts"][series] += shift * (1 - state["persistence"][series])
            squares += (
                (new["paths"][series, 0] - prior.initial_mean[series]) / prior.initial_sd
            ) ** 2
            squares += (
                (new["intercepts"] - prior.intercept_mean)[series] / prior.intercept_sd
            ) ** 2
        return new, -float(squares) / 2

    def simulate(self, rng: Generator, state: State) -> Array:
        (system, _, precisions, *_), initial = self.whitening(state), self.y[: self.lags]
        return np.vstack([initial, simulate(system, initial, rng.normal(0, precisions**-0.5))])
