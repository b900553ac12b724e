"""Summaries of lazy draws that hold only a bounded part of them in memory."""

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray

from macrovol.storage.errors import StoreError

SAMPLE = ("chain", "draw")
QUANTILES = (0.05, 0.16, 0.5, 0.84, 0.95)
# Exact quantiles need all of an element's draws at once. A block holds them for many elements,
# and is filled piece by piece. Both sizes count values.
BLOCK = 3 * 2**23
PIECE = 2**20
# Each thread that decodes a large chunk keeps some 25 MB, so a large summary uses few of them.
FEW_READERS = {"async.concurrency": 2}

Region = dict[Hashable, slice]


def regions(sizes: Mapping[Any, int], most: int) -> Iterator[Region]:
    """Cover an array in storage order with boxes of at most `most` values (at least one)."""
    steps = {}
    for dim, size in reversed(list(sizes.items())):
        steps[dim] = max(1, min(size, most))
        most //= size
    for corner in itertools.product(*(range(0, size, steps[dim]) for dim, size in sizes.items())):
        yield {dim: slice(at, at + steps[dim]) for dim, at in zip(sizes, corner, strict=True)}


def _with_sample(draws: xr.DataArray) -> xr.DataArray:
    if "draw" not in draws.dims:
        raise StoreError(
            f"{draws.name} has no draws to summarise here. Select its values as they are."
        )
    return draws


def _template(draws: xr.DataArray) -> xr.DataArray:
    """Zeros with the labels of one draw."""
    sizes = {dim: size for dim, size in draws.sizes.items() if dim not in SAMPLE}
    coords = {name: each.variable for name, each in draws.coords.items() if name not in SAMPLE}
    return xr.DataArray(np.zeros(tuple(sizes.values())), coords, tuple(sizes))


def _sorted_block(draws: xr.Variable) -> NDArray[Any]:
    """(element, sample), with each row in order."""
    sample = {dim: size for dim, size in draws.sizes.items() if dim in SAMPLE}
    count = math.prod(sample.values())
    block, filled = np.empty((draws.size // count, count), draws.dtype), 0
    for region in regions(sample, PIECE // len(block)):
        piece = draws.isel(region).values.reshape(-1, len(block))
        block[:, filled : filled + len(piece)] = piece.T
        filled += len(piece)
    block.sort(axis=1)
    return block


def _statistics(block: NDArray[Any], quantiles: Sequence[float]) -> NDArray[Any]:
    count = block.shape[1]
    position = np.asarray(quantiles, float) * (count - 1)
    low, high = np.floor(position).astype(int), np.ceil(position).astype(int)
    result = np.empty((2 + len(quantiles), len(block)))
    for region in regions({"element": len(block)}, PIECE // count):
        rows = block[region["element"]].astype(float)
        between = rows[:, low] + (position - low) * (rows[:, high] - rows[:, low])
        between[np.isnan(rows[:, -1])] = np.nan  # NaN sorts last, and spoils the whole row
        spread = rows.std(axis=1, ddof=1) if count > 1 else np.full(len(rows), np.nan)
        result[:, region["element"]] = [rows.mean(axis=1), spread, *between.T]
    return result


def summarize(draws: xr.DataArray, quantiles: Sequence[float] = QUANTILES) -> xr.Dataset:
    """`mean`, `sd` and `q5`, `q50`, ... over chains and draws, interpolated as NumPy does."""
    quantiles = list(dict.fromkeys(np.atleast_1d(quantiles).tolist()))
    for quantile in quantiles:
        if not (isinstance(quantile, int | float) and 0 <= quantile <= 1):
            raise StoreError(f"A quantile is a number from 0 to 1, such as 0.05, not {quantile}.")
    template = _template(_with_sample(draws))
    names = ["mean", "sd", *(f"q{100 * quantile:.10g}" for quantile in quantiles)]
    result = np.empty((len(names), *template.shape))
    with zarr.config.set(FEW_READERS if draws.size > BLOCK else {}):
        for region in regions(template.sizes, BLOCK * template.size // draws.size):
            target = result[(slice(None), *region.values())]
            values = _statistics(_sorted_block(draws.variable.isel(region)), quantiles)
            target[...] = values.reshape(target.shape)
    columns = {name: template.copy(data=row) for name, row in zip(names, result, strict=True)}
    return xr.Dataset(columns, attrs=draws.attrs | {"variable": draws.name})


def probability(
    draws: xr.DataArray, lower: xr.DataArray | float | None, upper: xr.DataArray | float | None
) -> xr.DataArray:
    """The share of draws strictly between two bounds, compared draw by draw."""
    if lower is None and upper is None:
        raise StoreError("A probability needs a bound. Give above, below or both.")
    limits = [-math.inf if lower is None else lower, math.inf if upper is None else upper]
    total = _template(_with_sample(draws))
    for limit in limits:
        for dim in limit.dims if isinstance(limit, xr.DataArray) else ():
            if dim not in draws.dims or not draws[dim].variable.equals(limit[dim].variable):  # type: ignore[index]
                raise StoreError(f"The bound has several labels of {dim}. Give it one.")
    sample = {dim: size for dim, size in draws.sizes.items() if dim in SAMPLE}
    for region in regions(sample, PIECE // total.size):
        values, low, high = (
            each.variable.isel(region, missing_dims="ignore").compute()
            if isinstance(each, xr.DataArray)
            else xr.Variable((), each)
            for each in (draws, *limits)
        )
        inside = ((values > low) & (values < high)).where(
            values.notnull() & low.notnull() & high.notnull()
        )
        total += inside.sum(list(sample), skipna=False, dtype=float)
    share = total / math.prod(sample.values())
    return share.rename("probability").assign_attrs(draws.attrs | {"variable": draws.name})
