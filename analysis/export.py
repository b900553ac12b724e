"""Labelled results as files. Rows are written piece by piece, so a result may exceed memory."""

import math
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd
import xarray as xr

from macrovol.analysis.escaping import csv_text, printable
from macrovol.storage.errors import StoreError
from macrovol.storage.layout import date_encoding
from macrovol.storage.summaries import regions

Frames = Iterable[pd.DataFrame]

PIECE_ROWS = 2**18
EXCEL_ROWS = 2**20 - 1
EXCEL_FIRST_YEAR = 1900  # it shows an earlier date as ####
WIDEST_COLUMN = 60  # letters
NETCDF = ".nc"


def row_count(result: xr.Dataset) -> int:
    return math.prod(result.sizes.values())


def frames(result: xr.Dataset) -> Iterator[pd.DataFrame]:
    """The long table of a result: a column for each coordinate, then one for each variable."""
    values = list(result.data_vars)
    dims = result[values[0]].dims
    labels = [*dims, *(name for name in result.coords if name not in dims)]
    for region in regions({dim: result.sizes[dim] for dim in dims}, PIECE_ROWS):
        piece = plain_text(result.isel(region))
        if dims:
            frame = piece.to_dataframe(dims).reset_index()
        else:
            frame = pd.DataFrame({name: piece[name].values.ravel() for name in piece.variables})
        if "run" in dims:  # runs are joined on all their labels, and each lacks the others'
            frame = frame.dropna(how="all", subset=values)
        yield frame[[*labels, *values]]


def plain_text(result: xr.Dataset) -> xr.Dataset:
    """Pandas, Dask and NetCDF know text as Python objects, and not as NumPy's own type."""
    texts = {name: each for name, each in result.variables.items() if each.dtype.kind == "T"}
    return result.assign({n: (each.dims, each.values.astype(object)) for n, each in texts.items()})


def with_text(frame: pd.DataFrame, escape: Callable[[str], str]) -> pd.DataFrame:
    """The frame with its dates as YYYY-MM-DD, and its text and headings escaped."""
    frame = frame.copy()
    for name, column in frame.items():
        if column.dtype.kind in "MO":
            spell = "{:%Y-%m-%d}".format if column.dtype.kind == "M" else lambda x: escape(str(x))
            frame[name] = column.map({value: spell(value) for value in column.dropna().unique()})
    return frame.rename(columns=lambda name: escape(str(name)))


def write_csv(pieces: Frames, file: BinaryIO) -> None:
    for number, frame in enumerate(pieces):
        text = with_text(frame, csv_text).to_csv(
            index=False, header=not number, lineterminator="\n"
        )
        file.write(text.encode())


def write_json(pieces: Frames, file: BinaryIO) -> None:
    """A list of records, one a line."""
    file.write(b"[")
    separator = "\n"
    for frame in pieces:
        if len(frame):
            lines = with_text(frame, str).to_json(orient="records", lines=True, double_precision=15)
            file.write((separator + lines.rstrip("\n").replace("\n", ",\n")).encode())
            separator = ",\n"
    file.write(b"\n]\n")


def write_parquet(pieces: Frames, file: BinaryIO) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    tables = (pa.Table.from_pandas(frame, preserve_index=False) for frame in pieces)
    first = next(tables)
    with pq.ParquetWriter(file, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table.cast(first.schema))


def write_sheets(sheets: Mapping[str, Frames], file: BinaryIO) -> None:
    """An Excel workbook, whose headings and first columns stay in view."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def cell(sheet: Any, value: Any) -> Any:
        if isinstance(value, str):
            text = WriteOnlyCell(sheet, printable(value))
            text.data_type = "s"  # or else "=..." would be a formula
            return text
        if isinstance(value, pd.Timestamp):
            return value.date() if value.year >= EXCEL_FIRST_YEAR else f"{value:%Y-%m-%d}"
        return None if pd.isna(value) else value

    book = Workbook(write_only=True)
    for title, pieces in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "B2"
        for number, frame in enumerate(pieces):
            if not number:
                for at, (name, column) in enumerate(frame.items(), 1):
                    texts = [name, *(column[:100] if column.dtype.kind == "O" else ())]
                    width = min(max(11, *(len(str(text)) + 1 for text in texts)), WIDEST_COLUMN)
                    sheet.column_dimensions[get_column_letter(at)].width = width
                sheet.append([cell(sheet, str(name)) for name in frame.columns])
            for row in frame.itertuples(index=False, name=None):
                sheet.append([cell(sheet, value) for value in row])
    book.save(file)


def write_excel(pieces: Frames, file: BinaryIO) -> None:
    write_sheets({"macrovol": pieces}, file)


def _write_netcdf(result: xr.Dataset, path: Path) -> None:
    result = plain_text(result).drop_encoding()
    for attrs in (result.attrs, *(each.attrs for each in result.variables.values())):
        # NetCDF has no boolean attributes.
        attrs.update({key: int(value) for key, value in attrs.items() if isinstance(value, bool)})
    if "draw" in result.dims:
        box = next(regions(result.sizes, 8 * PIECE_ROWS))
        result = result.chunk({dim: part.stop for dim, part in box.items()})
    encoding = {name: date_encoding(each) for name, each in result.variables.items()}
    writing = result.to_netcdf(path, engine="h5netcdf", encoding=encoding, compute=False)
    writing.compute(scheduler="synchronous")


WRITERS = {".csv": write_csv, ".json": write_json, ".parquet": write_parquet, ".xlsx": write_excel}


def check_suffix(path: Path) -> str:
    if (suffix := path.suffix.lower()) not in (*WRITERS, NETCDF):
        raise StoreError(
            f"The format of {path} is unknown. End its name in {', '.join(WRITERS)} or {NETCDF}."
        )
    return suffix


def write_file(result: xr.Dataset, path: Path) -> None:
    """Write in the format of the path's suffix. A failure leaves any earlier file as it was."""
    suffix = check_suffix(path)
    if suffix == ".xlsx" and row_count(result) > EXCEL_ROWS:
        raise StoreError(
            f"The result has {row_count(result):,} rows, and an Excel sheet holds {EXCEL_ROWS:,}. "
            "Select fewer, or write .parquet or .nc."
        )
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            if suffix == NETCDF:
                _write_netcdf(result, partial)
            else:
                with partial.open("wb") as file:
                    WRITERS[suffix](frames(result), file)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise StoreError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
