"""Responses to uncertainty and the historical decomposition, for each stored draw of a gfsv run."""

from collections.abc import Mapping, Sequence

import xarray as xr
from numpy.random import Generator

from macrovol.models.gfsv.adapter import GfsvAdapter
from macrovol.models.gfsv.settings import GfsvSettings
from macrovol.models.protocol import Array, Draw
from macrovol.models.structural.uncertainty import UncertaintyEffects

PERIODS_AHEAD = 40


class GfsvEffects(UncertaintyEffects):
    factors_first = False

    def __init__(self, settings: GfsvSettings, data: xr.Dataset) -> None:
        super().__init__(settings, GfsvAdapter(settings, data))

    def compute(self, rng: Generator, draws: Sequence[Draw], number: int) -> Mapping[str, Array]:
        form = self.adapter.form(draw := draws[number])
        outlook = self.explodes(rng, form, draw, PERIODS_AHEAD)
        return self.traced(form) | outlook | self.decomposition(rng, draws, number)
