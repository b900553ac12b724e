"""Checking a store, and removing runs from it."""

from collections.abc import Iterable

import pandas as pd

from macrovol.storage.errors import DamagedRun
from macrovol.storage.layout import METADATA
from macrovol.storage.store import Store


def faults(store: Store, run_id: str) -> list[str] | None:
    """The run's missing or damaged files. None if it has only begun to be created."""
    folder = store.run_folder(run_id)
    if METADATA not in folder.names():
        has_sampled = (store.folder / f"checkpoints/{run_id}").names()
        return [METADATA] if has_sampled else None
    try:
        return store.run(run_id).damage()
    except (DamagedRun, KeyError):
        return [METADATA]


def dependants(table: pd.DataFrame, ids: Iterable[str]) -> list[str]:
    """The other runs of a catalogue that read these, directly or not, each after its parent."""
    family = list(dict.fromkeys(ids))
    given = len(family)
    while children := list(table["id"][table["parent"].isin(family) & ~table["id"].isin(family)]):
        family += children
    return family[given:]


def remove_run(store: Store, run_id: str) -> None:
    """The root goes first, so that an interrupted removal leaves nothing that passes for a run."""
    folder = store.run_folder(run_id)
    folder.remove(METADATA)
    (store.folder / f"checkpoints/{run_id}").remove_all()
    folder.remove_all()
