"""From a labelled panel to blocks of equations, with the priors on their lags."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.linalg import orth

from macrovol.kernels.hivar.regressors import decompose, regressors_of
from macrovol.kernels.hivar.structures import Blocks, Panel
from macrovol.models.checks import complete_values, require_noise
from macrovol.models.hivar.settings import (
    AGGREGATE,
    INSTRUMENT,
    SCALE_LAGS,
    HivarSettings,
    groups_of,
)
from macrovol.models.protocol import Array, ModelError, labels_of
from macrovol.models.scaling import Scaling
from macrovol.models.var import residual_variances

INTERCEPT_SD = 10.0
LARGEST_BLOCK = 40


class Design:
    """Series keep the panel's order. `aggregates`, `sectors` and `instruments` hold positions."""

    def __init__(self, settings: HivarSettings, data: xr.Dataset) -> None:
        self.settings = settings
        self.series = labels_of(data, "series")
        groups = groups_of(data)
        self.aggregates = np.array(groups.pop(AGGREGATE, []), dtype=np.int64)
        self.instruments = np.array(groups.pop(INSTRUMENT, []), dtype=np.int64)
        self.sectors = groups
        self.others = np.setdiff1d(np.arange(len(self.series)), self.aggregates)
        self.initial = max(settings.lags, settings.sector_lags, settings.feedback_lags)
        self.periods = data.sizes["time"] - self.initial

        self._check(data)
        y = complete_values(data)
        self.scales = np.ones(len(self.series))
        if settings.priors != "fixed":
            require_noise(data, SCALE_LAGS)
            self.scales = np.sqrt(residual_variances(y, SCALE_LAGS))
        by_size: dict[int, list[list[int]]] = defaultdict(list)
        for members in self.sectors.values():
            by_size[len(members)].append(members)
        self.sector_blocks = [self._sector_blocks(np.array(by_size[k])) for k in sorted(by_size)]
        self.blocks = (
            self._aggregate_block(settings.own_lags(data.isel(series=self.aggregates))),
            *self.sector_blocks,
            *map(self._instrument_block, self.instruments),
        )
        self.widest = max(blocks.members.shape[1] for blocks in self.blocks)
        self.sources = self._sources()
        self.shared = 1 + len(self.aggregates) * min(settings.lags, settings.feedback_lags)

    def names(self, places: Sequence[int] | Array) -> list[str]:
        return [self.series[place] for place in places]

    def rescaled_covariance(self, covariance: Array, scaling: Scaling) -> Array:
        """Ω, laid out as in a state."""
        result = scaling.rows(covariance)
        for members in (blocks.members for blocks in self.blocks):
            result[members, : members.shape[1]] *= scaling.scale[members][:, None]
        return result

    def _sources(self) -> Array:
        """(n, p): the series that each equation's regressors are lags of; n for the constant.

        A shorter equation's row is filled with its own place.
        """
        width = max(len(blocks.lags) for blocks in self.blocks)
        sources = np.arange(len(self.series))[:, None].repeat(width, axis=1)
        for blocks in self.blocks:
            sources[blocks.members, : len(blocks.lags)] = blocks.sources[:, None]
        return sources

    def panel(self, y: Array) -> Panel:
        values = np.ones((len(self.series) + 1, len(y)))
        values[:-1] = y.T
        sources, lags = self._lagged_aggregates(self.settings.feedback_lags)
        feedback = self.blocks[0]._replace(sources=sources[None], lags=lags)
        common = regressors_of(feedback, values, self.periods)[0]
        orthonormal = self.settings.shocks == "orthonormal"
        return Panel(
            values=values,
            blocks=self.blocks,
            spectra=tuple(decompose(blocks, values, self.periods) for blocks in self.blocks),
            shared=common[: self.shared],
            excluded=np.array(orth(common.T).T, order="C") if orthonormal else common[:0],
            instruments=self.instruments,
        )

    def _lagged_aggregates(self, lags: int) -> tuple[Array, Array]:
        """The sources and lags of the constant, then every aggregate's first lag, and so on."""
        return (
            np.append(len(self.series), np.tile(self.aggregates, lags)),
            np.append(0, np.repeat(np.arange(1, lags + 1), len(self.aggregates))),
        )

    def _aggregate_block(self, own_lags: Array) -> Blocks:
        """Minnesota: lag l of series j has the variance lag_variance σᵢ² / (l σⱼ)² in row i."""
        sources, lags = self._lagged_aggregates(self.settings.lags)
        slope_sd = np.sqrt(self.settings.lag_variance) / (lags[1:] * self.scales[sources[1:]])
        mean = own_lags[:, None] * np.eye(len(self.aggregates), len(lags), 1)
        sds = self.scales[self.aggregates], np.append(INTERCEPT_SD, slope_sd)
        return Blocks(self.aggregates[None], sources[None], lags, mean, *sds)

    def _sector_blocks(self, members: Array) -> Blocks:
        """A sector's own lags come last, member by member."""
        (count, size), own = members.shape, self.settings.sector_lags
        sources, lags = self._lagged_aggregates(self.settings.feedback_lags)
        sources = np.hstack([np.tile(sources, (count, 1)), np.repeat(members, own, axis=1)])
        lags = np.append(lags, np.tile(np.arange(1, own + 1), size))
        sd = np.where(lags > 0, self.settings.sector_lag_sd, INTERCEPT_SD)
        return Blocks(members, sources, lags, np.zeros((size, len(lags))), np.ones(size), sd)

    def _instrument_block(self, place: int) -> Blocks:
        sources, lags = self._lagged_aggregates(0)
        sds = self.scales[[place]], np.array([INTERCEPT_SD])
        return Blocks(np.array([[place]]), sources[None], lags, np.zeros((1, 1)), *sds)

    def _check(self, data: xr.Dataset) -> None:
        if not self.aggregates.size:
            raise ModelError(
                f'hivar needs aggregates. Give those series the group "{AGGREGATE}", and each '
                "other series its sector, in data.groups or in their blocks."
            )
        if "controls" in data:
            raise ModelError("hivar takes no controls. Remove data.controls.")
        for group, members in {AGGREGATE: list(self.aggregates), **self.sectors}.items():
            if len(members) > LARGEST_BLOCK:
                raise ModelError(
                    f'The group "{group}" has {len(members)} series, and each group is a VAR of '
                    f"its own. Divide it into groups of at most {LARGEST_BLOCK}."
                )
        settings, length = self.settings, data.sizes["time"]
        needed = self.initial + settings.count + 2 + len(self.aggregates) * settings.feedback_lags
        if length < (needed := max(needed, 2 * SCALE_LAGS + 2)):
            raise ModelError(
                f"The sample has {length} periods, and these lags and shocks need {needed}. "
                "Lengthen it, or lower model.feedback_lags, model.lags or model.unnamed."
            )
