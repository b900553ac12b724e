"""Responses to uncertainty and the historical decomposition, for each stored draw of a gfsv run."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.kernels.propagation import System
from macrovol.models import factor_system
from macrovol.models.bvar_sv.system import system_of
from macrovol.models.factor_effects import FactorEffects
from macrovol.models.gfsv.outputs import declare_outputs
from macrovol.models.gfsv.settings import GfsvSettings
from macrovol.models.protocol import Array
from macrovol.models.units import Units

PERIODS_AHEAD = 40


class GfsvEffects(FactorEffects):
    def __init__(self, settings: GfsvSettings, data: xr.Dataset) -> None:
        self.settings = settings
        units, stored = Units(data, settings.growth_rates), declare_outputs(settings)
        super().__init__(data, units, settings.lags, settings.horizon, settings.components, stored)
        self.sweep_seconds = 1e-3 + 5e-9 * (settings.lags * self.y.shape[1]) ** 3

    def _future_shocks(self, rng: Generator, draw: Mapping[str, Array]) -> Array:
        paths = np.tile(draw["idiosyncratic"], (PERIODS_AHEAD + 1, 1))
        for t in range(PERIODS_AHEAD if self.settings.idiosyncratic == "ar" else 0):
            mean = draw["volatility_intercept"] + draw["volatility_persistence"] * paths[t]
            paths[t + 1] = rng.normal(mean, np.sqrt(draw["volatility_variance"]))
        return rng.normal(0, np.exp(paths[1:] / 2))

    def history(self, draw: Mapping[str, Array]) -> tuple[System, Array, Array]:
        x = np.vstack([draw["initial_factors"][::-1], draw["log_uncertainty"]])
        loadings = np.tile(draw["loadings"], (len(draw["log_uncertainty"]), 1, 1))
        return system_of(draw, self.settings.lags), x, loadings

    def compute(self, rng: Generator, draw: Mapping[str, Array]) -> Mapping[str, Array]:
        (system, x, loadings), y, units = self.history(draw), self.y, self.units
        size, sd = self.settings.factors, np.sqrt(self.settings.factor_variance)
        responses, own = factor_system.responses(system, sd * np.eye(size), self.settings.horizon)
        future = (
            self._future_shocks(rng, draw),
            rng.normal(0, sd, (PERIODS_AHEAD, size)),
            np.tile(draw["loadings"], (PERIODS_AHEAD, 1, 1)),
        )
        return self.decomposition(rng, draw) | {
            "responses": units.original(responses),
            "level_responses": units.levels(responses),
            "uncertainty_responses": own,
            "uncertainty_shocks": factor_system.shocks_of(system, y, x, loadings)[1],
            "largest_root": np.array(factor_system.largest_root(system)),
            "explodes": np.array(factor_system.explodes(system, y, x, *future)),
        }
