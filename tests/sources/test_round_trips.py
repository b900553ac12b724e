"""Panels written in many spellings come back equal."""

import csv
import datetime
import io
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from macrovol.sources.reading import read_grids, read_tables
from macrovol.sources.settings import ReadingOptions
from macrovol.sources.tables.groups import read_groups
from support import layouts
from support.fuzz_readers import attempt, cases
from support.other_formats import excel_xml, mat, r_ts, rds
from support.panel_files import workbook

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)

ANY_FREQUENCY = [
    *(
        lambda p, form=form, how=how: p.asfreq("D", how).strftime(form)
        for how in ("start", "end")
        for form in (
            "%Y-%m-%d",
            "%m/%d/%Y",
            "%d/%m/%Y",
            "%d.%m.%Y",
            "%d%b%Y",
            "%b %d, %Y",
            "%Y%m%d",
            "%m/%d/%y",
            "%Y-%m-%d 00:00:00",
        )
    ),
    lambda p: str((p.start_time.date() - datetime.date(1899, 12, 30)).days),
    lambda p: f"{p.year + (p.start_time.month - 1) / 12:.3f}".removesuffix(".000"),
    str,
    *(
        lambda p, noise=noise: repr(float(noise(p.year + (p.start_time.month - 1) / 12)))
        for noise in (
            float,
            np.float32,
            lambda year: np.nextafter(year, 0),
            lambda year: year + 3e-10,
        )
    ),
]
FORMATS = {
    "M": ["%YM%m", "%Ym%m", "%Y%m", "%b-%y", "%B %Y", "%Y:%m", "%m/%Y", "%Y %b", "%Y.%m"],
    "Q": ["%Y-Q%q", "%Y:%q", "%Yq%q", "Q%q %Y", "%Y:Q%q", "%Y%q", "%qQ%y", "%Y.%q", "%Y Q%q"],
    "Y": ["%Y.0", "%Yy"],
}
NAMES = ["Food", "S&P 500", "Mkt-RF", "Café bars", "Oil, gas", "x1", "Größe", "G311", "a;b", "311"]


@st.composite
def panels(draw):
    frequency = draw(st.sampled_from("MQY"))
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    first = pd.Period(f"{draw(st.integers(1950, 1990))}-{draw(st.integers(1, 12)):02}", frequency)
    index = pd.period_range(first, periods=draw(st.integers(14, 30)))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    values = rng.normal(size=(len(index), len(names))) * 10.0 ** rng.integers(0, 7, len(names))
    values[1:-1][rng.random(values[1:-1].shape) < 0.1] = np.nan
    return pd.DataFrame(values.round(2), index, names)


def spellings(frame):
    forms = FORMATS[frame.index.freqstr[0]]
    formats = [lambda p, form=form: p.strftime(form) for form in forms]
    return st.sampled_from(ANY_FREQUENCY) | st.sampled_from(formats)


@st.composite
def tables(draw, frame, number):
    """The rows of a wide or long table, in either order of time, with or without an index."""
    frequency = frame.index.freqstr[0]
    spell = draw(spellings(frame))
    header, dates = [draw(st.sampled_from(["date", "DATE", "Period", ""]))], lambda p: [spell(p)]
    if frequency != "Y" and draw(st.integers(0, 4)) == 0:
        part = "month" if frequency == "M" else "quarter"
        header, dates = ["Year", part], lambda p: [str(p.year), str(getattr(p, part))]
    frame = frame.iloc[:: draw(st.sampled_from([1, -1]))]
    if draw(st.integers(0, 3)) == 0:
        header += ["series", "value"]
        body = [[*dates(p), name, number(x)] for name in frame for p, x in frame[name].items()]
    else:
        header += [name + draw(st.sampled_from(["", " "])) for name in frame]
        body = [[*dates(period), *map(number, row)] for period, row in frame.iterrows()]
    if draw(st.booleans()):
        header = ["", *header]
        body = [[str(i), *row] for i, row in enumerate(body, draw(st.integers(0, 1)))]
    body.insert(draw(st.integers(0, len(body))), [])
    above = draw(st.sampled_from([[], [["Output by industry, 1950-2020"], []]]))
    below = draw(st.sampled_from([[], [[], ["Source: national accounts"]]]))
    return [*above, header, *body, *below]


@st.composite
def text_files(draw, rows, delimiter):
    stream = io.StringIO()
    csv.writer(
        stream,
        delimiter=delimiter,
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
    ).writerows(rows)
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]
    return stream.getvalue().encode(draw(st.sampled_from(encodings)))


