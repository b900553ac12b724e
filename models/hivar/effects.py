"""What the named shocks do: responses, variance shares, decompositions, and a predictive check."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.kernels.hivar.structures import State
from macrovol.kernels.hivar.sweep import draw_means
from macrovol.models.effects import Effects
from macrovol.models.hivar import states
from macrovol.models.hivar.adapter import HivarAdapter
from macrovol.models.hivar.design import Design
from macrovol.models.hivar.dynamics import Dynamics
from macrovol.models.hivar.episodes import Episodes
from macrovol.models.hivar.outputs import declare_coords, declare_outputs
from macrovol.models.hivar.settings import DATA, NO_SHOCKS, RESIDUAL, UNNAMED, HivarSettings
from macrovol.models.protocol import Array, Draw, Output, values_of
from macrovol.models.structural.dynamics import is_bounded, largest_roots
from macrovol.models.units import Units

MOST_PAIRED = 400  # sector series, evenly spread, whose correlations with each other are checked
SHARES = ("aggregate", "source")
OUTPUTS = {
    "responses": Output(("horizon", "aggregate", "shock"), "to a shock of size 1"),
    "variance_shares": Output(SHARES, "of forecast errors, averaged over share_horizons"),
    "decomposition": Output(
        ("time", "aggregate", "part"),
        "the parts of the data",
        "moments",
        unless="decomposition_explodes",
    ),
    "decomposition_explodes": Output((), "1 if the decomposition's moments leave this draw out"),
    "aggregate_root": Output((), "the largest root of the aggregates' VAR, in modulus"),
}
GAUSSIAN_OUTPUTS = {
    "realized_variance_shares": Output(SHARES, "with each shock at its mean square in the sample")
}
EPISODE_OUTPUTS = {
    "counterfactuals": Output(
        ("episode", "aggregate", "term"),
        "the change in the level from peak to trough, and its parts",
    )
}
SECTOR_OUTPUTS = {
    "sector_responses": Output(
        ("horizon", "sector_series", "shock"), "the response to a shock of size 1", "moments"
    ),
    "explosive_sectors": Output((), "the number of sectors with a root outside the unit circle"),
    "predicted_correlations": Output(("sector_series", "aggregate"), "in simulated data"),
    "predicted_pair_correlations": Output(
        ("paired_series", "other_series"), "the correlation in simulated data", "moments"
    ),
}


class HivarEffects(Effects):
    """Results are in the series' own units."""

    def __init__(self, settings: HivarSettings, data: xr.Dataset) -> None:
        self.settings = settings
        self.design = design = Design(settings, data)
        self.panel = design.panel(values_of(data, "y"))
        self.units, self.adapter = Units(data), HivarAdapter(settings, data)
        self.aggregate_units = Units(self.adapter.data)
        self.episodes = Episodes(settings, data.isel(series=design.aggregates), design.initial)
        self.notes = self.episodes.notes
        self.sector_series = np.setdiff1d(design.others, design.instruments)
        spaced = np.linspace(0, len(self.sector_series), MOST_PAIRED, endpoint=False).astype(int)
        self.paired = self.sector_series[np.unique(spaced)] if design.sectors else spaced[:0]

        derived = ("common_variance", "aggregate_impacts", "sector_coefficients")
        self.reads = [name for name in declare_outputs(design) if name not in derived]
        self.outputs = dict(OUTPUTS)
        self.outputs |= GAUSSIAN_OUTPUTS if settings.shocks == "gaussian" else {}
        self.outputs |= EPISODE_OUTPUTS if self.episodes.labels else {}
        self.outputs |= SECTOR_OUTPUTS if design.sectors else {}
        sources = [*settings.named, UNNAMED, RESIDUAL]
        self.coords = declare_coords(design, data) | {
            "horizon": np.arange(settings.horizon + 1),
            "source": sources,
            "part": [NO_SHOCKS, *sources],
            "term": [DATA, NO_SHOCKS, *sources],
            "episode": self.episodes.labels,
            "sector_series": design.names(self.sector_series),
            "paired_series": design.names(self.paired),
            "other_series": design.names(self.paired),
        }
        self.draw_seconds = 2e-3 + 5e-5 * len(design.series)

    def compute(self, rng: Generator, draws: Sequence[Draw], number: int) -> Mapping[str, Array]:
        state, form = self.completed(rng, draw := draws[number]), self.adapter.form(draw)
        dynamics, own = Dynamics(self.design, form, state), self.design.aggregates
        responses = self.units.original(dynamics.responses())
        shares, realized = dynamics.variance_shares()
        episodes = [dynamics.episode(span) for span in self.episodes.spans]
        parts = dynamics.decomposition()
        values = {
            "responses": responses[:, own],
            "sector_responses": responses[:, self.sector_series],
            "variance_shares": shares,
            "realized_variance_shares": realized,
            "decomposition": self.aggregate_units.parts(parts),
            "decomposition_explodes": np.array(not is_bounded(parts, form.history)),
            "counterfactuals": self.episodes.decompose(episodes),
            "aggregate_root": largest_roots(form.system.slopes),
            "explosive_sectors": np.array(dynamics.explosive_sectors()),
            **self._predicted(rng, state),
        }
        return {name: values[name] for name in self.outputs}

    def completed(self, rng: Generator, draw: Mapping[str, Array]) -> State:
        """The sectors' lag coefficients are too many to store, so draw them given the rest."""
        state = states.empty(self.design)
        states.assign(self.design, state, draw)
        draw_means(rng, self.panel, state.impacts.copy(), np.zeros_like(state.impacts), state)
        states.assign(self.design, state, draw)
        return state

    def _predicted(self, rng: Generator, state: State) -> dict[str, Array]:
        """Correlations in a new sample, with new shocks, from the data's own initial lags."""
        fresh = state._replace(shocks=rng.standard_normal(state.shocks.shape))
        y = states.simulate(rng, self.panel, fresh)[self.design.initial :]
        y = y - y.mean(axis=0)
        y /= np.linalg.norm(y, axis=0)
        paired = y[:, self.paired]
        return {
            "predicted_correlations": y[:, self.sector_series].T @ y[:, self.design.aggregates],
            "predicted_pair_correlations": paired.T @ paired,
        }
