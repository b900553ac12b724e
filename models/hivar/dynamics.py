"""How shocks travel through one draw of the Hierarchical VAR.

A source is a named shock, all the unnamed ones together, or the residuals w.
"""

import numpy as np

from macrovol.kernels.hivar.structures import Blocks, State
from macrovol.kernels.volatility.autoregression import is_stationary
from macrovol.models.hivar.design import Design
from macrovol.models.protocol import Array
from macrovol.models.structural import dynamics
from macrovol.models.structural.form import Form
from macrovol.models.var import companion


class Dynamics:
    """`form` is the aggregates' VAR, and `state` has the sectors' coefficients too."""

    def __init__(self, design: Design, form: Form, state: State) -> None:
        self.design, self.settings, self.form, self.state = design, design.settings, form, state
        named, count = len(self.settings.named), self.settings.count
        places = np.arange(len(form.variances))
        self.sources = np.eye(named + 2)[np.minimum(places, named) + (places >= count)]
        self.inputs = dynamics.shock_inputs(form.system.impact, form.innovations, self.sources)

    def _own_slopes(self, blocks: Blocks) -> Array:
        """(sectors, lags, size, size). A sector's own lags come last, member by member."""
        (count, size), lags = blocks.members.shape, self.settings.sector_lags
        width = len(blocks.lags)
        own = self.state.coefficients[blocks.members, width - size * lags : width]
        return np.asarray(own.reshape(count, size, size, lags).transpose(0, 3, 1, 2))

    def responses(self) -> Array:
        """Of all series to the named shocks, as (horizon, series, shock).

        Each sector is a VAR of its own, whose inputs are the shock and the aggregates' lags.
        """
        design, system, named = self.design, self.form.system, len(self.settings.named)
        aggregates = dynamics.responses(
            system.slopes, system.impact[:, :named], self.settings.horizon
        )
        paths = np.zeros((len(aggregates), len(design.series), named))
        paths[0], size = self.state.impacts[:named].T, len(design.aggregates)
        for lag in range(1, self.settings.feedback_lags + 1) if design.sectors else ():
            feedback = self.state.coefficients[:, 1 + (lag - 1) * size : 1 + lag * size]
            paths[lag:] += feedback @ aggregates[:-lag]
        for blocks in design.sector_blocks:
            inputs = paths[:, blocks.members].swapaxes(0, 1)
            paths[:, blocks.members] = dynamics.from_rest(
                self._own_slopes(blocks), inputs
            ).swapaxes(0, 1)
        paths[:, design.aggregates] = aggregates
        return paths

    def decomposition(self) -> Array:
        """(time, aggregate, part): the path with no shocks, and then each source's part."""
        return dynamics.decompose(self.form.system, self.form.history, self.inputs)

    def episode(self, span: slice) -> Array:
        """(time, aggregate, source): what the shocks of some periods do, from rest."""
        return dynamics.from_rest(self.form.system.slopes, self.inputs[span])

    def variance_shares(self) -> tuple[Array, Array]:
        """By aggregate and source: at unit variances, and at the shocks' mean squares."""
        system, (first, last) = self.form.system, self.settings.share_horizons
        responses = dynamics.responses(system.slopes, system.impact, last - 1)
        sizes = np.ones(len(self.sources))
        sizes[: self.settings.count] = np.sqrt((self.state.shocks**2).mean(axis=1))
        unit, realized = (
            dynamics.variance_shares(responses * size)[first - 1 :].mean(axis=0) @ self.sources
            for size in (1, sizes)
        )
        return unit, realized

    def explosive_sectors(self) -> int:
        """How many sectors' own lags have a root outside the unit circle."""
        every = self.design.sector_blocks if self.settings.sector_lags else ()
        slopes = (self._own_slopes(blocks).swapaxes(1, 2) for blocks in every)
        stacks = (companion(own.reshape(*own.shape[:2], -1)) for own in slopes)
        return sum(not is_stationary(matrix) for stack in stacks for matrix in stack)
