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


class BvarSv(TriangularVar):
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
            # Each variance has the same prior in both forms, with this as its mean.
            scale=settings.volatility_variance,
            freedom=(count if full else 1) + 2.0,
            correlated=full,
        )
        self.outputs = OUTPUTS
        self.metropolis_steps = ["log_variance", "interweaving", *["covariance"] * full]
        self.sweep_seconds += full * 1e-9 * self.regression.targets.size * (100 + 0.5 * count**2)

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

    def simulate(self, rng: Generator, state: State) -> Array:
        system = system_of(state | {"coefficients": state["coefficients"].T}, self.lags)
        initial, shocks = self.y[: self.lags], rng.normal(0, np.exp(state["paths"][:, 1:].T / 2))
        return np.vstack([initial, simulate(system, initial, shocks)])
