import gzip
import io
import zipfile

import numpy as np
import pytest

from macrovol.sources import limits
from macrovol.sources.errors import DataError
from macrovol.sources.periods import parse_period
from macrovol.sources.reading import read_grids, read_tables
from macrovol.sources.settings import ReadingOptions
from macrovol.sources.tables.containers import read_bytes
from macrovol.sources.tables.groups import read_groups
from support.panel_files import levels, rows_of, workbook, zipped


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    (table,) = read_tables(content, "f.csv", ReadingOptions(**options))
    return table


@pytest.mark.parametrize(
    "text",
    [
        '"a" "b"\n"2000-01" 1.5 2\n"2000-02" -3 4\n',
        '"date"\t"a"\t"b"\n"1"\t"2000-01"\t1.5\t2\n"2"\t"2000-02"\t-3\t4\n',
        "  date     a   b\n2000-01  1.5   2\n2000-02   -3   4\n",
        "sep=;\ndate;a;b\n2000-01;1,5;2\n2000-02;(3);4\n",
        ",Group,Group\ndate,a,b\n,USD,EUR\n2000-01,$1.5,2\n2000-02,−3,4\nTotal,-1.5,6\n",
        "a,b,date\n3-,4,Feb 2000\n1.5,2,Jan 2000\n",
        "year,month,a,b\n2000,Jan,1.5,2\n,Feb,-3,4\n",
        "date,year,month,a,b,remark\n2000-01-31,2000,1,1.5,2,final\n2000-02-29,2000,2,-3,4,\n",
        "Exported,2024-05-01\ndate,a,b,\n2000-01,1.5,2,\ndate,a,b,\n2000-02,-3,4,\n,,,\n",
    ],
)
def test_layouts(text):
    frame = read(text).checked_frame()
    assert frame.index.astype(str).tolist() == ["2000-01", "2000-02"]
    assert frame.to_dict("list") == {"a": [1.5, -3], "b": [2, 4]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("date,a\n", "no rows of data"),
        ("a,b\n0.1,0.2\n0.3,0.4\n", "no column of dates"),
        ("2000-01,1\n2000-02,2\n", "no header"),
        ("<html><body>Moved</body></html>", "web page"),
        ("date,a\n2000-01,1\n2000-02,2\n2000-02,3\n", "duplicate dates.*2000-02"),
        (
            "date,a\n2000-01-01,1\n2000-02-01,2\n2000-02-15,3\n2000-04-01,3\n2000-05-01,1\n",
            "duplicate",
        ),
        ("date,a\n2000-01,1\n2000-02,2\n2000-05,3\n", "skip 2000-03, 2000-04"),
        ("date,a\n2000Q1,1\n2000Q3,2\n2001Q1,3\n", "skip 2000Q2, 2000Q4"),
        ("date,a\n2000-S1,1\n2000-S2,2\n", "is a half-year"),
        ("date,a,A \n2000-01,1,2\n", 'more than one series is named "A"'),
        ("date,a,\n2000-01,1,2.5\n", "column 3 has values but no name"),
        ("date,a\n2000-01,1\n2000-02,x2\n", 'line 3: series "a" has the text "x2"'),
        ("date,a\n2000-01,1\n2000-02,1_0\n", 'the text "1_0"'),
        ('date,a\n2000-01,1.5\n2000-02,2.5\n2000-03,"3,5"\n', 'the text "3,5"'),
        ("date,a\n2000-01,1\n2000-O2,2\n2000-03,3\n", 'line 3: "2000-O2" is not a date'),
        ("date,a\n2OOO-01,1\n2000-02,2\n2000-03,3\n", '"2OOO-01" is not a date'),
        ("date,a\nJan 2000,1\nFeb 2000,2\nMra 2000,3\n", '"Mra 2000" is not a date'),
        ("date,a\n2000-01,1\n2000-02,2\n,3\n", "line 4: the row has no date"),
        ("date,a\n2000-01-31,1\n2000-02-30,2\n", '"2000-02-30" is not a valid date'),
        ("date,a\n2000-01,1,5\n2000-02,2,5\n", "3 cells, but the header has 2"),
        ("date,a,b\n2000-01,1,5\n2000-02,2", "line 3 has 2 cells"),
        ("date,series,value\n2000,a,1\n2001,a,2\n2001,A,3\n", '"a" has more than one row for 2001'),
    ],
)
def test_refusals(text, message):
    with pytest.raises(DataError, match=f"f.csv.*{message}"):
        read(text).checked_frame()


def test_an_ambiguous_date_order_names_its_setting():
    text = "date,a\n01/02/2000,1\n01/03/2000,2\n01/04/2000,3\n"
    with pytest.raises(DataError, match="date_order"):
        read(text)
    assert str(read(text, date_order="month-first").frame.index[0]) == "2000-01-02"
    assert str(read(text, date_order="day-first").frame.index[0]) == "2000-02"


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ("date;a\n2000;1.234\n2001;5\n", 1.234, 1234),
        ('date,a\n2000,"1,234"\n2001,5\n', 1234, 1.234),
    ],
)
def test_an_ambiguous_decimal_mark_names_its_setting(text, point, comma):
    with pytest.raises(DataError, match="decimal = "):
        read(text)
    assert read(text, decimal=".").frame.iloc[0, 0] == point
    assert read(text, decimal=",").frame.iloc[0, 0] == comma


