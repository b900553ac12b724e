"""Responses to uncertainty and the historical decomposition, for each stored draw of a gfsv run."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.models.gfsv.adapter import GfsvAdapter
from macrovol.models.gfsv.settings import GfsvSettings
from macrovol.models.protocol import Array, Draw
from macrovol.models.structural.uncertainty import UncertaintyEffects

PERIODS_AHEAD = 40


class GfsvEffects(UncertaintyEffects):
    def __init__(self, settings: GfsvSettings, data: xr.Dataset) -> None:
        super().__init__(settings, GfsvAdapter(settings, data))
        self.settings = settings

    def _future(self, rng: Generator, draw: Draw) -> tuple[Array, Array]:
        """The innovations, before the factors scale the series', and the loadings."""
        paths = np.tile(draw["idiosyncratic"], (PERIODS_AHEAD + 1, 1))
        for t in range(PERIODS_AHEAD if self.settings.idiosyncratic == "ar" else 0):
            mean = draw["volatility_intercept"] + draw["volatility_persistence"] * paths[t]
            paths[t + 1] = rng.normal(mean, np.sqrt(draw["volatility_variance"]))
        own = rng.normal(0, np.exp(paths[1:] / 2))
        common = rng.normal(0, np.sqrt(self.settings.factor_variance), (PERIODS_AHEAD, self.size))
        return np.hstack([common, own]), np.tile(draw["loadings"], (PERIODS_AHEAD, 1, 1))

    def compute(self, rng: Generator, draws: Sequence[Draw], number: int) -> Mapping[str, Array]:
        form = self.adapter.form(draw := draws[number])
        outlook = self.explodes(form, *self._future(rng, draw))
        return self.traced(form) | outlook | self.decomposition(rng, draws, number)
