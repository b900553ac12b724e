"""Workbooks, archives, and the files of other programs."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from macrovol.sources.errors import DataError
from macrovol.sources.reading import read_tables
from macrovol.sources.settings import ReadingOptions
from support.other_formats import (
    R,
    excel_xml,
    mat,
    mat_hdf5,
    r_data_frame,
    r_matrix,
    r_ts,
    rda,
    rds,
)
from support.panel_files import levels, rows_of, workbook, zipped

FRAME = levels(periods=24)
DAYS = FRAME.index.asfreq("D", "start").asi8.astype(float)
YEARS = 2000 + np.arange(24) / 12
COLUMNS = {name: FRAME[name].to_numpy() for name in FRAME}
MATRIX = {"data": FRAME.to_numpy(), "names": np.array(list(FRAME), object)}


def read(content, **options):
    (table,) = read_tables(content, "f", ReadingOptions(**options))
    return table


def assert_is_frame(table):
    pd.testing.assert_frame_equal(table.checked_frame(), FRAME, check_names=False)


FILES = {
    "mts": gzip.compress(rds(r_ts(FRAME))),
    "data frame": lzma.compress(
        rda({"d": r_data_frame({"when": R(DAYS, {"class": "Date"})} | COLUMNS, 24), "p": [2.0]})
    ),
    "times in a zone": rds(
        r_data_frame(
            {"t": R(86400 * DAYS - 32400, {"class": ["POSIXct", "POSIXt"], "tzone": "Asia/Tokyo"})}
            | COLUMNS,
            24,
        )
    ),
    "zoo": bz2.compress(
        rds(r_matrix(FRAME, {"index": R(YEARS, {"class": "yearmon"}), "class": "zoo"}))
    ),
    "xts": rds(
        r_matrix(FRAME, {"index": R(86400 * DAYS, {"tzone": "UTC"}), "class": ["xts", "zoo"]})
    ),
    "vectors in R": rda({"time": YEARS} | COLUMNS),
    "serial dates": mat({"dates": DAYS + 719529, "lags": 12} | MATRIX),
    "dates as text": mat({"s": {"cal": FRAME.index.strftime("%Ym%m").to_numpy(object)} | MATRIX}),
    "years and months": mat({"ym": np.c_[FRAME.index.year, FRAME.index.month]} | COLUMNS),
    "a vector of each": mat({"year": FRAME.index.year, "month": FRAME.index.month} | COLUMNS),
    "series in rows": mat(MATRIX | {"time": YEARS, "data": FRAME.to_numpy().T}),
    "MATLAB 7.3": mat_hdf5({"time": YEARS, "data": FRAME.to_numpy(), "names": list(FRAME)}),
    "Excel XML": excel_xml({"Notes": [["Read me"]], "Data": rows_of(FRAME)}),
    "notes in the zip": zipped({"data.csv": FRAME.T.to_csv(), "notes.csv": "code,region\nA,x\n"}),
}


@pytest.mark.parametrize("content", FILES.values(), ids=FILES)
def test_formats(content):
    assert_is_frame(read(content))


@pytest.mark.parametrize("content", FILES.values(), ids=FILES)
def test_a_file_that_is_cut_short_is_refused(content):
    with pytest.raises(DataError, match=r"damaged|cannot be"):
        read(content[: len(content) // 2])


def test_a_matrix_with_no_dates_keeps_its_empty_rows():
    values = FRAME.to_numpy().copy()
    values[0] = np.nan
    content = mat({"y": values, "weights": np.ones((5, 5))})
    with pytest.raises(DataError, match="first_period"):
        read(content)
    frame = read(content, sheet="y", first_period="2000-01", column_names=list(FRAME)).frame
    pd.testing.assert_frame_equal(frame, FRAME.iloc[1:], check_names=False)


def test_an_object_is_chosen_like_a_sheet():
    content = rda({"monthly": r_ts(FRAME), "quarterly": r_ts(levels("D", freq="Q"))})
    assert [list(table.frame) for table in read_tables(content, "f")] == [list(FRAME), ["D"]]
    assert_is_frame(read(content, sheet="monthly"))
    with pytest.raises(DataError, match='no variable "weekly"'):
        read(content, sheet="weekly")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"New MicroTSP Workfile\0\xff\xfe\x81", "an EViews workfile.*\n.*wfsave"),
        (b"$FL2@(#) SPSS DATA FILE", "an SPSS file"),
        (b"%PDF-1.7", "a PDF document"),
        (b'<?xml version="1.0"?><message:GenericData/>', "is XML"),
        (b"\x01\x02\x81\xff\xfe\x00abcdefgh", "a binary format"),
    ],
)
def test_other_formats_are_named(content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_xml_entities_are_not_expanded():
    content = excel_xml({"a": [["x"]]}).replace(b"\n<W", b'<!DOCTYPE a [<!ENTITY e "x">]><W', 1)
    with pytest.raises(DataError, match="damaged Excel XML"):
        read(content)


def test_a_workbook_may_declare_more_cells_than_it_has():
    book = zipfile.ZipFile(io.BytesIO(workbook({"a": rows_of(FRAME)})))
    parts = {name: book.read(name) for name in book.namelist()}
    sheet = parts["xl/worksheets/sheet1.xml"]
    assert b"A1:D25" in sheet
    formatted = b'<row r="1048576"><c r="XFD1048576" s="0"/></row></sheetData>'
    sheet = sheet.replace(b"A1:D25", b"A1:XFD1048576").replace(b"</sheetData>", formatted)
    assert_is_frame(read(zipped(parts | {"xl/worksheets/sheet1.xml": sheet})))


@pytest.mark.parametrize(
    "odd",
    [
        [["date", "x"], ["2000-01", 1], ["soon 2", 2]],
        [["date", "x"], ["2000-01", 1.5], ["2000-02", 2]],
        [["date", "x"], *([f"{year}-{year % 12 + 1:02}-09", 1.5] for year in range(1960, 2000))],
        [list(column) for column in zip(*rows_of(FRAME), strict=True)],
    ],
    ids=["faulty", "short", "events", "across"],
)
def test_an_odd_sheet_is_passed_over_with_a_note(odd):
    table = read(workbook({"Odd": odd, "Data": rows_of(FRAME)}))
    assert_is_frame(table)
    assert 'Passed over f, sheet "Odd"' in table.notes[0]


def test_rival_sheets_are_listed_with_their_sizes(build, tmp_path):
    faulty = rows_of(FRAME.drop(FRAME.index[5]))
    with pytest.raises(
        DataError, match=r'"B" \(3 monthly series, 24 periods.*"A" \(24 rows, 4 col'
    ):
        read(workbook({"A": faulty, "B": rows_of(FRAME)}))
    (tmp_path / "f.xlsx").write_bytes(workbook({"A": rows_of(levels()), "B": rows_of(FRAME)}))
    with pytest.raises(DataError, match=r'"A" \(3 monthly series, 48 periods.*"B" \(3 monthly'):
        build(file="f.xlsx")


@pytest.mark.parametrize(("style", "is_noted"), [("0%", True), ("0.0%", True), ("0.00", False)])
def test_percentages_are_read_as_stored_with_a_note(style, is_noted):
    book, file = openpyxl.load_workbook(io.BytesIO(workbook({"D": rows_of(FRAME)}))), io.BytesIO()
    for cell in book.active["C"]:
        cell.number_format = style
    book.save(file)
    assert_is_frame(table := read(file.getvalue()))
    assert ("as percentages, in column C." in " ".join(table.notes)) == is_noted
