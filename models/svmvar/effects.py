"""Responses and decompositions, for each stored draw of an svmvar run."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.kernels.propagation import System
from macrovol.models import factor_system
from macrovol.models.factor_effects import FactorEffects
from macrovol.models.protocol import Array, Output
from macrovol.models.svmvar.design import COMPONENTS, make_design
from macrovol.models.svmvar.outputs import declare_outputs
from macrovol.models.svmvar.settings import SvmvarSettings
from macrovol.models.svmvar.system import (
    classes_ahead,
    history_of,
    idiosyncratic_ahead,
    loadings_of,
)
from macrovol.models.units import Units
from macrovol.models.var import TRACED

PERIODS_AHEAD = 48
SHARES = Output(TRACED, "the shock's share of the forecast error variance")


def variance_shares(system: System, responses: Array, variances: Array) -> Array:
    """Of the shocks to h behind `responses`, if the VAR's shocks have these mean `variances`.

    Every shock has mean zero given the past, and none is correlated with another. So the variance
    of a forecast error, averaged over its origins, is that of a linear system.
    """
    periods, count, size = responses.shape
    total = (responses**2).sum(axis=2)
    for j, variance in enumerate(variances):
        shocks = np.zeros((periods, count))
        shocks[0, j] = np.sqrt(variance)
        total += factor_system.from_rest(system, np.zeros((periods, size)), shocks)[0] ** 2
    return np.asarray((responses**2).cumsum(axis=0) / total.cumsum(axis=0)[..., None])


class SvmvarEffects(FactorEffects):
    def __init__(self, settings: SvmvarSettings, data: xr.Dataset) -> None:
        self.design = design = make_design(settings, data)
        units, stored = Units(data, settings.growth_rates), declare_outputs(design)
        super().__init__(data, units, settings.lags, settings.horizon, COMPONENTS, stored)
        self.outputs["variance_shares"] = SHARES
        self.sweep_seconds = 2e-3 + 5e-9 * (settings.lags * len(design.series)) ** 3

    def _future(
        self, rng: Generator, draw: Mapping[str, Array], latest: Array
    ) -> tuple[Array, Array, Array]:
        """The VAR's shocks, those to h, and the loadings, after the classes `latest`."""
        macro, searched = np.tile(latest, (PERIODS_AHEAD, 1)), self.design.searched
        if self.design.markov:
            staying = draw["staying_probability"]
            macro[:, searched] = classes_ahead(rng, staying, latest[searched], PERIODS_AHEAD)
        own = idiosyncratic_ahead(rng, draw, draw["last_idiosyncratic_log_variance"], PERIODS_AHEAD)
        common = rng.normal(0, np.sqrt(draw["variance"]), (PERIODS_AHEAD, 2))
        return rng.normal(0, np.exp(own / 2)), common, loadings_of(macro)

    def history(self, draw: Mapping[str, Array]) -> tuple[System, Array, Array]:
        return history_of(self.design, draw)

    def compute(self, rng: Generator, draw: Mapping[str, Array]) -> Mapping[str, Array]:
        design, units, y = self.design, self.units, self.design.y
        (system, x, loadings), impacts = self.history(draw), np.diag(np.sqrt(draw["variance"]))
        responses, own = factor_system.responses(system, impacts, design.settings.horizon)
        residuals, shocks = factor_system.shocks_of(system, y, x, np.zeros_like(loadings))
        parts = self.decomposition(rng, draw)
        future = self._future(rng, draw, loadings[-1, :, 0])
        return {
            "responses": units.original(responses),
            "level_responses": units.levels(responses),
            "uncertainty_responses": own,
            "variance_shares": variance_shares(system, responses, (residuals**2).mean(axis=0)),
            "uncertainty_shocks": shocks,
            **parts,
            "largest_root": np.array(factor_system.largest_root(system)),
            "explodes": np.array(factor_system.explodes(system, y, x, *future)),
        }
