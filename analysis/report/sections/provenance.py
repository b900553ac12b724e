"""What went in: data, vintages, settings and software."""

import json
from typing import Any

import pandas as pd

from macrovol.analysis.report.blocks import Block, Section, Table
from macrovol.analysis.report.subject import LEADING, Subject, span
from macrovol.storage.catalogue import flatten

LONGEST_VALUE = 160


def _text(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= LONGEST_VALUE else f"{text[:LONGEST_VALUE]}…"


def _inputs(subject: Subject) -> pd.DataFrame:
    rows = [
        {"Input": file, "Use": "estimation", "SHA-256": digest[:16]}
        for entry in subject.entries
        for file, digest in entry.attrs.get("file_hashes", {}).items()
    ]
    compared = (subject.record.get("comparisons") or {}).get("series", {}).values()
    rows += [{"Input": series["origin"], "Use": "comparison"} for series in compared]
    return pd.DataFrame(rows).drop_duplicates()


def _differences(subject: Subject) -> pd.DataFrame:
    """The settings that are not the same in every model's run."""
    entries = [entry for entry in subject.entries if entry.stage in LEADING and entry.attrs]
    settings = [flatten(entry.attrs["settings"]) for entry in entries]
    table = pd.DataFrame([{key: _text(value) for key, value in each.items()} for each in settings])
    table = table.loc[:, table.nunique(dropna=False) > 1]
    table.insert(0, "Run", [entry.label for entry in entries])
    return table


def section(subject: Subject) -> Section:
    blocks: list[Block] = []
    vintages = {pair for e in subject.entries for pair in e.attrs.get("vintages", {}).items()}
    if vintages:
        blocks.append(f"Vintages: {', '.join(map(' '.join, sorted(vintages)))}.")
    if as_of := subject.record.get("as_of"):
        blocks.append(f"Every unpinned source that feeds a model is as it stood in {as_of}.")
    blocks += [f"Note: {note}" for note in subject.record.get("notes", ())]
    if len(inputs := _inputs(subject)):
        blocks.append(Table("inputs", "Input files.", inputs))
    if (differences := _differences(subject)).shape[1] > 1:
        blocks.append(Table("differences", "The settings that vary.", differences, folded=True))
    if lead := subject.lead:
        series = subject.run(lead).group("observed_data").sizes["series"]
        blocks.insert(0, f"Run {lead.label} has {series} series over {span(subject.sample(lead))}.")
        described = lead.attrs["settings"] | {
            key: lead.attrs[key] for key in ("id", "chains", "draws", "data_hash", "versions")
        }
        rows = [(key, _text(value)) for key, value in flatten(described).items()]
        frame = pd.DataFrame(rows, columns=["Setting", "Value"])
        blocks.append(Table("settings", f"Settings of run {lead.label}.", frame, folded=True))
    return Section("Data and settings", blocks or ["No run has started."])
