"""The table of runs. It is derived from their root attributes, so there is no index to corrupt."""

from collections import Counter
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import pandas as pd

from macrovol.storage.display import verdict_word
from macrovol.storage.errors import DamagedRun, StoreError, nearest
from macrovol.storage.files import Folder
from macrovol.storage.lookup import LATER, PARTS
from macrovol.storage.run import COMPLETE, read_metadata

COLUMNS = [
    *("id", "study", "label", "kind", "stage", "parent", "vintage", "status", "converged"),
    "cautions",
    *("rhat", "ess_bulk", "ess_tail", "inefficiency", "chains", "draws", "seconds", "created"),
]
DAMAGED = "damaged"
READERS = 32  # an object store answers slowly, but many requests at once


class Catalogue(pd.DataFrame):
    """A DataFrame of runs that prints only what they are and their verdicts.

    A choice among its leading columns prints as any DataFrame does.
    """

    @property
    def _constructor(self) -> type["Catalogue"]:
        return Catalogue

    def _short(self) -> tuple[pd.DataFrame, str]:
        if not (set(COLUMNS) <= set(self.columns) and self.columns.is_unique and len(self)):
            return pd.DataFrame(self), ""
        short = pd.DataFrame(self[["id", "study", "label", "kind", "vintage"]]).fillna("")
        short.insert(1, "verdict", verdicts(self))
        note = f"There are {self.shape[1]} columns, with R-hat, ESS and each setting: see .columns"
        return short.loc[:, short.ne("").any()], note

    def __repr__(self) -> str:
        short, note = self._short()
        rows = pd.get_option("display.max_rows")
        return f"{short.to_string(max_rows=rows)}\n{note}" if note else repr(short)

    def _repr_html_(self) -> str | None:
        short, note = self._short()
        page = short._repr_html_()
        return page and page + f"<p>{note}</p>" * bool(note)


def verdicts(table: pd.DataFrame) -> list[str]:
    """Of each row, in a word or two."""
    rows = zip(table["status"], table["converged"].eq(True), table["cautions"].gt(0), strict=True)
    return [
        verdict_word(status, good) + ", caution" * bool(warned) for status, good, warned in rows
    ]


def tally(table: pd.DataFrame) -> str:
    """How many runs have each verdict. One that has none of its own counts only if unfinished."""
    own = table[~table["stage"].isin(PARTS) | table["status"].ne(COMPLETE)]
    counts = Counter(word.removesuffix(", caution") for word in verdicts(own))
    warned = int(own["cautions"].gt(0).sum())
    words = [f"{count:,} {word}" for word, count in counts.most_common()]
    return ", ".join(words) + f"; {warned:,} with cautions" * bool(warned)


def flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as one, with dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def describe(attrs: Mapping[str, Any], study: str | None = None) -> dict[str, Any]:
    """A run's row. A shared run is listed under `study`, or else under the last to run it."""
    studies = attrs.get("studies", {})
    study = study if study in studies else next(reversed(studies), None)
    verdict = attrs["convergence"] or {}
    settings = {
        key: value
        for key, value in flatten(attrs["settings"]).items()
        if not isinstance(value, list | dict)
    }
    # A filter on a second stage's settings finds that alone.
    if attrs["stage"] in LATER:
        settings = {key: value for key, value in settings.items() if not key.startswith("var.")}
    return (
        {column: verdict.get(column, attrs.get(column)) for column in COLUMNS}
        | {"study": study, "label": studies.get(study), "kind": settings["model.kind"]}
        | {"parent": (attrs["parent"] or {}).get("id")}
        | {"cautions": len(attrs["cautions"]) if "cautions" in attrs else None}
        | attrs["scores"]
        | settings
    )


def catalogue(folders: Mapping[str, Folder], study: str | None = None) -> pd.DataFrame:
    def row(run_id: str) -> dict[str, Any] | None:
        try:
            metadata = read_metadata(folders[run_id])  # a run that is being created has none yet
            return None if metadata is None else describe(metadata["attributes"], study)
        except (DamagedRun, KeyError):
            return {"id": run_id, "status": DAMAGED}

    local = all(folder.is_local for folder in folders.values())
    with ThreadPoolExecutor(READERS) as pool:
        table = pd.DataFrame(filter(None, map(row, folders) if local else pool.map(row, folders)))
    table = table.reindex(columns=[*COLUMNS, *(name for name in table if name not in COLUMNS)])
    return Catalogue(table.sort_values(["created", "id"], ignore_index=True))


def _spelling(value: Any) -> str:
    """One text for the ways to write a value: 4, 4.0 and "4"; True and "true"."""
    try:
        return repr(float(str(value)))
    except ValueError:
        return str(value).lower()


def matching(table: pd.DataFrame, where: Mapping[str, Any]) -> pd.DataFrame:
    """The rows that have, in each named column, the value or one of a list of values."""
    for key, wanted in flatten(where).items():
        if key not in table:
            raise StoreError(
                f'The catalogue has no column "{key}". Nearest: {nearest(key, table.columns)}.'
            )
        values = wanted if isinstance(wanted, list | tuple | set) else [wanted]
        table = table[table[key].map(_spelling).isin(list(map(_spelling, values)))]
    return table
