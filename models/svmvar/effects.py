"""Responses and decompositions, for each stored draw of an svmvar run."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.models.protocol import Array, Draw, Output
from macrovol.models.structural.uncertainty import UncertaintyEffects
from macrovol.models.svmvar.adapter import SvmvarAdapter, loadings_of
from macrovol.models.svmvar.design import make_design
from macrovol.models.svmvar.processes import classes_ahead, idiosyncratic_ahead
from macrovol.models.svmvar.settings import SvmvarSettings
from macrovol.models.var import TRACED

PERIODS_AHEAD = 48
SHARES = Output(TRACED, "the shock's share of the forecast error variance")


class SvmvarEffects(UncertaintyEffects):
    def __init__(self, settings: SvmvarSettings, data: xr.Dataset) -> None:
        super().__init__(settings, SvmvarAdapter(settings, data))
        self.design = make_design(settings, data)
        self.outputs["variance_shares"] = SHARES

    def _future(self, rng: Generator, draw: Draw) -> tuple[Array, Array]:
        """The innovations, before h scales the series', and the loadings."""
        latest, searched = self.adapter.loadings(draw)[-1, :, 0], self.design.searched
        macro = np.tile(latest, (PERIODS_AHEAD, 1))
        if self.design.markov:
            staying = draw["staying_probability"]
            macro[:, searched] = classes_ahead(rng, staying, latest[searched], PERIODS_AHEAD)
        own = idiosyncratic_ahead(rng, draw, draw["last_idiosyncratic_log_variance"], PERIODS_AHEAD)
        common = rng.normal(0, np.sqrt(draw["variance"]), (PERIODS_AHEAD, 2))
        return np.hstack([common, rng.normal(0, np.exp(own / 2))]), loadings_of(macro)

    def compute(self, rng: Generator, draws: Sequence[Draw], number: int) -> Mapping[str, Array]:
        form = self.adapter.form(draw := draws[number])
        parts = self.decomposition(rng, draws, number)
        return self.traced(form) | parts | self.explodes(form, *self._future(rng, draw))
