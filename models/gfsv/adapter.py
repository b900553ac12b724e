"""A gfsv draw in the common form."""

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.models.bvar_sv import adapter as triangular
from macrovol.models.gfsv.outputs import declare_outputs
from macrovol.models.gfsv.settings import GfsvSettings
from macrovol.models.protocol import Array, Draw, drawn_outputs
from macrovol.models.structural.factors import FactorAdapter
from macrovol.models.structural.form import (
    Future,
    System,
    autoregression_ahead,
    sizes_of,
    with_factors,
)


def system_of(draw: Draw, lags: int) -> System:
    """A model with no effects on the mean, or no feedback, stores none."""
    count, size = draw["loadings"].shape
    effects = draw.get("factor_effects", np.zeros((count, 1, size)))
    feedback = draw.get("feedback", np.zeros((size, count)))
    return with_factors(triangular.system_of(draw, lags), effects, draw["transition"], feedback)


def factor_path(draw: Draw) -> Array:
    return np.vstack([draw["initial_factors"][::-1], draw["log_uncertainty"]])


class GfsvAdapter(FactorAdapter):
    paths = ("log_variance",)
    factor_path = staticmethod(factor_path)

    def __init__(self, settings: GfsvSettings, data: xr.Dataset) -> None:
        super().__init__(data, settings.lags, settings.components)
        self.settings, self.reads = settings, drawn_outputs(declare_outputs(settings))

    def system(self, draw: Draw) -> System:
        return system_of(draw, self.initial)

    def factor_variances(self, draw: Draw) -> Array:
        return np.full(len(self.factors), self.settings.factor_variance)

    def loadings(self, draw: Draw) -> Array:
        return np.tile(draw["loadings"], (len(draw["log_uncertainty"]), 1, 1))

    def log_variances(self, draw: Draw) -> Array:
        return draw["log_variance"]

    def future(self, rng: Generator, draws: Draw, horizon: int) -> Future:
        own = np.repeat(draws["idiosyncratic"][:, None], horizon, axis=1)
        if self.settings.idiosyncratic == "ar":
            shocks = rng.normal(0, np.sqrt(draws["volatility_variance"])[:, None], own.shape)
            process = draws["volatility_intercept"], draws["volatility_persistence"]
            own = autoregression_ahead(own[:, 0], *process, shocks)
        common = np.full((*own.shape[:2], len(self.factors)), self.settings.factor_variance**0.5)
        loadings = np.repeat(draws["loadings"][:, None], horizon, axis=1)
        return Future(np.concatenate([common, sizes_of(own)], axis=2), loadings)
