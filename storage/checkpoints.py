"""A chain's checkpoints: NumPy archives named by sweep, never pickled and never changed."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from macrovol.storage.files import Folder
from macrovol.storage.layout import FORMAT_VERSION, require_known_format

HEADER = "header"
# What zipfile and NumPy raise on a file that is cut short or fails its CRC.
DAMAGE = (zipfile.BadZipFile, zlib.error, ValueError, KeyError, EOFError, NotImplementedError)


@dataclass(frozen=True)
class Checkpoint:
    sweeps: int
    details: dict[str, Any]  # anything that JSON can hold
    arrays: dict[str, dict[str, NDArray[Any]]]  # by section, then by name


class Checkpoints:
    def __init__(self, folder: Folder) -> None:
        self.folder = folder

    def sweeps(self) -> list[int]:
        """The sweeps at which there is a checkpoint, newest first."""
        stems = (name.removesuffix(".npz") for name in self.folder.names())
        return sorted((int(stem) for stem in stems if stem.isdigit()), reverse=True)

    def save(self, checkpoint: Checkpoint, keep_from: int) -> None:
        """Add a checkpoint, then drop those before sweep `keep_from`."""
        header = {"format_version": FORMAT_VERSION, "details": checkpoint.details}
        arrays: dict[str, Any] = {HEADER: np.frombuffer(json.dumps(header).encode(), np.uint8)}
        for section, members in checkpoint.arrays.items():
            arrays |= {f"{section}/{name}": array for name, array in members.items()}
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:  # `savez` refuses pickles only from NumPy 2.2
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
        self.folder.write(_name(checkpoint.sweeps), buffer.getvalue())
        for sweeps in self.sweeps():
            if sweeps < keep_from:
                self.folder.remove(_name(sweeps))

    def load(self, sweeps: int) -> Checkpoint | None:
        """The checkpoint, or None if it is missing or damaged."""
        content = self.folder.read(_name(sweeps))
        arrays: dict[str, dict[str, NDArray[Any]]] = {}
        try:
            with np.lib.npyio.NpzFile(io.BytesIO(content or b""), allow_pickle=False) as archive:
                header = json.loads(archive[HEADER].tobytes())
                require_known_format(header, f"{self.folder.url}/{_name(sweeps)}")
                details = header["details"]
                for key in archive.files:
                    if key != HEADER:
                        section, name = key.split("/", 1)
                        arrays.setdefault(section, {})[name] = archive[key]
        except DAMAGE:
            return None
        return Checkpoint(sweeps, details, arrays)

    def __iter__(self) -> Iterator[Checkpoint]:
        """The intact checkpoints, newest first."""
        return filter(None, map(self.load, self.sweeps()))


def _name(sweeps: int) -> str:
    return f"{sweeps:012d}.npz"
