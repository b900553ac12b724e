"""A run's arrays of draws: their shapes, their chunks and the files that declare them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import MemoryStore

from macrovol.storage import chunks
from macrovol.storage.chunks import COMPRESSORS
from macrovol.storage.errors import NewerFormat
from macrovol.storage.files import Folder

FORMAT_VERSION = 1
METADATA = "zarr.json"

# The sweep at which each draw was kept. A chain writes it last, so it marks the finished draws.
MARKER = "sample_stats/sweep"

MOST_CHUNK_DRAWS = 250
BUFFER_BYTES = 32 * 2**20  # of all variables, while a chain fills one chunk
CHUNK_BYTES = 4 * 2**20


def require_known_format(header: Mapping[str, Any], url: str) -> None:
    if (version := header.get("format_version", FORMAT_VERSION)) > FORMAT_VERSION:
        raise NewerFormat(
            f"{url} has format {version}, and this macrovol reads up to {FORMAT_VERSION}. "
            "Upgrade macrovol."
        )


@dataclass(frozen=True)
class Variable:
    """An array of draws. `dims` and `shape` are those of one draw."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    meaning: str
    dtype: str = "float32"

    def chunk_shape(self, chunk_draws: int) -> tuple[int, ...]:
        """One chain, a range of draws, and as much of the first further dimension as fits."""
        if not self.shape:
            return (1, chunk_draws)
        row_bytes = chunk_draws * math.prod(self.shape[1:]) * np.dtype(self.dtype).itemsize
        rows = min(self.shape[0], max(1, CHUNK_BYTES // row_bytes))
        return (1, chunk_draws, rows, *self.shape[1:])


def draws_per_chunk(variables: Mapping[str, Variable]) -> int:
    draw_bytes = sum(4 * math.prod(variable.shape) for variable in variables.values())
    return min(MOST_CHUNK_DRAWS, max(1, BUFFER_BYTES // draw_bytes))


@dataclass(frozen=True)
class StoredArray:
    """An array as its metadata describes it."""

    path: str
    shape: list[int]
    chunk_shape: list[int]
    dtype: str

    @classmethod
    def of(cls, path: str, metadata: Mapping[str, Any]) -> "StoredArray":
        chunk_shape = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        return cls(path, metadata["shape"], chunk_shape, metadata["data_type"])

    def slabs(self, chain: int, index: int) -> Iterator[tuple[str, slice]]:
        """The files of a chain's `index`-th range of draws, each with its further rows."""
        if len(self.shape) == 2:
            yield f"{self.path}/c/{chain}/{index}", slice(None)
            return
        rows, zeros = self.chunk_shape[2], "/0" * (len(self.shape) - 3)
        for slab in range(math.ceil(self.shape[2] / rows)):
            key = f"{self.path}/c/{chain}/{index}/{slab}{zeros}"
            yield key, slice(slab * rows, (slab + 1) * rows)

    def damage(self, folder: Folder, draws: list[int] | None) -> Iterator[str]:
        """The files that are lost, given each chain's draws. Any other array has one file."""
        if draws is None:
            if not chunks.is_intact(folder.read(key := f"{self.path}/c{'/0' * len(self.shape)}")):
                yield key
            return
        for chain, count in enumerate(draws):
            for first in range(0, count, self.chunk_shape[1]):
                yield from self.lost(folder, chain, first, count)

    def lost(self, folder: Folder, chain: int, first: int, end: int) -> Iterator[str]:
        """The files of the chunk from draw `first` that lack any of its draws before `end`."""
        size = self.chunk_shape[1]
        for key, _ in self.slabs(chain, first // size):
            if not chunks.holds_draws(folder.read(key), size, min(size, end - first)):
                yield key


def date_encoding(variable: xr.Variable) -> dict[str, Any]:
    """Nanoseconds span 292 years either way, so every date is within reach of 1970. It need not be
    of the sample's first date, from which xarray would count."""
    dated = variable.dtype.kind == "M"
    return {"units": "days since 1970-01-01", "dtype": "int64"} if dated else {}


def group_files(
    name: str,
    dataset: xr.Dataset,
    draws: Mapping[str, Variable] | None = None,
    chunk_draws: int = 0,
) -> dict[str, bytes]:
    """The files of a group that holds a dataset, and empty arrays of draws on its coordinates.

    They are in the order to write them in: chunks, then arrays' metadata, then the group's.
    """
    files: dict[str, Any] = {}
    memory = MemoryStore(files)
    dataset = dataset.drop_encoding()
    for key, variable in dataset.variables.items():
        if variable.dtype.kind in "UT" or (variable.dtype.kind == "O" and variable.size):
            dataset = dataset.assign({key: (variable.dims, _text(variable), variable.attrs)})
    encoding = {
        key: {"compressors": COMPRESSORS, "chunks": variable.shape} | date_encoding(variable)
        for key, variable in dataset.variables.items()
    }
    dataset.to_zarr(
        memory,
        group=name,
        zarr_format=3,
        consolidated=False,
        encoding=encoding,
        write_empty_chunks=True,
    )
    for key, array in (draws or {}).items():
        zarr.create_array(
            memory,
            name=f"{name}/{key}",
            shape=(dataset.sizes["chain"], dataset.sizes["draw"], *array.shape),
            chunks=array.chunk_shape(chunk_draws),
            dtype=array.dtype,
            fill_value=np.nan,
            compressors=COMPRESSORS,
            dimension_names=("chain", "draw", *array.dims),
            attributes={"long_name": array.meaning},
        )
    del files[METADATA]
    order = sorted(files, key=lambda key: (key.endswith(METADATA), -key.count("/")))
    return {key: files[key].to_bytes() for key in order}


def _text(variable: xr.Variable) -> np.ndarray:
    """Variable-length strings: Zarr 3 has no stable fixed-width type."""
    return np.asarray(variable.values, dtype=object)
