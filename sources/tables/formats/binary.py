"""Tell a file's format from its first bytes, and hand it to that format's reader."""

import io
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from macrovol.sources import limits
from macrovol.sources.errors import DataError, NoTableError
from macrovol.sources.tables.formats import excel_xml, matlab, r, workbooks
from macrovol.sources.tables.formats.frames import frame_grid
from macrovol.sources.tables.formats.variables import variable_grids
from macrovol.sources.tables.table import Grid

# Formats that are not read: how each starts, its name, and the way out of it.
_FOREIGN = [
    (
        rb"New MicroTSP|EViews File",
        "an EViews workfile",
        "In EViews, run: wfsave(type=excelxml) data.xlsx",
    ),
    (
        rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}",
        "a SAS data set",
        "In SAS, use PROC EXPORT with DBMS=CSV.",
    ),
    (rb"\$FL[23]", "an SPSS file", "In SPSS, choose File > Export > CSV Data."),
    (rb"(?s).{0,200}<gretldata", "a gretl data file", "In gretl, run: store data.csv"),
    (rb"ARROW1|FEA1", "a Feather file", "Save it as Parquet."),
    (rb"\x89HDF\r\n|CDF[\x01\x02\x05]", "an HDF5 or NetCDF file", "Export the series as CSV."),
    (rb"SQLite format 3", "an SQLite database", "Export the table as CSV."),
    (rb"\x80[\x02-\x05]", "a Python pickle", "Load it in Python, and save it with to_csv."),
    (rb"\x93NUMPY", "a NumPy array", "Save it with numpy.savetxt."),
    (rb"%PDF-", "a PDF document", "Download the data as CSV or Excel."),
    (rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd", "a 7z, RAR or Zstandard archive", "Unpack it."),
]


def _parquet(stream: io.BytesIO, origin: str) -> pd.DataFrame:
    from pyarrow import parquet

    size = parquet.read_metadata(stream)
    limits.check_cells(size.num_rows * size.num_columns, origin)
    return pd.read_parquet(stream)


def _stata(stream: io.BytesIO, origin: str) -> pd.DataFrame:
    return pd.read_stata(stream)


# Each reader gives a DataFrame, or variables by name.
_READERS: list[tuple[bytes, str, Callable[[io.BytesIO, str], Any]]] = [
    (rb"PAR1", "Parquet", _parquet),
    (rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\x00", "Stata", _stata),
    (rb"MATLAB [57]\.\d MAT-file", "MATLAB", matlab.read_variables),
    (rb"RD[ABX][23]\r?\n|[XB]\n\x00*[\x02\x03]\x00|A\r?\n[23]\r?\n\d{6}\r?\n", "R", r.read_objects),
]


def binary_grids(content: bytes, origin: str, sheet: str | None) -> list[Grid] | None:
    """The grids of a file that is not plain text, or None if it is in no format that is known."""
    if workbooks.is_workbook(content, origin):
        return workbooks.read_sheets(content, origin, sheet)
    if excel_xml.is_excel_xml(content):
        return excel_xml.read_sheets(content, origin, sheet)
    for start, kind, remedy in _FOREIGN:
        if re.match(start, content):
            raise NoTableError(f"{origin} is {kind}, which cannot be read.\n{remedy}")
    for start, kind, read in _READERS:
        if not re.match(start, content):
            continue
        try:
            loaded = read(io.BytesIO(content), origin)
        except DataError:
            raise
        except Exception as error:  # the libraries report damage with whatever it happens to break
            raise DataError(
                f"{origin} is a damaged {kind} file, or of a kind that cannot be read ({error}).\n"
                "Save it again, or export it as CSV."
            ) from None
        if isinstance(loaded, pd.DataFrame):
            return [frame_grid(loaded, origin)]
        return variable_grids(loaded, origin, sheet)
    return None
