"""What a study leaves for people to look at."""

import contextlib
import warnings
from typing import Any

from macrovol.storage.errors import StoreError
from macrovol.storage.files import Folder
from macrovol.storage.maintenance import dependants
from macrovol.storage.store import Store

REPORT, CHART = "report.html", "uncertainty.png"


def write_outputs(
    store: Store, record: dict[str, Any], folder: Folder | None = None
) -> dict[str, str]:
    """Write a record's report and leading chart, by default in its study's folder.

    Returns their addresses, by kind.
    """
    from macrovol.analysis.report.page import Report
    from macrovol.analysis.report.subject import Subject

    folder = folder or store.study_folder(record["name"])
    report, addresses = Report(Subject(store, record)), {}
    for kind, name, content in (
        ("chart", CHART, report.cover()),
        ("report", REPORT, report.html()),
    ):
        if content:
            folder.write(name, content)
            addresses[kind] = f"{folder.url}/{name}"
    return addresses


def forecast_headline(store: Store, record: dict[str, Any]) -> list[str]:
    """The report's findings on its featured forecast, if it has one."""
    from macrovol.analysis.report.sections import forecasts, track
    from macrovol.analysis.report.subject import Subject

    subject = Subject(store, record)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return [*forecasts.findings(subject), *track.findings(subject)]


def _newest_record(store: Store, study: str) -> dict[str, Any]:
    for name in (f"{study}@latest", study):
        with contextlib.suppress(StoreError):
            return store.study(name)
    return {}


def record_of_run(store: Store, run_id: str) -> dict[str, Any]:
    """A record like a study's, of one run and the runs that read it."""
    attrs, table = store.run(run_id).attrs, store.runs()
    rows = table.set_index("id").loc[[run_id, *dependants(table, [run_id])]]
    study = next(reversed(attrs["studies"]), None)
    own = _newest_record(store, study) if study else {}
    order = {entry["id"]: at for at, entry in enumerate(own.get("runs", ()))}
    first, *others = (
        {"id": each, "label": label, "stage": stage}
        for each, label, stage in rows[["label", "stage"]].fillna("run").itertuples()
    )
    return {
        "name": f"{study}/{first['label']}" if study else run_id,
        "started": attrs["created"],
        "as_of": None,
        "baseline": None,
        "runs": [first, *sorted(others, key=lambda entry: order.get(entry["id"], len(order)))],
        "comparisons": own.get("comparisons", {}),
        "report": own.get("report", {}),
        "notes": attrs["notes"],
    }
