"""A store: runs, their checkpoints, and the record of what each study last ran.

STORE/runs/RUN_ID.zarr
STORE/checkpoints/RUN_ID/CHAIN/SWEEP.npz
STORE/studies/NAME/study.json, beside the study's charts
"""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from macrovol.storage.catalogue import catalogue
from macrovol.storage.checkpoints import Checkpoints
from macrovol.storage.errors import StoreError, nearest
from macrovol.storage.files import Folder
from macrovol.storage.run import Run
from macrovol.storage.writer import RunWriter

SUFFIX = ".zarr"
STUDY_RECORD = "study.json"


class Store:
    """The runs in a folder or under an fsspec address such as s3://bucket/results."""

    def __init__(self, url: str | Path) -> None:
        self.folder = Folder.at(url)

    def __repr__(self) -> str:
        return f"<Store {self.url}>"

    def __reduce__(self) -> tuple[type["Store"], tuple[str]]:
        """A worker gets the address, and reaches it with its own credentials."""
        return Store, (self.url,)

    @property
    def url(self) -> str:
        return self.folder.url

    def ids(self) -> list[str]:
        names = (self.folder / "runs").names()
        return [name.removesuffix(SUFFIX) for name in names if name.endswith(SUFFIX)]

    def __getitem__(self, prefix: str) -> Run:
        """The run whose id starts with `prefix`."""
        ids = self.ids()
        matches = [run_id for run_id in ids if run_id.startswith(prefix)]
        if not matches:
            raise StoreError(
                f'{self.url} has no run "{prefix}". Nearest: {nearest(prefix, ids)}. '
                "List them with: macrovol runs"
            )
        if len(matches) > 1:
            raise StoreError(
                f'"{prefix}" starts {len(matches)} ids, such as {" and ".join(matches[:2])}. '
                "Give more of the id."
            )
        return self.run(matches[0])

    def runs(self) -> pd.DataFrame:
        """The catalogue: a row for each run, with its settings, status and diagnostics."""
        return catalogue({run_id: self.run_folder(run_id) for run_id in self.ids()})

    def study(self, name: str) -> dict[str, Any]:
        """The record of the runs that a study last asked for."""
        content = self.study_folder(name).read(STUDY_RECORD)
        if content is None:
            names = (self.folder / "studies").names()
            raise StoreError(f'{self.url} has no study "{name}". Nearest: {nearest(name, names)}.')
        return dict(json.loads(content))

    def run_folder(self, run_id: str) -> Folder:
        return self.folder / f"runs/{run_id}{SUFFIX}"

    def run(self, run_id: str) -> Run:
        """The run with this whole id, without listing the store."""
        return Run(self.run_folder(run_id))

    def writer(self, run_id: str) -> RunWriter:
        return RunWriter(self.run_folder(run_id))

    def checkpoints(self, run_id: str, chain: int) -> Checkpoints:
        return Checkpoints(self.folder / f"checkpoints/{run_id}/{chain}")

    def study_folder(self, name: str) -> Folder:
        return self.folder / f"studies/{name}"
