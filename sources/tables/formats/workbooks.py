"""Excel and OpenDocument workbooks."""

import io
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import IO

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from macrovol.sources import limits
from macrovol.sources.errors import DataError, listing
from macrovol.sources.names import NameIndex, suggestion
from macrovol.sources.tables.containers import DAMAGE, is_zipped_workbook, open_zip
from macrovol.sources.tables.formats.frames import rows_of
from macrovol.sources.tables.table import Grid, Row

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb' r="([A-Z]{1,9})(\d{1,12})"[^<>]*(?<!/)>\s*<(?!/)')
_CHUNK = 1 << 22
_STYLES, _STYLED_ROWS = "xl/styles.xml", 60
_PERCENT_STYLE = re.compile(rb'<cellXfs.*numFmtId="(?:9|10)"|formatCode="[^"]*%', re.DOTALL)


def is_workbook(content: bytes, origin: str) -> bool:
    return content.startswith(_OLD_EXCEL) or is_zipped_workbook(content, origin)


def read_sheets(content: bytes, origin: str, sheet: str | None) -> list[Grid]:
    try:
        has_percents = False
        if not content.startswith(_OLD_EXCEL):
            archive = open_zip(content, origin)
            has_percents = _STYLES in archive.namelist() and _has_percents(archive.open(_STYLES))
            for name in archive.namelist():
                if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                    with archive.open(name) as stream:
                        _check_extent(stream, origin)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        visible = {
            each.name: each.visible == SheetVisibleEnum.Visible
            for each in book.sheets_metadata
            if each.typ == SheetTypeEnum.WorkSheet
        }

        def rows(name: str) -> list[Row]:
            return rows_of(book.get_sheet_by_name(name).to_python(skip_empty_area=False), first=1)

        grids = sheet_grids(visible, rows, origin, sheet)
        return _noting_percents(content, grids) if has_percents else grids
    except DataError:
        raise
    except (CalamineError, *DAMAGE) as error:
        raise DataError(
            f"{origin} cannot be opened as a workbook ({error}).\n"
            "Save it again, without a password."
        ) from None


def sheet_grids(
    visible: dict[str, bool], rows: Callable[[str], list[Row]], origin: str, sheet: str | None
) -> list[Grid]:
    """The grid of `sheet`, or else of each sheet that is visible."""
    names = [name for name in visible if visible[name]]
    if sheet:
        if not (found := NameIndex(visible).find(sheet)):
            raise DataError(f'{origin} has no sheet "{sheet}".\n{suggestion(sheet, visible)}')
        names = [found]
    return [
        Grid(f'{origin}, sheet "{name}"' if len(visible) > 1 else origin, rows(name), sheet=name)
        for name in names
    ]


def _has_percents(styles: IO[bytes]) -> bool:
    with styles:
        return bool(_PERCENT_STYLE.search(styles.read(_CHUNK)))


def _noting_percents(content: bytes, grids: list[Grid]) -> list[Grid]:
    """Excel shows 0.06 as 6%. Calamine gives no formats, so openpyxl reads the first rows'."""
    import openpyxl

    noted = []
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for grid in grids:
                rows = book[grid.sheet].iter_rows(max_row=_STYLED_ROWS, max_col=grid.width or 1)
                letters = dict.fromkeys(
                    cell.column_letter
                    for row in rows
                    for cell in row
                    if isinstance(cell.value, int | float) and "%" in cell.number_format
                )
                note = (
                    f"{grid.origin} shows numbers as percentages, in column {listing(letters)}. "
                    "They are read as Excel stores them, so 6% is 0.06. For 6, set scale = 100 in "
                    "a [[data.series]] block."
                )
                noted.append(replace(grid, notes=(note,) * bool(letters)))
    except Exception:  # it is stricter than calamine, and only the note is at stake
        return grids
    return noted


def _check_extent(sheet: IO[bytes], origin: str) -> None:
    """A sheet is loaded as a rectangle, so one stray cell far away can fill the memory.

    The size that a sheet declares is no guide: formatting inflates it, and some writers omit it.
    """
    letters, rows, tail = b"", 0, b""
    while chunk := sheet.read(_CHUNK):
        if cells := _FILLED_CELL.findall(tail + chunk):
            columns, numbers = map(set, zip(*cells, strict=True))
            letters = max(letters, *columns, key=lambda each: (len(each), each))
            rows = max(rows, *map(int, numbers))
        tail = chunk[-1000:]
    width = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))
    where = f"{origin}, with values as far as column {letters.decode()} and row {rows},"
    limits.check_cells(width * rows, where)
