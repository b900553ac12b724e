"""Responses and decompositions, for each stored draw of an svmvar run."""

from collections.abc import Mapping, Sequence

import xarray as xr
from numpy.random import Generator

from macrovol.models.protocol import Array, Draw, Output
from macrovol.models.structural.uncertainty import UncertaintyEffects
from macrovol.models.svmvar.adapter import SvmvarAdapter
from macrovol.models.svmvar.settings import SvmvarSettings
from macrovol.models.var import TRACED

PERIODS_AHEAD = 48
SHARES = Output(TRACED, "the shock's share of the forecast error variance")


class SvmvarEffects(UncertaintyEffects):
    def __init__(self, settings: SvmvarSettings, data: xr.Dataset) -> None:
        super().__init__(settings, SvmvarAdapter(settings, data))
        self.outputs["variance_shares"] = SHARES

    def compute(self, rng: Generator, draws: Sequence[Draw], number: int) -> Mapping[str, Array]:
        form = self.adapter.form(draw := draws[number])
        parts = self.decomposition(rng, draws, number)
        return self.traced(form) | parts | self.explodes(rng, form, draw, PERIODS_AHEAD)
