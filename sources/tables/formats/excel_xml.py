"""Excel's XML format of 2003, which many web sites serve under the name .xls."""

import io
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml.ElementTree import iterparse

from macrovol.sources import limits
from macrovol.sources.errors import DataError
from macrovol.sources.tables.formats.frames import rows_of
from macrovol.sources.tables.formats.workbooks import sheet_grids
from macrovol.sources.tables.table import Grid, Row

_SPACE = "urn:schemas-microsoft-com:office:spreadsheet"
_SS = f"{{{_SPACE}}}"
_WIDEST = 16_384  # Excel's own limit


def is_excel_xml(content: bytes) -> bool:
    head = content[:4000].replace(b"\0", b"")  # it can be UTF-16
    return _SPACE.encode() in head and b"Workbook" in head and b"<html" not in head.lower()


def read_sheets(content: bytes, origin: str, sheet: str | None) -> list[Grid]:
    sheets: dict[str, list[Row]] = {}
    visible, rows, number, cells = {}, [], 0, 0
    try:
        for _, element in iterparse(io.BytesIO(content.removeprefix(b"\xef\xbb\xbf").lstrip())):
            if element.tag == f"{_SS}Row":
                number = int(element.get(f"{_SS}Index", number + 1))
                values = _values(element)
                limits.check_cells(cells := cells + len(values), origin)
                rows += rows_of([values], first=number)
                element.clear()
            elif element.tag == f"{_SS}Worksheet":
                name = element.get(f"{_SS}Name", "")
                sheets[name], rows, number = rows, [], 0
                visible[name] = "Hidden" not in element.findtext(".//{*}Visible", "")
    except DataError:
        raise
    except (ParseError, ValueError, LookupError) as error:
        raise DataError(
            f"{origin} is a damaged Excel XML file ({error}).\n"
            "Open it in a spreadsheet program, and save it as .xlsx."
        ) from None
    return sheet_grids(visible, sheets.__getitem__, origin, sheet)


def _values(row: Element) -> list[Any]:
    values: list[Any] = []
    column = 0
    for cell in row.iterfind(f"{_SS}Cell"):
        column = int(cell.get(f"{_SS}Index", column + 1))
        if not len(values) < column <= _WIDEST:
            raise ValueError(f"a cell is in column {column}")
        values += [""] * (column - 1 - len(values)) + [_value(cell.find(f"{_SS}Data"))]
        column += int(cell.get(f"{_SS}MergeAcross", 0))
    return values


def _value(data: Element | None) -> str | float:
    if data is None or (kind := data.get(f"{_SS}Type")) == "Error":
        return ""
    text = "".join(data.itertext())
    try:
        return float(text) if kind == "Number" else text[:10] if kind == "DateTime" else text
    except ValueError:
        return text
