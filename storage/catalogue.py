"""The table of runs. It is derived from their root attributes, so there is no index to corrupt."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from macrovol.storage.errors import DamagedRun
from macrovol.storage.files import Folder
from macrovol.storage.run import read_metadata

COLUMNS = [
    *("id", "study", "label", "kind", "stage", "parent", "vintage", "status", "converged"),
    *("rhat", "ess_bulk", "ess_tail", "inefficiency", "chains", "draws", "seconds", "created"),
]


def flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as one, with dotted keys."""
    flat = {}
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def describe(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """A run's row. A run that several studies share is listed under the last to run it."""
    study, label = [(None, None), *attrs.get("studies", {}).items()][-1]
    verdict = attrs["convergence"] or {}
    settings = {
        key: value
        for key, value in flatten(attrs["settings"]).items()
        if not isinstance(value, list | dict)
    }
    return (
        {column: verdict.get(column, attrs.get(column)) for column in COLUMNS}
        | {"study": study, "label": label, "kind": settings["model.kind"]}
        | {"parent": (attrs["parent"] or {}).get("id")}
        | attrs["scores"]
        | settings
    )


def catalogue(folders: Mapping[str, Folder]) -> pd.DataFrame:
    rows = []
    for run_id, folder in folders.items():
        try:
            if metadata := read_metadata(folder):  # a run that is being created has none yet
                rows.append(describe(metadata["attributes"]))
        except DamagedRun:
            rows.append({"id": run_id, "status": "damaged"})
    table = pd.DataFrame(rows)
    table = table.reindex(columns=[*COLUMNS, *(name for name in table if name not in COLUMNS)])
    return table.sort_values(["created", "id"], ignore_index=True)
