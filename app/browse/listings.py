"""The rows of the pages that list studies and runs."""

from collections.abc import Iterator
from typing import Any

from macrovol.analysis.revisions import published_vintages
from macrovol.flows.execution.reporting import REPORT
from macrovol.storage.catalogue import DAMAGED, tally
from macrovol.storage.display import verdict_word
from macrovol.storage.errors import DamagedRun, StoreError
from macrovol.storage.files import Folder
from macrovol.storage.lookup import LATER
from macrovol.storage.run import COMPLETE, PARTIAL, Run
from macrovol.storage.store import LATEST_RECORD, Store

Row = dict[str, Any]
WAITING = "not started"


def percent_done(store: Store, run: Run) -> int:
    """From each chain's last checkpoint or finished draws, so that its warm-up counts too."""
    attrs = run.attrs
    if "replications" in attrs:  # its batches tell their sizes only when they are opened
        return 0
    warmup, thin = (attrs["settings"]["sampler"][key] for key in ("warmup", "thin"))
    total, done = warmup + attrs["draws"] * thin, 0
    for chain, draws in enumerate(run.finished_draws):
        saved = store.checkpoints(run.id, chain).sweeps()[:1]
        done += min(total, max([*saved, (warmup + draws * thin) * bool(draws)]))
    return int(100 * done // (total * attrs["chains"]))


def run_row(store: Store, run_id: str, label: str, reference: str) -> Row:
    """`reference` is how its links name it."""
    row: Row = {"id": run_id, "label": label, "reference": reference}
    try:
        run = store.run(run_id)
    except StoreError as error:
        status = DAMAGED if isinstance(error, DamagedRun) else WAITING
        return row | {"status": status, "verdict": status, "reference": None}
    attrs, verdict = run.attrs, run.attrs["convergence"] or {}
    model = attrs["settings"]["model"]
    return row | {
        "status": run.status,
        "verdict": verdict_word(run.status, verdict.get("converged")),
        "cautions": len(attrs.get("cautions", ())),
        "percent": percent_done(store, run) if run.status == PARTIAL else None,
        "kind": model.get("of", model)["kind"],
        "rhat": verdict.get("rhat"),
        "ess": verdict.get("ess_bulk"),
        "draws": attrs["chains"] * attrs["draws"],
    }


def current_record(store: Store, study: str) -> tuple[str, dict[str, Any]]:
    """With its name. A study that is refreshed stands for its last published vintage."""
    if "@" not in study and study in store.studies():
        study += "@latest" * (LATEST_RECORD in store.study_folder(study).names())
    return study, store.study(study)


def report_file(store: Store, name: str) -> tuple[Folder, str] | None:
    """Where a report on a study, a vintage or a run is, if one has been written."""
    study, _, vintage = name.partition("@")
    places = [(store.folder / "reports", f"{name}.html")]
    if vintage in ("", "latest") and study in store.studies():
        places.insert(0, (store.study_folder(study), REPORT))
    return next(((folder, file) for folder, file in places if file in folder.names()), None)


def study_row(store: Store, study: str) -> Row:
    row: Row = {"name": study, "description": "", "started": "", "as_of": None, "is_busy": False}
    try:
        name, record = current_record(store, study)
    except StoreError:
        return row | {"tally": "no readable record", "report": False}
    table, ids = store.runs(), {entry["id"] for entry in record["runs"]}
    rows = table[table["id"].isin(ids)]
    absent = len(ids) - len(rows)
    return row | {
        "description": record.get("document", {}).get("description", ""),
        "started": record["started"][:10],
        "as_of": record["as_of"],
        "tally": "; ".join(filter(None, [tally(rows), f"{absent:,} {WAITING}" * bool(absent)])),
        "is_good": not absent
        and bool((rows["converged"].eq(True) & rows["status"].eq(COMPLETE)).all()),
        "is_busy": bool(rows["status"].eq(PARTIAL).any()),
        "report": bool(report_file(store, name)),
    }


def _alike(record: dict[str, Any], stage: str) -> Iterator[str]:
    """The labels of a stage's runs. A variant may be only another scheme on a model's run."""
    for entry in record["runs"]:
        model = entry["label"].rpartition("/")[0]
        if entry["stage"] == stage:
            yield entry["label"]
        elif stage == "model" and entry["stage"] in LATER and "/var/" not in model:
            yield model


def companions(store: Store, reference: str, run: Run) -> dict[str, list[str]]:
    """What to offer as overlays, by heading: its like in its study, and its other vintages."""
    study, _, label = reference.partition("/")
    if not store.is_study(study):
        study, label = next(reversed(run.attrs["studies"].items()), ("", ""))
    try:
        record, name = store.study(study), study.partition("@")[0]
    except StoreError:
        return {}
    own = label or record.get("baseline_label")
    labels = dict.fromkeys(each for each in _alike(record, run.attrs["stage"]) if each != own)
    vintages = published_vintages(store, name)[::-1]
    return {
        "Runs": [f"{study}/{each}" for each in labels],
        "Vintages": [f"{name}@{each}" + f"/{label}" * bool(label) for each in vintages],
    }