def assert_reads_as(content, frame, **options):
    (table,) = read_tables(content, "file", ReadingOptions(**options))
    pd.testing.assert_frame_equal(
        table.checked_frame(), frame, check_names=False, check_exact=True, check_freq=False
    )


@seeded
@given(st.data(), panels())
def test_text_files(data, frame):
    point, group = data.draw(
        st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0")])
    )
    mark = data.draw(st.sampled_from(["", "NA", ".", "#N/A", "NaN", "n.a.", "..", "-"]))

    def number(value):
        return mark if np.isnan(value) else f"{value:,.2f}".translate({44: group, 46: point})

    rows = data.draw(tables(frame, number))
    assert_reads_as(data.draw(text_files(rows, data.draw(st.sampled_from(",;\t")))), frame)


@settings(seeded, max_examples=60)
@given(st.data(), panels())
def test_workbooks(data, frame):
    rows = data.draw(tables(frame, lambda value: None if np.isnan(value) else value))
    assert_reads_as(workbook({"Notes": [["Read me"]], "Data": rows}), frame)


@settings(seeded, max_examples=60)
@given(panels(), st.sampled_from(["excel", "parquet", "parquet periods", "stata"]))
def test_files_that_pandas_writes(frame, kind):
    frame = frame.set_axis([f"v{i}" for i in range(frame.shape[1])], axis=1)
    dated, stream = frame.to_timestamp(), io.BytesIO()
    if kind == "excel":
        dated.to_excel(stream)
    elif kind == "stata":
        unit = {"M": "tm", "Q": "tq", "Y": "ty"}[frame.index.freqstr[0]]
        dated.reset_index(names="t").to_stata(stream, convert_dates={"t": unit})
    else:
        (dated if kind == "parquet" else frame).to_parquet(stream)
    assert_reads_as(stream.getvalue(), frame)


@pytest.mark.parametrize("layout", layouts.LAYOUTS, ids=lambda layout: layout.__name__)
@settings(seeded, max_examples=25)
@given(st.data(), panels())
def test_other_layouts(layout, data, frame):
    assume(layout not in layouts.WITHIN_YEARS or frame.index.freqstr[0] != "Y")
    frame = frame.rename(columns={"311": "G312"})  # only dates tell a header of numbers from data
    rows, expected, options = layout(frame, data.draw(spellings(frame)))
    if book := data.draw(st.sampled_from([None, None, None, workbook, excel_xml])):
        content = book({"Data": rows})
    else:
        # In a lone column, nothing tells a decimal comma from a delimiter.
        point, delimiter = data.draw(st.sampled_from([".,", ".\t", ",;"][: len(rows[-2]) + 1]))
        rows = [
            [f"{x:.2f}".replace(".", point) if isinstance(x, float) else x for x in row]
            for row in rows
        ]
        content = data.draw(text_files(rows, delimiter))
    assert_reads_as(content, expected, **options)


@settings(seeded, max_examples=30)
@given(panels())
def test_files_of_r_and_matlab(frame):
    assert_reads_as(rds(r_ts(frame)), frame)
    years = frame.index.year + (frame.index.to_timestamp().month - 1) / 12
    columns = {f"v{i}": frame[name].to_numpy() for i, name in enumerate(frame)}
    assert_reads_as(mat({"t": years.to_numpy()} | columns), frame.set_axis(list(columns), axis=1))


@settings(seeded, max_examples=100)
@given(
    st.data(),
    st.dictionaries(
        st.sampled_from(NAMES), st.sampled_from(["Durables", "1", "Métaux"]), min_size=2
    ),
)
def test_groups_files(data, groups):
    header = data.draw(st.sampled_from([["series", "group"], ["Variable ", "SECTOR"], []]))
    spell = data.draw(st.sampled_from([str, str.upper, " {} ".format]))
    step = data.draw(st.sampled_from([1, -1]))
    rows = [row[::step] for row in [header, *([spell(name), groups[name]] for name in groups)]]
    content = data.draw(text_files(rows, data.draw(st.sampled_from(",;\t"))))
    assert read_groups(read_grids(content, "file"), list(groups)) == groups


def test_damaged_files_are_read_or_refused():
    outcomes = {attempt(*case) for case in itertools.islice(cases(seed=0), 300)}
    assert outcomes == {True, False}
