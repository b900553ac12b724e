"""A panel as rows of cells, in the layouts of statistical offices and other toolboxes.

Each takes the panel and a spelling of its periods. It gives the rows, the panel that they should
read as, and the settings that this needs.
"""

import calendar

import numpy as np
import pandas as pd


def _cells(values):
    return [None if np.isnan(value) else float(value) for value in values]


def _body(frame, spell):
    return [[spell(period), *_cells(row)] for period, row in frame.iterrows()]


def across(frame, spell):
    header = ["Unit", "Indicator", "Code", *map(spell, frame.index), "Last actual"]
    body = [["%", name, f"C{i}", *_cells(frame[name]), 2000 + i] for i, name in enumerate(frame)]
    expected = frame.set_axis(["%"], axis=1) if len(body) == 1 else frame
    return [["Updated", "2020-03-02"], header, *body, ["Source: invented"]], expected, {}


def paired(frame, spell):
    blocks = [frame[[name]].shift(3 * i, freq=frame.index.freq) for i, name in enumerate(frame)]
    parts = [[["Date", *block], *_body(block, spell)] for block in blocks]
    rows = [[cell for part in row for cell in part] for row in zip(*parts, strict=True)]
    return rows, pd.concat(blocks, axis=1).sort_index(), {}


def years_by_parts(frame, spell):
    monthly = frame.index.freqstr == "M"
    parts = calendar.month_abbr[1:] if monthly else ["Qtr1", "Qtr2", "Qtr3", "Qtr4"]
    rows = [["Series", "Year", *parts, "Annual"]]
    for name in frame:
        for year in frame.index.year.unique():
            periods = pd.period_range(f"{year}-01", periods=len(parts), freq=frame.index.freq)
            rows.append([name, int(year), *_cells(frame[name].reindex(periods)), 7.25])
    return rows, frame, {}


def stacked(frame, spell):
    blanks = [None] * (frame.shape[1] - 1)
    both = pd.concat([frame.add_prefix("North "), -frame.add_prefix("South ")], axis=1)
    header = [["Time", "North", *blanks, "South", *blanks], [None, *frame, *frame]]
    expected = both if blanks else both.set_axis(["North", "South"], axis=1)
    return [*header, [None, *["Units"] * both.shape[1]], *_body(both, spell)], expected, {}


def described(frame, spell):
    count = frame.shape[1]
    header = [
        [None, *frame],
        [None, *(f"(index, {2000 + i}=100)" for i in range(count))],
        ["Decimals", *[2] * count],
        ["As of", *(f"2020-03-02 10:0{i}" for i in range(count))],
    ]
    return [*header, *_body(frame, spell)], frame, {}


def flagged(frame, spell):
    rows = [["date", *(cell for name in frame for cell in (name, "Flag"))]]
    for i, (date, *values) in enumerate(_body(frame, spell)):
        marked = [": c" if x is None else f"{x:.0f} p" if i % 5 == 4 else x for x in values]
        rows.append([date, *(cell for x in marked for cell in (x, "e" if i == 3 else None))])
    expected = frame.copy()
    expected.iloc[4::5] = expected.iloc[4::5].round()
    return rows, expected, {}


def ragged(frame, spell):
    frame = frame.ffill().assign(late=frame.iloc[:, 0].ffill().shift(4))
    body = [[cell for cell in row if cell is not None] for row in _body(frame, spell)]
    return [["date", *frame], *body], frame, {}


def with_annual_rows(frame, spell):
    annual = [[str(year), *[1.25] * frame.shape[1]] for year in frame.index.year.unique()]
    return [["date", *frame], *annual, *_body(frame, str)], frame, {}


def long_with_metadata(frame, spell):
    rows = [["REF_DATE", "GEO", "Product", "UOM", "UOM_ID", "VALUE", "STATUS"]]
    for name in frame:
        body = _body(frame[[name]], spell)
        rows += [[date, "Aland", name, "2002=100", 17, value, None] for date, value in body]
    return rows, frame if frame.shape[1] > 1 else frame.set_axis(["VALUE"], axis=1), {}


def undated(frame, spell):
    rows = [["NaN" if x is None else x for x in row[1:]] for row in _body(frame, spell)]
    return rows, frame, {"first_period": str(frame.index[0]), "column_names": list(frame)}


def tagged(frame, spell):
    tag = frame.index[0].strftime({"M": "%Y M%m", "Q": "%Y Q%q", "Y": "%Y"}[frame.index.freqstr[0]])
    return [["/* Invented */"], [f"<{tag}>"], list(frame), *undated(frame, spell)[0]], frame, {}


WITHIN_YEARS = [years_by_parts, with_annual_rows]
LAYOUTS = [
    across,
    paired,
    stacked,
    described,
    flagged,
    ragged,
    long_with_metadata,
    undated,
    tagged,
    *WITHIN_YEARS,
]
