"""The results that every VAR gets, for each of its stored draws, in the series' own units."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.models.effects import Effects
from macrovol.models.names import require_among
from macrovol.models.periods import periods_in
from macrovol.models.protocol import Array, Draw, Output, labels_of, named
from macrovol.models.structural import dynamics
from macrovol.models.structural.form import Adapter, Form, recursive
from macrovol.models.structural.settings import INITIAL, OTHERS, VarModelSettings
from macrovol.models.units import Units
from macrovol.models.var import LARGE_ORDER, TRACED

OUTPUTS = {
    "responses": Output(TRACED, "the response to a shock of one s.d., in the series' own units"),
    "level_responses": Output(TRACED, "the response, cumulated where a series is differenced"),
    "variance_shares": Output(TRACED, "the shock's share in the forecast error variance"),
    "shocks": Output(("time", "shock"), "the shock, in its average s.d. over the sample"),
    "decomposition": Output(
        ("time", "series", "part"),
        "a part of the series, in its own units",
        kept="moments",
        unless="decomposition_explodes",
    ),
    "decomposition_explodes": Output((), "1 if the decomposition's moments leave this draw out"),
    "largest_root": Output((), "of the VAR, in modulus: it is stable below 1"),
}
FACTOR_OUTPUTS = {
    "uncertainty_responses": Output(("horizon", "component", "shock"), "that of log uncertainty")
}


class Structural(Effects):
    def __init__(self, settings: VarModelSettings, data: xr.Dataset) -> None:
        self.adapter: Adapter = named(settings.adapter)(settings, data)
        adapter, tracing = self.adapter, settings.tracing
        series, time = labels_of(adapter.data, "series"), adapter.data["time"][adapter.initial :]
        shocks = list(dict.fromkeys(tracing.shocks or adapter.shocks))
        require_among("shocks", shocks, adapter.shocks, "shocks")
        self.horizon, self.units = tracing.horizon, Units(adapter.data, settings.cumulated(series))
        self.series = np.s_[len(adapter.factors) :]
        self.traced = [adapter.shocks.index(name) for name in shocks]
        self.dates = periods_in("shock_date", tracing.shock_date, time.to_index())
        self.reads = [*adapter.reads, *(() if self.dates is None else adapter.paths)]

        self.groups = np.eye(len(adapter.shocks))[:, self.traced]
        parts = [INITIAL, *shocks]
        if len(shocks) < len(adapter.shocks):
            self.groups = np.column_stack([self.groups, 1 - self.groups.sum(axis=1)])
            parts.append(OTHERS)
        outputs = OUTPUTS | (FACTOR_OUTPUTS if adapter.factors else {})
        # The rest follow from the same draws, and a model that stores responses checks its own.
        self.outputs = {
            name: replace(output, checked=name == "responses" and not settings.stores_responses)
            for name, output in outputs.items()
        }
        self.coords = {
            "horizon": np.arange(self.horizon + 1),
            "time": time.values,
            "series": series,
            "component": list(adapter.factors),
            "shock": shocks,
            "part": parts,
        }
        size = len(adapter.factors) + len(series)
        steps = len(time) * len(parts) + self.horizon * len(adapter.shocks)
        self.draw_seconds = 4e-4 + 2e-10 * steps * size * (50 + adapter.initial * size)
        self.draw_seconds += 3e-9 * min(adapter.initial * size, LARGE_ORDER) ** 3  # the roots

    def _sizes(self, form: Form) -> Array:
        if self.dates is None:
            return np.asarray(np.sqrt(form.variances))
        assert form.variance_path is not None
        return np.asarray(np.sqrt(form.variance_path[self.dates].mean(axis=0)))

    def compute(self, rng: Generator, draws: Sequence[Draw], number: int) -> Mapping[str, Array]:
        form, series, traced = self.adapter.form(draws[number]), self.series, self.traced
        sizes = self._sizes(form)
        if not self.adapter.is_labelled:
            form, sizes = recursive(form, sizes), np.ones(len(sizes))
        system = form.system
        with np.errstate(over="ignore", invalid="ignore"):
            every = dynamics.responses(system.slopes, system.impact * sizes, self.horizon)
            inputs = dynamics.shock_inputs(system.impact, form.innovations, self.groups)
            parts = dynamics.decompose(system, form.history, inputs)[:, series]
            responses = every[:, series][..., traced]
            values = {
                "responses": self.units.original(responses),
                "level_responses": self.units.levels(responses),
                "uncertainty_responses": every[:, : series.start][..., traced],
                "variance_shares": dynamics.variance_shares(every[:, series])[..., traced],
                "shocks": (form.innovations / np.sqrt(form.variances))[:, traced],
                "decomposition": self.units.parts(parts),
                "decomposition_explodes": np.array(
                    not dynamics.is_bounded(parts, form.history[:, series])
                ),
                "largest_root": dynamics.largest_roots(system.slopes),
            }
        return {name: values[name] for name in self.outputs}