def test_a_code_page_is_assumed_only_for_western_text_and_with_a_note():
    assert "Windows-1252" in read("date,Café\n2000,1\n".encode("cp1252")).notes[0]
    russian = "date,Выпуск\n2000,1\n".encode("cp1251")
    for content in (russian, "date,Café\n2000,1\n".encode() + b"\xff"):
        with pytest.raises(DataError, match="encoding = "):
            read(content)
    assert list(read(russian, encoding="cp1251").frame) == ["Выпуск"]


def test_a_numeric_missing_mark_is_pointed_out_and_can_be_declared():
    text = "date,a\n2000,1\n2001,-999.0\n2002,x\n2003,2\n"
    assert "missing_marks = [-999]" in read(text).notes[0]
    frame = read(text, missing_marks=[-999, "X"]).checked_frame()
    np.testing.assert_array_equal(frame["a"], [1, np.nan, np.nan, 2])


def test_whatever_is_left_out_or_guessed_gets_a_note():
    table = read("t,a,remark,due\n2000,1%,x,\n2001,2%,y,\nMean,1.5,,\n")
    assert list(table.frame) == ["a", "due"]
    for phrase in ('from "Mean" on', '"t" were read as the dates', '"remark"', "1.5% as 1.5"):
        assert any(phrase in note for note in table.notes)


def test_a_long_table_with_several_variables():
    text = "country,year,gdp,cpi\nUS,2000,1,2\nUS,2001,3,4\nDE,2001,5,6\nDE,2000,7,8\n"
    assert read(text).frame.iloc[0].to_dict() == {
        "US gdp": 1,
        "US cpi": 2,
        "DE gdp": 7,
        "DE cpi": 8,
    }


def test_sheets_are_read_apart_and_chosen_by_name():
    content = workbook({"M": rows_of(levels()), "Q": rows_of(levels(["D"], freq="Q"))})
    assert [list(table.frame) for table in read_tables(content, "f")] == [["A", "B", "C"], ["D"]]
    assert list(read(content, sheet="q").frame) == ["D"]
    with pytest.raises(DataError, match='no sheet "X"'):
        read(content, sheet="X")


def test_a_faulty_sheet_is_not_passed_over_for_a_sound_one():
    faulty = rows_of(levels().drop(levels().index[5]))
    with pytest.raises(DataError, match=r'sheet "Main".*skip'):
        read(workbook({"Main": faulty, "Old": rows_of(levels())}))


def test_compressed_files():
    content = levels().to_csv().encode()
    for packed in (gzip.compress(content), zipped({"a/f.csv": content, "__MACOSX/._f.csv": b"x"})):
        assert read(packed).frame.equals(levels())


@pytest.mark.parametrize(
    "content",
    [
        workbook({"a": [["x"]]})[:900],
        levels().to_parquet()[:900],
        b"<stata_dta><header>",
        gzip.compress(b"date,a\n" * 99)[:20],
        b"\xd0\xcf\x11\xe0" + bytes(600),
        b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR",
    ],
    ids=["xlsx", "parquet", "stata", "gzip", "xls", "png"],
)
def test_damaged_and_foreign_files_are_refused(content):
    with pytest.raises(DataError, match=r"f\.csv"):
        read(content)


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as stream:
        stream.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(DataError, match="200 MB"):
        read_bytes(tmp_path / "big.csv", "big.csv")

    book = zipfile.ZipFile(io.BytesIO(workbook({"a": [[1, 2], [3, 4]]})))
    parts = {name: book.read(name).replace(b'"B2"', b'"XFD99999"') for name in book.namelist()}
    with pytest.raises(DataError, match=r"column XFD and row 99999, spans .* cells"):
        read(zipped(parts))

    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1500)
    for packed in (gzip.compress(bytes(2000)), zipped({"a": bytes(900), "b": bytes(900)})):
        with pytest.raises(DataError, match="limit"):
            read(packed)


def test_groups_match_former_names_but_prefer_the_exact_one():
    text = b"series,group\nPPIFGS,prices\nx11,other\nx1.1,mine\n"
    groups = read_groups(read_grids(text, "g"), ["WPSFD49207", "x1.1"])
    assert groups == {"WPSFD49207": "prices", "x1.1": "mine"}


def test_a_series_in_two_groups_is_refused():
    with pytest.raises(DataError, match='line 3: series "a" is in "y", but in "x"'):
        read_groups(read_grids(b"series,group\na,x\nA,y\n", "g"), ["a"])


@pytest.mark.parametrize(
    ("text", "period"),
    [
        ("1984Q1", "1984Q1"),
        ("1984-q3", "1984Q3"),
        ("2020-04", "2020-04"),
        ("2020M4", "2020-04"),
        ("1984", "1984"),
        ("1984:11", "1984-11"),
    ],
)
def test_parse_period(text, period):
    assert str(parse_period(text)) == period


@pytest.mark.parametrize("text", ["1984Q5", "2020-13", "1984:2", "1/2/1984", "soon"])
def test_parse_period_refuses_what_is_wrong_or_ambiguous(text):
    with pytest.raises(DataError, match="1984Q1"):
        parse_period(text)
