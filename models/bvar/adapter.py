"""A bvar draw in the common form. Its shocks are those of a Cholesky factor of Σ."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.models import pandemic
from macrovol.models.bvar.design import Design
from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.gaps import Gaps
from macrovol.models.protocol import Array, Draw, labels_of
from macrovol.models.structural.form import Adapter, Form, Future, System, innovations_of, stack_of


def impact_of(covariance: Array, leading: int) -> Array:
    """Of one draw or a stack. A shock keeps its series' place when the last go first."""
    order = np.roll(np.arange(covariance.shape[-1]), leading)
    impact, ordered = np.empty_like(covariance), np.s_[..., order[:, None], order]
    impact[ordered] = np.linalg.cholesky(covariance[ordered])
    return impact


def with_path(y: Array, path: Array) -> Array:
    """The data, with one draw of uncertainty for its last series."""
    return np.hstack([y[:, : -path.shape[1]], path])


class BvarAdapter(Adapter):
    """A shock of one s.d. is one of normal times, whatever the pandemic did."""

    def __init__(self, settings: BvarSettings, data: xr.Dataset) -> None:
        self.settings, self.data, self.initial = settings, data, settings.lags
        self.gaps, self.shocks = Gaps(data), labels_of(data, "series")
        self.y, self.design = self.gaps.y, Design.of(settings.lags, settings.constant, data)
        self.uncertainty = data["uncertainty"].values if "uncertainty" in data else None
        self.reads = ["coefficients", "covariance", *self.gaps.reads]
        if self.uncertainty is not None:
            self.reads.append("uncertainty_draw")
        self.processes = ["pandemic_scales", "pandemic_decay"] * settings.pandemic
        if settings.pandemic:
            self.ages = pandemic.ages_of(data)[self.initial :]
            self.scaled = int((self.ages >= 0).sum())

    def _system(self, draw: Draw) -> System:
        impact = impact_of(draw["covariance"], self.settings.leading)
        return self.design.system(draw["coefficients"], impact)

    def form(self, draw: Draw) -> Form:
        system, y = self._system(draw), self.gaps.completed(draw)
        if self.uncertainty is not None:
            y = with_path(y, self.uncertainty[int(draw["uncertainty_draw"])])
        return Form(system, y, innovations_of(system, y), np.ones(len(self.shocks)))

    def forms(self, draws: Sequence[Draw]) -> Form:
        if self.uncertainty is not None or self.gaps.reads:  # each draw has data of its own
            return super().forms(draws)
        system, history = self._system(stack_of(draws, self.reads)), (len(draws), *self.y.shape)
        variances = np.ones(system.impact.shape[:2])
        return Form(
            system, np.broadcast_to(self.y, history), innovations_of(system, self.y), variances
        )

    def _scales_at(self, ages: Array, draws: Draw) -> Array:
        return pandemic.scales_at(ages, *map(draws.__getitem__, self.processes))

    def scales(self, draws: Draw) -> Array:
        return self._scales_at(self.ages, draws) if self.processes else super().scales(draws)

    def future(self, rng: Generator, draws: Draw, horizon: int) -> Future:
        sizes = super().future(rng, draws, horizon).sizes
        if self.settings.pandemic:
            sizes *= self._scales_at(self.ages[-1] + 1 + np.arange(horizon), draws)[..., None]
        return Future(sizes)

    def drift(self, system: System, draws: Draw, exogenous: Array) -> Array:
        return self.design.system(draws["coefficients"], system.impact, exogenous).drift

    def moved(self) -> Array:
        return np.roll(super().moved(), -self.settings.leading, axis=(0, 1))
