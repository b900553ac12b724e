"""A folder on any fsspec file system, whose files appear whole or not at all."""

import contextlib
import functools
import glob
import os
import posixpath
import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import fsspec
import tenacity
from fsspec.implementations.local import LocalFileSystem

from macrovol.storage.errors import StoreError

PATIENCE = 10.0  # seconds to wait for a file that another process has open
WINDOWS = os.name == "nt"

Result = TypeVar("Result")


def patiently(action: Callable[..., Result], *arguments: Any) -> Result:
    """Windows and its network drives refuse to replace or remove a file that someone has open."""
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(PermissionError),
        stop=tenacity.stop_after_delay(PATIENCE),
        wait=tenacity.wait_random(0.01, 0.1),
        reraise=True,
    )
    return retrying(action, *arguments)


def _one_call_at_a_time(fs: fsspec.AbstractFileSystem) -> None:
    """A file system that is not asynchronous, such as FTP's, may have one connection for all."""
    if hasattr(fs, "macrovol_lock"):  # fsspec hands out the same instance again
        return
    fs.macrovol_lock = lock = threading.RLock()

    def locked(method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        with lock:
            return method(*arguments, **options)

    for name in (
        "cat_file",
        "pipe_file",
        "exists",
        "info",
        "ls",
        "find",
        "makedirs",
        "rm_file",
        "rm",
    ):
        setattr(fs, name, functools.partial(locked, getattr(fs, name)))


def storage_options(url: str) -> dict[str, Any]:
    # Other processes write to the store, so a cached listing would soon be wrong.
    options: dict[str, Any] = {"use_listings_cache": False}
    if url.startswith(("s3://", "s3a://")):
        # Otherwise s3fs asks for each file's size first, and may read it in parts of two versions.
        options["max_concurrency"] = 1
    return options


@dataclass(frozen=True)
class Folder:
    """`url` means the same in any working directory and on any worker.

    Off the local disk it is the address as given, since `path` lacks the host or the account.
    """

    fs: fsspec.AbstractFileSystem
    path: str
    url: str

    @classmethod
    def at(cls, url: str | Path) -> "Folder":
        url = str(url)
        try:
            fs, path = fsspec.url_to_fs(url, **storage_options(url))
        except (ImportError, ValueError) as error:
            raise StoreError(f"Cannot use {url} as a store: {error}.") from None
        if isinstance(fs, LocalFileSystem):
            return cls(fs, path, path)
        if not fs.async_impl:
            _one_call_at_a_time(fs)
        return cls(fs, path, url if url.endswith("://") else url.rstrip("/"))

    @property
    def is_local(self) -> bool:
        return isinstance(self.fs, LocalFileSystem)

    def __truediv__(self, name: str) -> "Folder":
        return Folder(self.fs, self._inside(name), posixpath.join(self.url, name))

    def _inside(self, name: str) -> str:
        if name.startswith("/") or ".." in name.replace("\\", "/").split("/"):
            raise StoreError(f'The name "{name}" leads outside the store. Choose another.')
        return posixpath.join(self.path, name)

    def names(self) -> list[str]:
        """The entries, without files that are being written. A missing folder has none."""
        try:
            entries = self.fs.ls(self.path, detail=False)
        except FileNotFoundError:
            return []
        names = (posixpath.basename(entry.rstrip("/")) for entry in entries)
        return sorted(name for name in names if not name.startswith("."))

    def read(self, name: str) -> bytes | None:
        try:
            if WINDOWS and self.is_local:  # there, a file that is being replaced cannot be opened
                return bytes(patiently(self.fs.cat_file, self._inside(name)))
            return bytes(self.fs.cat_file(self._inside(name)))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, name: str, content: bytes) -> None:
        if not self.is_local:  # an object store replaces an object in one step
            if not self.fs.async_impl:  # a file server has real folders
                self.fs.makedirs(posixpath.dirname(self._inside(name)), exist_ok=True)
            self.fs.pipe_file(self._inside(name), content)
            return
        target = Path(self._inside(name))
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            with partial.open("wb") as file:
                file.write(content)
                if target.suffix == ".json":  # draws can be made again after a power cut
                    file.flush()
                    os.fsync(file.fileno())
            patiently(partial.replace, target)
        finally:
            partial.unlink(missing_ok=True)

    def remove(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            if self.is_local:
                patiently(self.fs.rm_file, self._inside(name))
            else:
                self.fs.rm_file(self._inside(name))

    def remove_all(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            if self.is_local or not glob.has_magic(self.path):
                self.fs.rm(self.path, recursive=True)
            else:  # here `rm` takes a pattern: "results[1]" would mean "results1"
                for file in self.fs.find(self.path):
                    self.fs.rm_file(file)
