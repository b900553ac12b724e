"""What every chart gets: a scale that 2020 does not set, labels that fit, the right recessions."""

import io
import itertools

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.patches import Patch

from macrovol.analysis import charts
from macrovol.analysis.recessions import NONE, US, calendar_of
from macrovol.analysis.report import score_charts
from macrovol.analysis.report.blocks import Table
from macrovol.analysis.report.drawn import drawn_table
from macrovol.analysis.report.multiples import multiples
from macrovol.analysis.report.sections.robustness import strongest
from macrovol.analysis.report.workbook import workbook

TIME = pd.date_range("1990", "2024", freq="QS")
CYCLE = pd.Series(np.sin(np.arange(len(TIME))), TIME)


def chart_of(path, recessions=NONE):
    with charts.house_style(recessions):
        sheet, placed = multiples(["a"], ["Line", "US recessions"], True)
        lines = placed["a"].plot(charts.years(path.index), path.to_numpy())
        charts.time_axis(placed["a"], path.index)
        sheet.finish([*lines, Patch()])
    return placed["a"]


def test_2020_runs_off_the_scale_with_its_value():
    axes = chart_of(CYCLE.mask(TIME == "2020-04", -31.4))
    assert -2 < axes.get_ylim()[0] < -1 < 1 < axes.get_ylim()[1] < 2
    assert [text.get_text() for text in axes.texts] == ["−31.4▼"]


@pytest.mark.parametrize(("date", "start"), [("2008-10", "1990"), ("2020-04", "2018")])
def test_other_extremes_and_a_close_look_at_2020_are_left_whole(date, start):
    axes = chart_of(CYCLE.mask(date == TIME, 30)[start:])
    assert axes.get_ylim()[1] > 30
    assert not axes.texts


@pytest.mark.parametrize(
    ("recessions", "spans", "legend"),
    [
        (US, 4, ["Line", "US recessions"]),
        (NONE, 0, ["Line"]),
        (calendar_of({}, [["2011-09", "2013-03"]]), 1, ["Line", "Recessions"]),
    ],
)
def test_the_legend_names_the_recessions_that_are_shaded(recessions, spans, legend):
    axes = chart_of(CYCLE, recessions)
    assert len(axes.patches) == spans
    assert [text.get_text() for text in axes.figure.legends[0].texts] == legend


@pytest.mark.parametrize(
    ("data", "calendar"),
    [
        ({"file": "data/FRED-QD_2020m1.csv"}, US),
        ({"series": [{"source": "g17"}]}, US),
        ({"file": "germany.csv", "controls": {"source": "fred-md"}}, NONE),
        ({"file": "fred-md.csv", "series": [{"source": "oecd-gdp"}, {"names": ["GS10"]}]}, NONE),
    ],
)
def test_only_us_data_get_us_recessions(data, calendar):
    assert calendar_of({"settings": {"data": data}}, "auto") == calendar


@pytest.mark.parametrize("horizon", [20, 24, 36, 120, 1200])
def test_tick_labels_stand_apart(horizon):
    with charts.house_style():
        sheet, placed = multiples("abcde", ["Line"], True)
        for axes in placed.values():
            lines = axes.plot([0, horizon], [0, 1])
            charts.horizon_axis(axes, 9)
        FigureCanvasAgg(sheet.finish(lines)).draw()
        shown = [x for x in axes.get_xticklabels() if 0 <= x.get_position()[0] <= horizon]
        boxes = [label.get_window_extent() for label in shown]
    assert len(boxes) > 1
    assert all(right.x0 - left.x1 > 2 for left, right in itertools.pairwise(boxes))


@pytest.mark.parametrize("size", [5e-4, 2e-5, 3e5])
@pytest.mark.parametrize("label", ["", "Percent"])
def test_long_numbers_keep_their_signs_inside_the_figure(size, label):
    with charts.house_style():
        sheet, placed = multiples("ab", ["A line"], True, 2, ("", label))
        lines = [axes.plot([-size, 3 * size])[0] for axes in placed.values()]
        sheet.finish(lines).draw_without_rendering()
        assert placed["a"].yaxis.get_tightbbox().x0 >= 0


def test_a_wide_table_goes_on_in_pieces_that_repeat_its_labels():
    frame = pd.DataFrame(np.eye(30)).add_prefix("shock ").rename_axis("Series").reset_index()
    table = Table("wide", "Wide.", frame.astype({"Series": str}))
    pieces = [piece.headings for piece in table.pieces()]
    assert len(pieces) == table.latex().count(r"\begin{table}") == 3
    assert {headings[0] for headings in pieces} == {"Series"}
    assert [name for headings in pieces for name in headings[1:]] == list(frame)[1:]


def test_sheets_get_names_that_excel_takes_and_hold_no_formula():
    frame = pd.DataFrame({"=1+1": ["=2+2"]})
    names = ["a/b[c]:" + "x" * 40, "A/B[C]:" + "x" * 50, "contents"]
    book = openpyxl.load_workbook(io.BytesIO(workbook([Table(x, "", frame) for x in names], "")))
    assert [row[0] for row in book["contents"].values][2:] == book.sheetnames[1:]
    assert max(map(len, book.sheetnames)) == 31
    assert {cell.data_type for cell in book.worksheets[1]["A"]} == {"s"}


def test_a_combination_is_not_taken_for_one_setting():
    runs = {"lead": (2, 1, 1.0), "lags": (4, 1, 1.2), "prior": (2, 5, 0.5), "both": (4, 5, 9.0)}
    settings = {
        k: {"model.lags": str(a), "model.tightness": str(b)} for k, (a, b, _) in runs.items()
    }
    medians = pd.Series({name: values[-1] for name, values in runs.items()})
    assert strongest(medians, settings) == ("prior", "model.tightness = 5")


def test_a_short_track_record_has_months_for_ticks_and_dates_in_its_table():
    due = pd.date_range("2025-11", periods=3, freq="MS")
    gains = xr.DataArray([[1.0, 2.0, 3.0]], {"model": ["a"], "origin": due}, ("model", "origin"))
    with charts.house_style(NONE):
        figure = score_charts.gains({"CRPS": gains}, due, True)
    ticks = [text.get_text() for text in figure.axes[0].get_xticklabels()][1:-1]  # those in view
    assert ticks == ["2025-11", "2025-12", "2026-01"]
    assert list(drawn_table(figure)["Date"]) == list(due)
