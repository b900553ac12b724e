"""The dynamic model as the truth of a Monte Carlo experiment, with a Hierarchical VAR's outputs."""

from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.random import Generator

from macrovol.models.hivar.settings import AGGREGATE
from macrovol.models.multisector.accounts import Accounts
from macrovol.models.multisector.dynamic import Dynamic
from macrovol.models.multisector.results import VARIABLES
from macrovol.models.multisector.settings import AGGREGATE_SHOCKS, NEWS, MultisectorSettings
from macrovol.models.protocol import NOTHING, Array, Model, ModelError, Output, State

BURN_IN = 400  # quarters, after which a persistence of 0.99 has all but 0.03% of its variance
FIRST_QUARTER = "2000-01-01"
DIGITS = 5  # of the panel, so that no id rests on the last bits of a solution
HOUSEHOLD = "household"


class Simulator(Model):
    """A state is the innovations of one sample, each of unit variance. Nothing is estimated."""

    def __init__(self, settings: MultisectorSettings, data: xr.Dataset) -> None:
        if settings.form == "static":
            raise ModelError('The static model has no time to simulate. Choose form = "dynamic".')
        self.settings, self.data = settings, data
        self.model = model = Dynamic(settings, accounts := Accounts.of(settings, data))
        self.observed = (
            model.aggregates,
            *map(model.by_sector, ("price_growth", "consumption", "output")),
        )
        # The series are the aggregates, and then each sector's, with no quantity if C is 0.
        aggregates, count = model.aggregates.names, len(accounts.sectors)
        members = [
            (f"{variable} {sector}", sector, len(aggregates) + k * count + j)
            for j, sector in enumerate(accounts.sectors)
            for k, variable in enumerate(VARIABLES)
            if variable != "quantity" or accounts.household[j] > 0
        ]
        rows = [(name, AGGREGATE, at) for at, name in enumerate(aggregates)] + members
        series, self.groups, self.rows = map(list, zip(*rows, strict=True))
        self.shocks = [name for name in (*AGGREGATE_SHOCKS, NEWS) if self._is_drawn(name)]
        time = pd.date_range(FIRST_QUARTER, periods=settings.periods, freq="QS", unit="ns")
        self.coords = {
            "time": time.to_numpy(),
            "series": series,
            "aggregate": aggregates,
            "shock": self.shocks,
        }
        self.outputs = {
            "shocks": Output(("time", "shock"), "the aggregate innovations, of unit variance"),
            "impacts": Output(("series", "shock"), "the impact of a shock of size 1"),
            "aggregate_impacts": Output(("aggregate", "shock"), "its impact on the aggregates"),
        }
        self.sweep_seconds = 1e-7 * model.x.size**2

    def _is_drawn(self, shock: str) -> bool:
        is_scaled = shock == HOUSEHOLD and shock not in self.settings.sd
        return bool(self.settings.household_share if is_scaled else self.settings.sd_of(shock))

    def _series(self, innovations: Array) -> Array:
        paths = self.model.paths(innovations, *self.observed)
        return np.concatenate(paths, axis=1)[:, self.rows]

    @cached_property
    def _unit_impacts(self) -> Array:
        """(series, u), of innovations of 1 percent."""
        return np.asarray(self._series(np.eye(self.model.u.size)[None])[0])

    @cached_property
    def sds(self) -> Array:
        """Of the innovation to each element of u."""
        model, sds = self.model, np.zeros(self.model.u.size)
        for name, place in model.u.places.items():
            sds[model.place(name) if name == NEWS else place] = self.settings.sd_of(name)
        if HOUSEHOLD not in self.settings.sd:
            gdp, share = self._unit_impacts[0], self.settings.household_share
            own = model.place(HOUSEHOLD)
            sds[own] = np.sqrt(share / (1 - share)) * np.linalg.norm(gdp * sds) / abs(gdp[own])
        return sds

    def draw_prior(self, rng: Generator, given: Mapping[str, Array] = NOTHING) -> State:
        shape = BURN_IN + self.settings.periods, self.model.u.size
        return {"innovations": rng.standard_normal(shape)}

    def start(self, rng: Generator) -> State:
        return self.draw_prior(rng)

    def advance(self, rng: Generator, state: State, warmup: bool) -> Array:
        state.update(self.draw_prior(rng))
        return np.zeros(0)

    def record(self, state: State) -> Mapping[str, Array]:
        places = list(map(self.model.place, self.shocks))
        impacts = (self._unit_impacts * self.sds)[:, places]
        return {
            "shocks": state["innovations"][BURN_IN:, places],
            "impacts": impacts,
            "aggregate_impacts": impacts[: len(self.coords["aggregate"])],
        }

    def simulate(self, rng: Generator, state: State) -> Array:
        """The initial lags are simulated too."""
        return self._series((state["innovations"] * self.sds)[..., None])[BURN_IN:, :, 0]

    def observe(self, y: Array) -> Self:
        return self

    def panel(self) -> xr.Dataset:
        """The accounts with one sample, always the same, which sets a fitted model's priors."""
        rng = np.random.default_rng(0)
        y = self.simulate(rng, self.draw_prior(rng)).round(DIGITS)
        indexes = self.model.accounts.indexes(self.data).round(DIGITS)
        labels = {"series": self.coords["series"], "index": indexes.columns}
        sample = xr.Dataset(
            {
                "y": (("time", "series"), y),
                "group": ("series", np.array(self.groups, dtype=object)),
                "sector_indexes": (("sector", "index"), indexes.to_numpy(copy=True)),
            },
            {"time": self.coords["time"]} | {k: np.array(x, object) for k, x in labels.items()},
        )
        accounts = self.data.drop_dims(["time", "series", "index"])
        return accounts.merge(sample).assign_attrs(self.data.attrs, frequency="quarterly")
