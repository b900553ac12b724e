"""What the named shocks do: responses, variance shares, decompositions, and a predictive check."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.kernels.hivar.regressors import propagate
from macrovol.kernels.hivar.structures import State
from macrovol.kernels.hivar.sweep import draw_means, residuals_of
from macrovol.models.bvar.responses import impulse_responses, variance_shares
from macrovol.models.effects import Effects
from macrovol.models.hivar import states
from macrovol.models.hivar.design import Design
from macrovol.models.hivar.episodes import Episodes
from macrovol.models.hivar.outputs import coordinates, declare_outputs
from macrovol.models.hivar.settings import DATA, NO_SHOCKS, RESIDUAL, UNNAMED, HivarSettings
from macrovol.models.protocol import Array, Output, values_of
from macrovol.models.units import Units

MOST_PAIRED = 400  # sector series, evenly spread, whose correlations with each other are checked
SHARES = ("aggregate", "source")
OUTPUTS = {
    "responses": Output(("horizon", "aggregate", "shock"), "to a shock of size 1"),
    "variance_shares": Output(SHARES, "of forecast errors, averaged over share_horizons"),
    "contributions": Output(("time", "aggregate", "part"), "the parts of the data", "moments"),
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


def largest_roots(slopes: Array) -> Array:
    """Of VARs whose slopes (..., K, K lags) run lag by lag."""
    size, order = slopes.shape[-2:]
    companion = np.tile(np.eye(order, k=-size), (*slopes.shape[:-2], 1, 1))
    companion[..., :size, :] = slopes
    return np.asarray(abs(np.linalg.eigvals(companion)).max(axis=-1))


class HivarEffects(Effects):
    """Results are in the series' own units."""

    def __init__(self, settings: HivarSettings, data: xr.Dataset) -> None:
        self.settings = settings
        self.design = design = Design(settings, data)
        self.panel = design.panel(values_of(data, "y"))
        self.units = Units(data)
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
        self.coords = coordinates(design, data) | {
            "horizon": np.arange(settings.horizon + 1),
            "source": sources,
            "part": [NO_SHOCKS, *sources],
            "term": [DATA, NO_SHOCKS, *sources],
            "episode": self.episodes.labels,
            "sector_series": design.names(self.sector_series),
            "paired_series": design.names(self.paired),
            "other_series": design.names(self.paired),
        }
        self.sweep_seconds = 2e-3 + 5e-5 * len(design.series)

    def compute(self, rng: Generator, draw: Mapping[str, Array]) -> Mapping[str, Array]:
        design, named, state = self.design, len(self.settings.named), self.completed(rng, draw)
        scale, center = self.units.scale[:, None], self.units.center[design.aggregates]
        own = design.aggregates

        impulse = np.zeros((self.settings.horizon + 1, len(design.series), named))
        impulse[0] = state.impacts[:named].T
        responses = self._propagated(state, impulse) * scale
        innovations = self._innovations(state)
        shocked = self._aggregate_paths(state, innovations)
        unshocked = self.panel.values[own, design.initial :].T - shocked.sum(axis=2)
        contributions = np.dstack([unshocked, shocked]) * scale[own]
        contributions[:, :, 0] += center
        shares, realized = self._variance_shares(state)
        values = {
            "responses": responses[:, own],
            "sector_responses": responses[:, self.sector_series],
            "variance_shares": shares,
            "realized_variance_shares": realized,
            "contributions": contributions,
            "aggregate_root": largest_roots(draw["aggregate_coefficients"][:, 1:]),
            "counterfactuals": self.episodes.decompose(
                [self._aggregate_paths(state, innovations[span]) for span in self.episodes.spans]
            ),
        }
        if design.sectors:
            values |= self._predicted(rng, state) | {"explosive_sectors": self._explosive(state)}
        return {name: values[name] for name in self.outputs}

    def completed(self, rng: Generator, draw: Mapping[str, Array]) -> State:
        """The sectors' lag coefficients are too many to store, so draw them given the rest."""
        state = states.empty(self.design)
        states.assign(self.design, state, draw)
        draw_means(rng, self.panel, state.impacts.copy(), np.zeros_like(state.impacts), state)
        states.assign(self.design, state, draw)
        return state

    def _propagated(self, state: State, innovations: Array) -> Array:
        """The paths (time, series, case) that innovations cause, from rest."""
        first = self.design.initial
        paths = np.pad(innovations, ((first, 0), (0, 1), (0, 0)))
        for blocks in self.design.blocks:
            propagate(blocks, state.coefficients, paths, first)
        return paths[first:, :-1]

    def _aggregate_paths(self, state: State, innovations: Array) -> Array:
        """As `_propagated`, for the aggregates alone."""
        block, first = self.design.blocks[0], self.design.initial
        size, coefficients = block.members.size, state.coefficients[self.design.aggregates]
        sources = np.append(size, np.tile(np.arange(size), self.settings.lags))
        alone = block._replace(members=np.arange(size)[None], sources=sources[None])
        paths = np.pad(innovations, ((first, 0), (0, 1), (0, 0)))
        propagate(alone, coefficients, paths, first)
        return paths[first:, :-1]

    def _by_source(self, values: Array) -> Array:
        """From a last axis of all shocks and then residuals, to one of sources."""
        named, count = len(self.settings.named), self.settings.count
        pooled = [values[..., named:count].sum(axis=-1), values[..., count:].sum(axis=-1)]
        return np.concatenate([values[..., :named], np.stack(pooled, axis=-1)], axis=-1)

    def _innovations(self, state: State) -> Array:
        """The aggregates' forecast errors, as (time, aggregate, source)."""
        own = self.design.aggregates
        common = state.shocks.T[:, None] * state.impacts[:, own].T
        return self._by_source(np.dstack([common, residuals_of(self.panel, state)[own].T]))

    def _variance_shares(self, state: State) -> tuple[Array, Array]:
        """At unit variances, and at the shocks' mean squares."""
        own, (first, last) = self.design.aggregates, self.settings.share_horizons
        slopes = state.coefficients[own, 1 : 1 + len(own) * self.settings.lags].T
        noise = np.linalg.cholesky(state.covariance[own, : len(own)])
        responses = impulse_responses(slopes, np.hstack([state.impacts[:, own].T, noise]), last - 1)
        sizes = np.sqrt(np.append((state.shocks**2).mean(axis=1), np.ones(len(own))))
        unit, realized = (
            self._by_source(variance_shares(responses * size)[first - 1 :].mean(axis=0))
            for size in (1, sizes)
        )
        return unit, realized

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

    def _explosive(self, state: State) -> Array:
        lags, count = self.settings.sector_lags, 0
        for blocks in self.design.blocks[
            1 : len(self.design.blocks) - len(self.design.instruments)
        ]:
            if lags:
                size, width = blocks.members.shape[1], len(blocks.lags)
                own = state.coefficients[blocks.members, width - size * lags : width]
                by_lag = own.reshape(-1, size, size, lags).swapaxes(2, 3).reshape(own.shape)
                count += np.count_nonzero(largest_roots(by_lag) > 1)
        return np.array(count)
