"""How well chains mix, element by element: R-hat and effective sample sizes."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import xarray as xr
from scipy.special import ndtri

from macrovol.kernels.diagnostics.ranks import diagnose_rows
from macrovol.models.protocol import Array

STATISTICS = ["rhat", "ess_bulk", "ess_tail", "inefficiency"]
FEWEST_DRAWS = 8
SUSPECTS = 2
HIGHEST_RHAT = 1e6  # that of chains that never move, which JSON must be able to hold
SLAB_BYTES = 64 * 2**20
BLOCK = 32  # elements that are sorted together, in the processor's cache


def _slabs(draws: xr.DataArray) -> Iterator[Array]:
    """(chain, draw, element) pieces that fit in memory, in the elements' order."""
    if draws.ndim == 2:
        yield draws.values[..., None]
        return
    rows = max(1, SLAB_BYTES * draws.shape[2] // draws.nbytes)
    for row in range(0, draws.shape[2], rows):
        yield draws[:, :, row : row + rows].values.reshape(*draws.shape[:2], -1)


@lru_cache(2)
def _normal_scores(size: int) -> Array:
    """Of the ranks 1, 1½, 2, …, with Blom's offset."""
    return np.asarray(ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4)))


def _halves(draws: Array) -> Array:
    """Twice as many chains. An odd chain loses its middle draw."""
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _of_block(draws: Array) -> Array:
    halves = _halves(draws)
    rows = np.array(halves.T, float, order="C").reshape(draws.shape[2], -1)
    order, found = rows.argsort().astype(np.int64, copy=False), np.empty((len(rows), 3))
    diagnose_rows(rows, order, len(halves), _normal_scores(rows.shape[1]), found)
    return found


def statistics_of(draws: Array) -> Array:
    """R-hat, bulk ESS and tail ESS (3, element) of (chain, draw, element). NaN where constant.

    One chain has only its halves to compare, and they count as two chains for R-hat.
    """
    found = np.full((draws.shape[2], 3), np.nan)
    if draws.shape[1] >= FEWEST_DRAWS:
        varying = np.flatnonzero(draws.max(axis=(0, 1)) > draws.min(axis=(0, 1)))
        for first in range(0, varying.size, BLOCK):
            block = draws.take(chosen := varying[first : first + BLOCK], axis=2)
            found[chosen] = _of_block(block)
            if len(block) == 1:
                found[chosen, 0] = _of_block(_halves(block))[:, 0]
    found[:, 0] = np.minimum(found[:, 0], HIGHEST_RHAT)
    return found.T


def screened_rhat(draws: Array) -> float:
    """The highest R-hat of (chain, draw, element), looked for only where the means of the chains'
    halves differ most, which suits thousands of short fits. NaN if there is nothing to check."""
    half = draws.shape[1] // 2
    spread = draws.var(axis=(0, 1), dtype=float)
    varying = np.flatnonzero(spread > 0)
    if 2 * half < FEWEST_DRAWS or not varying.size:
        return np.nan
    means = draws[:, : 2 * half].reshape(-1, half, draws.shape[2]).mean(axis=1, dtype=float)
    suspects = varying[np.argsort(means.var(axis=0)[varying] / spread[varying])[-SUSPECTS:]]
    return float(statistics_of(draws[..., suspects])[0].max())


def diagnose(draws: xr.DataArray, thin: int) -> xr.DataArray:
    """The statistics of each element of (chain, draw, ...); NaN where it is constant.

    The inefficiency factor is per sweep: sweeps after warm-up over bulk ESS.
    """
    rhat, bulk, tail = np.hstack([statistics_of(slab) for slab in _slabs(draws)])
    inefficiency, dims = math.prod(draws.shape[:2]) * thin / bulk, draws.dims[2:]
    return xr.DataArray(
        np.reshape([rhat, bulk, tail, inefficiency], (-1, *draws.shape[2:])),
        {"statistic": STATISTICS, **{dim: draws[dim].values for dim in dims}},
        ("statistic", *dims),
    )
