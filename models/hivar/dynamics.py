"""How innovations travel through one draw of the Hierarchical VAR.

A source is a named shock, all the unnamed ones together, or the residuals w.
"""

import numpy as np

from macrovol.kernels.hivar.regressors import propagate
from macrovol.kernels.hivar.structures import Panel, State
from macrovol.kernels.hivar.sweep import residuals_of
from macrovol.models.hivar.design import Design
from macrovol.models.protocol import Array
from macrovol.models.var import impulse_responses, largest_roots, variance_shares


class Dynamics:
    def __init__(self, design: Design, state: State) -> None:
        self.design, self.settings, self.state = design, design.settings, state
        self.own = own = design.aggregates
        self.slopes = state.coefficients[own, 1 : 1 + len(own) * self.settings.lags]

    def responses(self) -> Array:
        """Of all series to the named shocks, as (horizon, series, shock)."""
        first, named = self.design.initial, len(self.settings.named)
        paths = np.zeros((first + self.settings.horizon + 1, len(self.design.series) + 1, named))
        paths[first, :-1] = self.state.impacts[:named].T
        for blocks in self.design.blocks:
            propagate(blocks, self.state.coefficients, paths, first)
        return paths[first:, :-1]

    def innovations(self, panel: Panel) -> Array:
        """The aggregates' forecast errors, as (time, aggregate, source)."""
        common = self.state.shocks.T[:, None] * self.state.impacts[:, self.own].T
        return self._by_source(np.dstack([common, residuals_of(panel, self.state)[self.own].T]))

    def aggregate_paths(self, innovations: Array) -> Array:
        """What innovations (time, aggregate, source) do to the aggregates, from rest."""
        size, first = len(self.own), self.settings.lags
        sources = np.append(size, np.tile(np.arange(size), first))
        alone = self.design.blocks[0]._replace(members=np.arange(size)[None], sources=sources[None])
        paths = np.pad(innovations, ((first, 0), (0, 1), (0, 0)))
        propagate(alone, self.state.coefficients[self.own], paths, first)
        return paths[first:, :-1]

    def variance_shares(self) -> tuple[Array, Array]:
        """By aggregate and source: at unit variances, and at the shocks' mean squares."""
        state, own, (first, last) = self.state, self.own, self.settings.share_horizons
        noise = np.linalg.cholesky(state.covariance[own, : len(own)])
        impacts = np.hstack([state.impacts[:, own].T, noise])
        responses = impulse_responses(self.slopes.T, impacts, last - 1)
        sizes = np.sqrt(np.append((state.shocks**2).mean(axis=1), np.ones(len(own))))
        unit, realized = (
            self._by_source(variance_shares(responses * size)[first - 1 :].mean(axis=0))
            for size in (1, sizes)
        )
        return unit, realized

    def explosive_sectors(self) -> int:
        """How many sectors' own lags have a root outside the unit circle."""
        lags, count = self.settings.sector_lags, 0
        for blocks in self.design.sector_blocks if lags else ():
            size, width = blocks.members.shape[1], len(blocks.lags)
            own = self.state.coefficients[blocks.members, width - size * lags : width]
            by_lag = own.reshape(-1, size, size, lags).swapaxes(2, 3).reshape(own.shape)
            count += int((largest_roots(by_lag) > 1).sum())
        return count

    def _by_source(self, values: Array) -> Array:
        """From a last axis of all shocks and then residuals."""
        named, count = len(self.settings.named), self.settings.count
        pooled = [values[..., named:count].sum(axis=-1), values[..., count:].sum(axis=-1)]
        return np.concatenate([values[..., :named], np.stack(pooled, axis=-1)], axis=-1)
