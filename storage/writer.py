"""Writing one run.

Draws are a pure function of the run's id, the chain and the draw's number, and every file is
replaced in one step. So two writers of a run write the same draws, and need no lock. If they want
different numbers of draws, `sizes` brings them to the larger. Until then the slower can leave a
last chunk short; that counts as damage, which its own next pass repairs.
"""

import json
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from macrovol.storage import chunks
from macrovol.storage.errors import DamagedRun
from macrovol.storage.files import Folder
from macrovol.storage.layout import (
    FORMAT_VERSION,
    MARKER,
    METADATA,
    StoredArray,
    Variable,
    draws_per_chunk,
    group_files,
)
from macrovol.storage.run import (
    COMPLETE,
    DATA_GROUPS,
    DRAW_GROUPS,
    PARTIAL,
    Run,
    marked_draws,
    open_group,
    parsed_metadata,
    read_metadata,
)

DATA_SETS = 6  # about as many as there are runs in flight on a small machine
_last_data: dict[tuple[str, str | None], xr.Dataset] = {}  # by a run's address and creation


class RunWriter:
    def __init__(self, folder: Folder) -> None:
        self.folder = folder

    def attributes(self) -> dict[str, Any] | None:
        """The root attributes as they are now, or None if they have to be written."""
        try:
            return Run(self.folder).attrs if self.folder.read(METADATA) else None
        except DamagedRun:
            return None

    def update(self, **attributes: Any) -> None:
        root = {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": (self.attributes() or {}) | attributes,
        }
        self.folder.write(METADATA, json.dumps(root, indent=1, allow_nan=False).encode())

    def declare(
        self,
        attributes: Mapping[str, Any],
        data: xr.Dataset,
        coords: Mapping[str, Any],
        variables: Mapping[str, Variable],
        chains: int,
        draws: int,
    ) -> None:
        """Create the run, or reopen it at no less than this size. Stored draws are untouched.

        `variables` are keyed by path, as in "posterior/log_uncertainty". The root attributes are
        written last: until then, the folder is not a run.
        """
        before = self.attributes() or {}
        chunk_draws = draws_per_chunk(variables)
        if stored := parsed_metadata(self.folder, MARKER):  # it outlives a lost root
            array = StoredArray.of(MARKER, stored)
            chains, draws = max(chains, array.shape[0]), max(draws, array.shape[1])
            chunk_draws = array.chunk_shape[1]
        chains, draws = max(chains, before.get("chains", 0)), max(draws, before.get("draws", 0))
        chunk_draws = before.get("chunk_draws", chunk_draws)
        marker = Variable((), (), "the sweep at which the draw was kept", "float64")
        for group in DRAW_GROUPS:
            members = {
                path.removeprefix(f"{group}/"): variable
                for path, variable in {**variables, MARKER: marker}.items()
                if path.startswith(f"{group}/")
            }
            labels = {dim: coords[dim] for variable in members.values() for dim in variable.dims}
            labels |= {"chain": np.arange(chains), "draw": np.arange(draws)}
            self._write(group_files(group, xr.Dataset(coords=labels), members, chunk_draws))
        damage = Run(self.folder).damage(DATA_GROUPS) if before else DATA_GROUPS
        if damage:
            _last_data.clear()
            self.write_group("observed_data", data[["y"]].drop_attrs())
            self.write_group("constant_data", data.drop_vars("y"))
        after = self.attributes() or {}
        if [after.get(key) for key in ("status", "chains", "draws")] == [COMPLETE, chains, draws]:
            is_fresh = after["finished"] != before.get("finished")
            if is_fresh or not Run(self.folder).damage():
                return  # another writer finished it meanwhile, and may be reading it now
        self.update(
            **({"format_version": FORMAT_VERSION, **attributes} | before)
            | {"status": PARTIAL, "chains": chains, "draws": draws, "chunk_draws": chunk_draws}
            | {"arrays": [*variables, MARKER], "error": None, "convergence": None, "scores": {}}
        )

    def write_group(self, name: str, dataset: xr.Dataset) -> None:
        self._write(group_files(name, dataset))

    def _write(self, files: Mapping[str, bytes]) -> None:
        for key, content in files.items():
            self.folder.write(key, content)

    def data(self) -> xr.Dataset:
        """The data set that the run was declared with. Its tasks each ask, and Zarr is slow."""
        key = self.folder.url, (self.attributes() or {}).get("created")
        if (data := _last_data.get(key)) is None:
            observed = open_group(self.folder, "observed_data")
            data = open_group(self.folder, "constant_data").assign(y=observed["y"]).load()
            for stale in list(_last_data)[: 1 - DATA_SETS]:
                _last_data.pop(stale, None)
            _last_data[key] = data
        return data.copy(deep=True)

    @cached_property
    def chunk_draws(self) -> int:
        return int(Run(self.folder).attrs["chunk_draws"])

    @cached_property
    def _arrays(self) -> list[StoredArray]:
        """The arrays of draws. The marker is last."""
        arrays = []
        for path in Run(self.folder).attrs["arrays"]:
            metadata = read_metadata(self.folder, f"{path}/{METADATA}")
            if metadata is None:
                raise DamagedRun(f"{self.folder.url}/{path}/{METADATA} is missing.")
            arrays.append(StoredArray.of(path, metadata))
        return arrays

    def write_draws(self, chain: int, first: int, draws: Mapping[str, NDArray[Any]]) -> None:
        """Write a chain's draws from number `first`, which starts a chunk, to at most its end."""
        count, index = len(draws[MARKER]), first // self.chunk_draws
        if count < self.chunk_draws and self.intact_draws(chain, index) >= first + count:
            return  # another writer got further, and its chunk must not be cut short
        for array in self._arrays:
            for key, rows in array.slabs(chain, index):
                values = draws[array.path][:, rows] if len(array.shape) > 2 else draws[array.path]
                chunk = chunks.padded(values, array.chunk_shape[1:], array.dtype)
                self.folder.write(key, chunks.encode(chunk))

    def intact_draws(self, chain: int, first_chunk: int = 0) -> int:
        """The number of a chain's draws before the first chunk that is lost or unfinished."""
        size = self.chunk_draws
        marked = marked_draws(self.folder, chain, size)
        for first in range(first_chunk * size, marked, size):
            if any(any(array.lost(self.folder, chain, first, marked)) for array in self._arrays):
                return first
        return marked
