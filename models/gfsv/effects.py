"""Responses to uncertainty and the historical decomposition, for each stored draw of a gfsv run."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.models import factor_system
from macrovol.models.bvar_sv.system import system_of
from macrovol.models.effects import Effects
from macrovol.models.gfsv.outputs import declare_outputs
from macrovol.models.gfsv.settings import GfsvSettings
from macrovol.models.protocol import Array, Output, values_of
from macrovol.models.units import Units

TRACED = ("horizon", "series", "shock")
PERIODS_AHEAD = 40
OUTPUTS = {
    "responses": Output(TRACED, "the response to a shock of one s.d., in the series' own units"),
    "level_responses": Output(TRACED, "the response, cumulated where a series is differenced"),
    "uncertainty_responses": Output(("horizon", "component", "shock"), "the response of ln m"),
    "uncertainty_shocks": Output(("time", "component"), "u, the shocks to ln m"),
    "decomposition": Output(
        ("time", "series", "part"), "a part of the series, in its own units", kept="moments"
    ),
    "largest_root": Output((), "of the joint autoregression of the data and the factors"),
    "explodes": Output((), f"1 if a path simulated {PERIODS_AHEAD} periods ahead explodes"),
}


class GfsvEffects(Effects):
    def __init__(self, settings: GfsvSettings, data: xr.Dataset) -> None:
        self.settings, self.y = settings, values_of(data, "y")
        self.units, self.outputs = Units(data, settings.growth_rates), OUTPUTS
        self.reads = [
            name
            for name, output in declare_outputs(settings).items()
            if (output.kept, output.group) == ("draws", "posterior")
        ]
        self.coords = {
            "time": data["time"].values[settings.lags :],
            "horizon": np.arange(settings.horizon + 1),
            "series": [str(name) for name in data["series"].values],
            "component": settings.components,
            "shock": settings.components,
            "part": ["initial", *settings.components, "var", "interaction"],
        }
        self.sweep_seconds = 1e-3 + 5e-9 * (settings.lags * self.y.shape[1]) ** 3

    def _future_shocks(self, rng: Generator, draw: Mapping[str, Array]) -> Array:
        paths = np.tile(draw["idiosyncratic"], (PERIODS_AHEAD + 1, 1))
        for t in range(PERIODS_AHEAD if self.settings.idiosyncratic == "ar" else 0):
            mean = draw["volatility_intercept"] + draw["volatility_persistence"] * paths[t]
            paths[t + 1] = rng.normal(mean, np.sqrt(draw["volatility_variance"]))
        return rng.normal(0, np.exp(paths[1:] / 2))

    def compute(self, rng: Generator, draw: Mapping[str, Array]) -> Mapping[str, Array]:
        system, y, units = system_of(draw, self.settings.lags), self.y, self.units
        x = np.vstack([draw["initial_factors"][::-1], draw["log_uncertainty"]])
        (periods, size), sd = draw["log_uncertainty"].shape, np.sqrt(self.settings.factor_variance)
        loadings = np.tile(draw["loadings"], (max(periods, PERIODS_AHEAD), 1, 1))
        responses, own = factor_system.responses(system, sd * np.eye(size), self.settings.horizon)
        parts = units.original(factor_system.decompose(system, y, x, loadings[:periods]))
        parts[..., 0] += units.center
        future = self._future_shocks(rng, draw), rng.normal(0, sd, (PERIODS_AHEAD, size))
        return {
            "responses": units.original(responses),
            "level_responses": units.levels(responses),
            "uncertainty_responses": own,
            "uncertainty_shocks": factor_system.shocks_of(system, y, x, loadings[:periods])[1],
            "decomposition": parts,
            "largest_root": np.array(factor_system.largest_root(system)),
            "explodes": np.array(factor_system.explodes(system, y, x, *future, loadings)),
        }
