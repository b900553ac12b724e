"""The store as its readers see it: no link leads out of it, and its catalogue is read sparingly."""

import math
import os
import threading
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from fsspec.implementations.local import LocalFileSystem

from macrovol.storage.catalogue import matching
from macrovol.storage.errors import StoreError
from macrovol.storage.lookup import ModelRun
from macrovol.storage.run import Run
from macrovol.storage.store import Store

FRESH_SECONDS = 3.0
SEARCH_SECONDS = 30.0  # a search for the runs computed from another may use an older reading


class Confined(LocalFileSystem):
    """A file that a symbolic link puts outside the root is not there."""

    cachable = False

    def __init__(self, root: str) -> None:
        super().__init__()
        self.root = os.path.join(os.path.realpath(root), "")

    def holds(self, path: str) -> bool:
        return os.path.join(os.path.realpath(path), "").startswith(self.root)

    def _require(self, path: str) -> str:
        if not self.holds(path):
            raise FileNotFoundError(path)
        return path

    def _open(self, path: str, *arguments: Any, **options: Any) -> Any:
        return super()._open(self._require(path), *arguments, **options)

    def cat_file(self, path: str, *arguments: Any, **options: Any) -> bytes:
        return Path(self._require(path)).read_bytes()

    def ls(self, path: str, *arguments: Any, **options: Any) -> Any:
        return super().ls(self._require(path), *arguments, **options)


class Shelf(Store):
    def __init__(self, url: str | Path) -> None:
        super().__init__(url)
        if self.folder.is_local:
            self.folder = replace(self.folder, fs=Confined(self.folder.path))
        self._lock, self._read, self._table = threading.Lock(), -math.inf, pd.DataFrame()

    def runs(
        self,
        study: str | None = None,
        *,
        vintage: str | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """All readers share one recent reading of the whole catalogue."""
        if study or vintage:
            return super().runs(study, vintage=vintage, where=where)
        with self._lock:
            if time.monotonic() - self._read > (SEARCH_SECONDS if where else FRESH_SECONDS):
                self._table, self._read = super().runs(), time.monotonic()
            return matching(self._table, where or {})

    def _without_links(self, run: Run) -> None:
        """Zarr reads a run's arrays by itself, and would follow them."""
        folders = [run.url] if isinstance(fs := self.folder.fs, Confined) else []
        while folders:
            for entry in list(os.scandir(folders.pop())):
                if entry.is_symlink() and not fs.holds(entry.path):
                    raise StoreError(
                        f"Run {run.id} has a link that leads outside the store. Copy its files in."
                    )
                folders += [entry.path] * entry.is_dir(follow_symlinks=False)

    def __getitem__(self, reference: str) -> ModelRun:
        run = super().__getitem__(reference)
        for each in (run, *run.later):
            self._without_links(each)
        return run
