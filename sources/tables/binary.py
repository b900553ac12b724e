"""Workbooks, Parquet files, Stata files and DataFrames, as grids of cells."""

import datetime
import decimal
import io
import math
import numbers
import re
from typing import Any

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from macrovol.sources import limits
from macrovol.sources.errors import DataError
from macrovol.sources.names import NameIndex, suggestion
from macrovol.sources.spellings import recognise
from macrovol.sources.tables.containers import DAMAGE, is_zipped_workbook, open_zip
from macrovol.sources.tables.table import Cell, Grid, Row

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_STATA = re.compile(rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\x00")


def binary_grids(content: bytes, origin: str, sheet: str | None) -> list[Grid] | None:
    """The grids of a file in a binary format, or None if it is in none of them."""
    if content.startswith(_OLD_EXCEL) or is_zipped_workbook(content, origin):
        return _sheets(content, origin, sheet)
    if content.startswith(b"PAR1"):
        kind, read = "Parquet", _read_parquet
    elif _STATA.match(content):
        kind, read = "Stata", _read_stata
    else:
        return None
    try:
        frame = read(io.BytesIO(content), origin)
    except DataError:
        raise
    except Exception as error:  # the libraries report damage with whatever it happens to break
        raise DataError(f"{origin} is a damaged {kind} file ({error}).\nSave it again.") from None
    return [frame_grid(frame, origin)]


def frame_grid(frame: pd.DataFrame, origin: str) -> Grid:
    """A DataFrame's cells, with its index in front unless that only numbers the rows."""
    limits.check_cells(frame.size, origin)
    index = frame.index
    integers = pd.api.types.is_integer_dtype(index) and len(index) > 0
    if any(index.names) or not integers or recognise(str(index.min())):
        dated = index.nlevels == 1 and any(recognise(str(each)) for each in index[:5])
        names = ["date"] if dated else [name or "index" for name in index.names]
        frame = frame.reset_index(allow_duplicates=True, names=names)
    header = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame]
    return Grid(origin, _rows([header, *frame.astype(object).to_numpy().tolist()], first=0))


def _read_parquet(stream: io.BytesIO, origin: str) -> pd.DataFrame:
    from pyarrow import parquet

    size = parquet.read_metadata(stream)
    limits.check_cells(size.num_rows * size.num_columns, origin)
    return pd.read_parquet(stream)


def _read_stata(stream: io.BytesIO, origin: str) -> pd.DataFrame:
    return pd.read_stata(stream)


def _sheets(content: bytes, origin: str, sheet: str | None) -> list[Grid]:
    try:
        if not content.startswith(_OLD_EXCEL):
            _check_extent(content, origin)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        names = [each.name for each in sheets if sheet or each.visible == SheetVisibleEnum.Visible]
        if sheet:
            if not (found := NameIndex(names).find(sheet)):
                raise DataError(f'{origin} has no sheet "{sheet}".\n{suggestion(sheet, names)}')
            names = [found]
        return [
            Grid(
                f'{origin}, sheet "{name}"' if len(sheets) > 1 else origin,
                _rows(book.get_sheet_by_name(name).to_python(skip_empty_area=False), first=1),
                sheet=name,
            )
            for name in names
        ]
    except (CalamineError, *DAMAGE) as error:
        raise DataError(
            f"{origin} cannot be opened as a workbook ({error}).\n"
            "Save it again, without a password."
        ) from None


def _check_extent(content: bytes, origin: str) -> None:
    """A sheet is loaded as a rectangle, so one stray cell far away can fill the memory."""
    archive = open_zip(content, origin)
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            with archive.open(name) as stream:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', stream.read(4096))
            if corner:
                letters = enumerate(reversed(corner[1]))
                columns = sum((letter - ord("A") + 1) * 26**place for place, letter in letters)
                limits.check_cells(columns * int(corner[2]), origin)


def _rows(values: list[list[Any]], first: int) -> list[Row]:
    rows = (Row(number, [_cell(each) for each in row]) for number, row in enumerate(values, first))
    return [row for row in rows if any(cell != "" for cell in row.cells)]


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float | numbers.Real | decimal.Decimal):
        return "" if math.isnan(value) else float(value)
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, pd.Period) and value.freqstr not in ("M", "Q-DEC", "Y-DEC"):
        value = value.start_time
    return value.strftime("%Y-%m-%d") if isinstance(value, datetime.date) else str(value)
