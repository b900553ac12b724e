"""The archive's folders, SOURCE/VINTAGE/files, on any fsspec file system."""

import hashlib
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import fsspec
from fsspec.implementations.local import LocalFileSystem

from macrovol.sources import limits
from macrovol.sources.errors import DataError
from macrovol.sources.vintages import LABEL, Vintage

FORMAT_VERSION = 1
_FORMAT = "format.json"  # format 1 has none; a later one writes it to keep this release out
_HASH = ".sha256"
_UNFINISHED = ".unfinished"


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def is_data_file(name: str) -> bool:
    return not (name.startswith((".", "~$")) or name.endswith(_HASH) or name == "Thumbs.db")


def check_name(name: str, kind: str) -> None:
    if not re.fullmatch(r"[^./\\:*?\x00][^/\\:*?\x00]*", name) or not is_data_file(name):
        raise DataError(f'"{name}" cannot name a {kind} in the archive.\nUse a plain name.')


class Shelf:
    """Lists, reads and writes vintages. A file's hash lies beside it, in `sha256sum`'s format."""

    def __init__(self, root: str | Path) -> None:
        self.root, self._checked = str(root), False
        try:
            self._fs, self._path = fsspec.url_to_fs(self.root, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise DataError(f"The archive {self.root} cannot be opened: {error}") from None

    def sources(self) -> list[str]:
        folders = self._list("directory")
        return [name for name in folders if is_data_file(name) and self.vintages(name)]

    def vintages(self, source: str) -> list[str]:
        """The labels of the finished vintages, oldest first."""
        check_name(source, "source")
        labels = [name for name in self._list("directory", source) if LABEL.fullmatch(name)]
        return sorted((each for each in labels if self.files(source, each)), key=Vintage.parse)

    def files(self, source: str, vintage: str) -> dict[str, int]:
        """The size of each file of a vintage."""
        sizes = self._list("file", source, vintage)
        if _UNFINISHED in sizes:
            return {}
        return {name: size for name, size in sizes.items() if is_data_file(name)}

    def read(self, source: str, vintage: str, name: str) -> bytes:
        """A file's content, checked against its hash if it has one."""
        key = f"{source}/{vintage}/{name}"
        path = f"{self._path}/{key}"
        with self._access("read"):
            limits.check_file_size(self._fs.size(path), key)
            content: bytes = self._fs.cat_file(path)
            recorded = self._fs.cat_file(path + _HASH) if self._fs.exists(path + _HASH) else None
        if recorded is not None and not recorded.startswith(sha256(content).encode()):
            raise DataError(
                f"{key} in {self.root} has changed since it was archived.\n"
                "Restore it, or delete the vintage's folder and fetch or add it again."
            )
        return content

    def create(self, source: str, vintage: str, files: Mapping[str, bytes]) -> bool:
        """Write a new vintage, which appears whole or not at all. False if its label is taken."""
        folder = f"{self._path}/{source}/{vintage}"
        with self._access("written"):
            if isinstance(self._fs, LocalFileSystem):
                with self._staged(source, files) as stage:
                    try:
                        stage.rename(folder)
                    except OSError:
                        if not os.path.exists(folder):
                            raise
                        return False
                return True
            # An object store cannot rename a folder, so a marker hides it until it is whole.
            if self.files(source, vintage):
                return False
            self._fs.pipe_file(f"{folder}/{_UNFINISHED}", b"")
            for leftover in set(self._list("file", source, vintage)) - {_UNFINISHED}:
                self._fs.rm_file(f"{folder}/{leftover}")
            for name, content in _with_hashes(files).items():
                self._fs.pipe_file(f"{folder}/{name}", content)
            self._fs.rm_file(f"{folder}/{_UNFINISHED}")
            return True

    def extend(self, source: str, vintage: str, files: Mapping[str, bytes]) -> bool:
        """Add files to a vintage, each whole or not at all. False if a name is taken."""
        folder = f"{self._path}/{source}/{vintage}"
        with self._access("written"):
            try:
                if isinstance(self._fs, LocalFileSystem):
                    with self._staged(source, files) as stage:
                        for name in files:
                            os.link(stage / name, f"{folder}/{name}")  # a rename would overwrite
                            (stage / (name + _HASH)).replace(f"{folder}/{name}{_HASH}")
                else:
                    for name, content in _with_hashes(files).items():
                        self._fs.pipe_file(f"{folder}/{name}", content, mode="create")
            except FileExistsError:
                return False
            return True

    @contextmanager
    def _staged(self, source: str, files: Mapping[str, bytes]) -> Iterator[Path]:
        stage = Path(self._path, source, f".incoming-{uuid.uuid4().hex}")
        stage.mkdir(parents=True)
        try:
            for name, content in _with_hashes(files).items():
                with (stage / name).open("wb") as stream:
                    stream.write(content)
                    stream.flush()
                    os.fsync(stream.fileno())
            yield stage
        finally:
            shutil.rmtree(stage, ignore_errors=True)

    def check_format(self) -> None:
        try:
            version = int(
                json.loads(self._fs.cat_file(f"{self._path}/{_FORMAT}"))["format_version"]
            )
        except (OSError, ValueError, KeyError, TypeError):  # it is absent, or someone else's file
            return
        if version > FORMAT_VERSION:
            raise DataError(
                f"The archive {self.root} has format {version}, and this macrovol reads up to "
                f"{FORMAT_VERSION}. Upgrade macrovol."
            )

    def _list(self, kind: str, *parts: str) -> dict[str, int]:
        if not self._checked:  # every use of the archive starts with a listing
            self.check_format()
            self._checked = True
        folder = "/".join([self._path, *parts])
        with self._access("read"):
            try:
                entries = self._fs.ls(folder, detail=True)
            except FileNotFoundError:
                return {}
            entries = [self._fs.info(e["name"]) if e.get("islink") else e for e in entries]
        sizes = {
            e["name"].rstrip("/").rpartition("/")[2]: e["size"]
            for e in entries
            if e["type"] == kind
        }
        return dict(sorted(sizes.items()))

    @contextmanager
    def _access(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise DataError(
                f"The archive {self.root} cannot be {verb}: {error.strerror or error}.\n"
                "Check its permissions and free space, or choose another with --data."
            ) from None


def _with_hashes(files: Mapping[str, bytes]) -> dict[str, bytes]:
    hashes = {name + _HASH: f"{sha256(data)}  {name}\n".encode() for name, data in files.items()}
    return {**files, **hashes}
