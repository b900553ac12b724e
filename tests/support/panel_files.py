"""Small panels, and files of them in publishers' layouts."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd


def levels(names=("A", "B", "C"), start="2000-01", periods=48, freq="M", seed=0):
    """Positive random walks, rounded as a publisher would."""
    steps = np.random.default_rng(seed).normal(0, 0.02, (periods, len(names)))
    index = pd.period_range(start, periods=periods, freq=freq, name="date")
    return pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), index, list(names)).round(4)


def fred_md(frame, codes=None):
    codes = codes or [5] * frame.shape[1]
    months = frame.index.asfreq("M", "end")
    body = frame.set_axis([f"{month.month}/1/{month.year}" for month in months])
    head = f"sasdate,{','.join(frame)}\nTransform:,{','.join(map(str, codes))}\n"
    return (head + body.to_csv(header=False, lineterminator="\n")).encode()


def fred_md_vintage(label, seed=0):
    """A FRED-MD file that ends, as the real ones do, in the month before its release."""
    return fred_md(levels(start=pd.Period(label) - 48, seed=seed))


def g17(frame):
    lines = []
    for code in frame:
        lines.append(f'"{code}: Some industry  NAICS=1"')
        for year, values in frame[code].dropna().groupby(lambda month: month.year):
            lines.append(f'"{code}"  {year}  ' + "".join(f"{value:10.4f}" for value in values))
    return "\n".join([*lines, ""]).encode()


def french(frame):
    monthly = frame.set_axis(frame.index.strftime("%Y%m")).rename_axis(None).to_csv()
    annual = f",{','.join(frame)}\n  2000,{','.join('1' * frame.shape[1])}\n"
    preamble = "This file was created using the 200401 CRSP database.\nReturns, in percent.\n"
    return f"{preamble}\n{monthly}\n Annual Factors\n{annual}\nCopyright\n".encode()


def workbook(sheets):
    """An .xlsx file from the rows of each sheet."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def rows_of(frame):
    return [["date", *frame], *([str(period), *row] for period, row in frame.iterrows())]


def nipa_sheet(number):
    return [
        [f"Table {number}. Personal Consumption Expenditures by Type of Product"],
        ["Quarterly data"],
        ["Line", None, None, "2000Q1", "2000Q2", "2000Q3"],
        [1, "  Goods (2)", f"DGDS{number[-2]}", 1.5, 2.5, 3.5],
        [2, "Services", f"DSER{number[-2]}", ".....", 20, 30],
        ["1. A footnote."],
    ]


def use_sheet():
    return [
        ["The Use Table (Supply-Use Framework), 2017"],
        ["Code", "Commodity Description", 111200, "F01000"],
        [111200, "Vegetables", 3, None],
        ["T005", "Total", 5, 7],
        ["Note. Rounded."],
    ]


def bridge_sheet():
    return [
        ["PCE Bridge Table, 2017"],
        ["NIPA Line", "PCE Category", "Commodity Code", "Commodity Description"],
        [7, "Cars", 336111, "Car making", 10, 1, 2, 3, 16, 2017],
    ]


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def contents(folder):
    """Every file under a folder, to compare before and after."""
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
