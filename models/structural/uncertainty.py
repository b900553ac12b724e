"""The effects of uncertainty, as the papers with volatility factors in the mean report them."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from macrovol.models.effects import Effects
from macrovol.models.protocol import Array, Draw, Output, labels_of
from macrovol.models.structural import dynamics
from macrovol.models.structural.factors import FactorAdapter
from macrovol.models.structural.form import Form, stack_of
from macrovol.models.structural.settings import INITIAL, VarModelSettings
from macrovol.models.units import Units
from macrovol.models.var import TRACED

EXPLOSION = 100.0  # times a series' largest value in the sample
OUTPUTS = {
    "responses": Output(TRACED, "the response to a shock of one s.d., in the series' own units"),
    "level_responses": Output(TRACED, "the response, cumulated where a series is differenced"),
    "uncertainty_responses": Output(("horizon", "component", "shock"), "that of log uncertainty"),
    "uncertainty_shocks": Output(("time", "component"), "the shocks to log uncertainty"),
    "decomposition": Output(
        ("time", "series", "part"), "a part of the series, in its own units", kept="moments"
    ),
    "decomposition_explodes": Output((), "1 if another draw stands in for its decomposition"),
    "largest_root": Output((), "of the joint autoregression of the data and log uncertainty"),
    "explodes": Output((), "1 if a path simulated past the end of the sample explodes"),
}


def decompose(form: Form, loadings: Array) -> Array:
    """(T, n, K + 3): the parts of y due to the initial values with the constant, to each factor's
    shocks, to the VAR's shocks, and to the interaction of the two.

    The VAR's shocks take the variances that they would have had with no shock to the factors. The
    interaction is what remains (Carriero, Clark and Marcellino, 2019, section 4).
    """
    system, history, size = form.system, form.history, loadings.shape[2]
    lags, factors = len(system.slopes), np.eye(len(form.variances), size)
    inputs = dynamics.shock_inputs(system.impact, form.innovations, factors)
    linear = dynamics.decompose(system, history, inputs)
    own = np.zeros_like(form.innovations)
    levels = np.einsum("tik,tk->ti", loadings, history[lags:, :size])
    own[:, size:] = form.innovations[:, size:] * np.exp(-levels / 2)
    var = dynamics.simulate(system, history[:lags], own, loadings) - linear[..., 0]
    return np.dstack([linear, var, history[lags:] - linear.sum(axis=2) - var])[:, size:]


class UncertaintyEffects(Effects):
    factors_first = True  # in the order of the random numbers, which stored runs have fixed

    def __init__(self, settings: VarModelSettings, adapter: FactorAdapter) -> None:
        self.adapter, self.horizon, data = adapter, settings.tracing.horizon, adapter.data
        self.units, self.size = Units(data, settings.tracing.growth_rates), len(adapter.factors)
        self.outputs, self.reads = dict(OUTPUTS), adapter.reads
        self.coords = {
            "time": data["time"].values[adapter.initial :],
            "horizon": np.arange(self.horizon + 1),
            "series": labels_of(data, "series"),
            "component": list(adapter.factors),
            "shock": list(adapter.factors),
            "part": [INITIAL, *adapter.factors, "var", "interaction"],
        }
        self.draw_seconds = 2e-3 + 5e-9 * (adapter.initial * data.sizes["series"]) ** 3

    def traced(self, form: Form) -> dict[str, Array]:
        """The outputs that need no random numbers."""
        system, size = form.system, self.size
        impact = system.impact * np.sqrt(form.variances)
        if "variance_shares" not in self.outputs:
            impact = impact[:, :size]
        every = dynamics.responses(system.slopes, impact, self.horizon)
        values = {
            "responses": self.units.original(every[:, size:, :size]),
            "level_responses": self.units.levels(every[:, size:, :size]),
            "uncertainty_responses": every[:, :size, :size],
            "uncertainty_shocks": form.innovations[:, :size],
            "largest_root": dynamics.largest_roots(system.slopes),
        }
        if "variance_shares" in self.outputs:
            values["variance_shares"] = dynamics.variance_shares(every[:, size:])[..., :size]
        return values

    def explodes(self, rng: Generator, form: Form, draw: Draw, periods: int) -> dict[str, Array]:
        """Whether further shocks carry the series far beyond all that they have seen."""
        future = self.adapter.future(rng, stack_of([draw], self.reads), periods)
        assert future.loadings is not None
        innovations, loadings = future.sizes[0], future.loadings[0]
        for block in np.hsplit(innovations, [self.size])[:: 1 if self.factors_first else -1]:
            block *= rng.standard_normal(block.shape)
        ahead = dynamics.simulate(form.system, form.history, innovations, loadings)[:, self.size :]
        bound = EXPLOSION * np.abs(self.adapter.y).max(axis=0)
        return {"explodes": np.array(not (np.abs(ahead) <= bound).all())}

    def _bounded_parts(self, draw: Draw) -> Array | None:
        with np.errstate(over="ignore", invalid="ignore"):
            parts = decompose(self.adapter.form(draw), self.adapter.loadings(draw))
        return parts if dynamics.is_bounded(parts, self.adapter.y) else None

    def decomposition(self, rng: Generator, draws: Sequence[Draw], number: int) -> dict[str, Array]:
        """Only moments are kept, and one explosive draw would swamp them. So a random draw of the
        chain among those within bounds stands in for it, or else NaN."""
        parts = own = self._bounded_parts(draws[number])
        if own is None:
            others = (self._bounded_parts(draws[row]) for row in rng.permutation(len(draws)))
            parts = next((each for each in others if each is not None), None)
        if parts is None:
            parts = np.full(
                [len(self.coords[dim]) for dim in OUTPUTS["decomposition"].dims], np.nan
            )
        return {
            "decomposition": self.units.parts(parts),
            "decomposition_explodes": np.array(own is None),
        }
