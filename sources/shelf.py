"""The archive's folders, SOURCE/VINTAGE/files, on any fsspec file system."""

import errno
import hashlib
import io
import json
import os
import re
import shutil
import time
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import fsspec
import tenacity
from fsspec.implementations.local import LocalFileSystem

from macrovol.sources import limits
from macrovol.sources.errors import DataError
from macrovol.sources.vintages import LABEL, Vintage

FORMAT_VERSION = 1
PATIENCE = 10.0  # seconds to wait for another process
_FORMAT = "format.json"  # format 1 has none; a later one writes it to keep this release out
_HASH = ".sha256"
_CLAIM = ".claim"
_UNFINISHED = ".unfinished"  # what an earlier release may have left on an object store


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
        if sizes.get(_CLAIM) or _UNFINISHED in sizes:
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
                        _move(stage, Path(folder))
                    except OSError:
                        if not os.path.exists(folder):
                            raise
                        return False
                return True
            return not self.files(source, vintage) and self._claim(source, vintage, files)

    def _claim(self, source: str, vintage: str, files: Mapping[str, bytes]) -> bool:
        """Create a vintage on an object store, which cannot rename a folder.

        One conditional write, of all the files as a zip, decides what the vintage holds. Whoever
        finds that claim unpacks it, so neither a rival nor a crash can mix two sets of files.
        The claim hides the vintage until it is emptied, and then stays to keep the label taken.
        """
        folder = f"{self._path}/{source}/{vintage}"
        claim = f"{folder}/{_CLAIM}"
        claimed = files
        if not self._put_new(claim, _zipped(files)):
            claimed = _unzipped(self._fs.cat_file(claim))
        if not claimed:
            return False
        contents = _with_hashes(claimed)
        for name, content in contents.items():
            self._fs.pipe_file(f"{folder}/{name}", content)
        if _UNFINISHED in (found := self._list("file", source, vintage)):
            for leftover in [*found.keys() - {*contents, _CLAIM, _UNFINISHED}, _UNFINISHED]:
                self._fs.rm_file(f"{folder}/{leftover}")
        self._fs.pipe_file(claim, b"")
        return claimed == files

    def _put_new(self, path: str, content: bytes) -> bool:
        """Write an object unless it exists."""
        try:
            self._fs.pipe_file(path, content, mode="create")
        except OSError as error:  # s3fs knows only Amazon's wording of a refusal as FileExistsError
            if self._fs.exists(path):
                return False
            if error.errno != errno.ENOSYS:
                raise
            self._fs.pipe_file(path, content)  # the service has no conditional writes
        return True

    def extend(self, source: str, vintage: str, files: Mapping[str, bytes]) -> bool:
        """Add files to a vintage, each whole or not at all. False if a name is taken."""
        folder = f"{self._path}/{source}/{vintage}"
        with self._access("written"):
            if not isinstance(self._fs, LocalFileSystem):
                for name, content in files.items():
                    if not self._put_new(f"{folder}/{name}", content):
                        return False
                    self._fs.pipe_file(f"{folder}/{name}{_HASH}", _hash_line(name, content))
                return True
            with self._staged(source, files) as stage:
                for name in files:
                    if not _reserve(Path(folder, name), _hash_line(name, files[name])):
                        return False
                    for each in (name + _HASH, name):
                        _move(stage / each, Path(folder, each))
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


def _move(source: Path, target: Path) -> None:
    """Rename, waiting for a reader or a virus scanner that has the file open on Windows."""
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(PermissionError),
        stop=tenacity.stop_after_delay(PATIENCE),
        wait=tenacity.wait_fixed(0.05),
        reraise=True,
    )
    retrying(source.replace, target)


def _reserve(path: Path, hash_line: bytes) -> bool:
    """Take a file's name by creating its hash, since a rename would overwrite a rival's file.

    That needs no hard links, which some network drives lack. A hash whose file does not follow
    was left by a writer that stopped.
    """
    if path.exists():
        return False
    try:
        with open(f"{path}{_HASH}", "xb") as stream:
            stream.write(hash_line)
    except FileExistsError:
        deadline = time.monotonic() + PATIENCE
        while not path.exists() and time.monotonic() < deadline:
            time.sleep(0.05)
    return not path.exists()


def _hash_line(name: str, content: bytes) -> bytes:
    return f"{sha256(content)}  {name}\n".encode()


def _with_hashes(files: Mapping[str, bytes]) -> dict[str, bytes]:
    return {**files, **{name + _HASH: _hash_line(name, data) for name, data in files.items()}}


def _zipped(files: Mapping[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def _unzipped(claim: bytes) -> dict[str, bytes]:
    """No files, if the claim is spent or damaged."""
    try:
        with zipfile.ZipFile(io.BytesIO(claim)) as archive:
            files = {name: archive.read(name) for name in archive.namelist()}
    except zipfile.BadZipFile:
        return {}
    for name in files:
        check_name(name, "file")
    return files
