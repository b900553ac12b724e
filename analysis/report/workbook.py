"""A report's exhibits as one Excel workbook: a list of contents, and a sheet for each."""

import io
import re
from collections.abc import Sequence

import pandas as pd

from macrovol.analysis.export import write_sheets
from macrovol.analysis.report.blocks import Chart, Table
from macrovol.analysis.report.drawn import drawn_table

CONTENTS, LONGEST_NAME = "contents", 31  # Excel's limit


def dates_down(frame: pd.DataFrame) -> pd.DataFrame:
    """A long table over `time` gets a row for each date. Any other stays as it is."""
    keys = [name for name, column in frame.items() if column.dtype.kind != "f" and name != "time"]
    if "time" not in frame or not keys or frame.duplicated(["time", *keys]).any():
        return frame
    groups = frame.groupby(keys, sort=False, dropna=False)
    wide = pd.concat(
        {
            ", ".join(map(str, key)): rows.drop(columns=keys).set_index("time")
            for key, rows in groups
        },
        axis=1,
    )
    wide.columns = [f"{series}: {value}" for series, value in wide.columns]
    return wide.sort_index().rename_axis("Date").reset_index()


def _numbers(exhibit: Chart | Table) -> pd.DataFrame:
    if exhibit.data is not None:
        return dates_down(exhibit.data)
    return drawn_table(exhibit.figure) if isinstance(exhibit, Chart) else exhibit.frame


def _sheet_name(wanted: str, taken: Sequence[str]) -> str:
    stem = re.sub(r"[^\w .-]", "-", wanted)
    name, number = stem[:LONGEST_NAME], 1
    while name.casefold() in map(str.casefold, taken):
        number += 1
        name = f"{stem[: LONGEST_NAME - 3 - len(str(number))]} ({number})"
    return name


def workbook(exhibits: Sequence[Chart | Table], verdict: str) -> bytes:
    sheets, rows = {CONTENTS: [pd.DataFrame()]}, [("", "Verdict", verdict)]
    for exhibit in exhibits:
        name = _sheet_name(exhibit.name, list(sheets))
        sheets[name] = [_numbers(exhibit)]
        rows.append((name, type(exhibit).__name__, exhibit.caption))
    sheets[CONTENTS] = [pd.DataFrame(rows, columns=["Sheet", "Kind", "Shows"])]
    write_sheets(sheets, file := io.BytesIO())
    return file.getvalue()
