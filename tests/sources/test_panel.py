import json
from importlib import resources

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from macrovol.sources import limits
from macrovol.sources.errors import DataError
from macrovol.sources.panel import panel_from_frame
from support import panel_files as files
from support.panel_files import levels

X = levels()["A"].to_numpy()


def changed(rows, value, column="B"):
    frame = levels()
    frame.loc[frame.index[rows], column] = value
    return frame


def sample(panel):
    return tuple(str(time)[:7] for time in panel["time"].values[[0, -1]])


def notes(panel):
    return " ".join(panel.attrs["notes"])


def test_the_dataset(build, tmp_path):
    (tmp_path / "groups.csv").write_text("series,group\na,Goods\nB,goods \nC,Services\nD,Other\n")
    levels(["z"], seed=1).to_csv(tmp_path / "z.csv")
    panel = build(levels(), groups="groups.csv", controls="z.csv", standardize=None, transform=1)
    assert (panel["time"].dtype, panel["series"].dtype) == ("datetime64[ns]", object)
    assert list(panel["group"].values) == ["Goods", "Goods", "Services"]
    np.testing.assert_allclose(panel["y"] * panel["scale"] + panel["center"], levels())
    for name in ("y", "controls"):
        np.testing.assert_allclose(panel[name].mean("time"), 0, atol=1e-12)
        np.testing.assert_allclose(panel[name].std("time", ddof=1), 1)
    attrs = json.loads(json.dumps(panel.attrs))
    assert (attrs["frequency"], attrs["notes"]) == ("monthly", [])
    assert set(attrs["hashes"]) == {"panel.csv", "groups.csv", "z.csv"}


@pytest.mark.parametrize(
    ("transform", "expected"),
    [
        (1, X),
        (2, np.diff(X)),
        (3, np.diff(X, 2)),
        (4, np.log(X)),
        (5, np.diff(np.log(X))),
        (6, np.diff(np.log(X), 2)),
        (7, np.diff(X[1:] / X[:-1])),
        ("growth", X[1:] / X[:-1] - 1),
        ("yoy-log-growth", np.log(X[12:] / X[:-12])),
        ("year-mean", np.convolve(X, np.ones(12) / 12, "valid")),
    ],
)
def test_transformations_draw_on_data_before_the_start(build, transform, expected):
    block = {"names": ["A"], "transform": transform, "scale": 100}
    np.testing.assert_allclose(build(levels(), series=[block])["y"][:, 0], 100 * expected)
    later = build(levels(), series=[block], start="2002", end="2003Q2")
    np.testing.assert_allclose(later["y"][:, 0], 100 * expected[-24:-6])


def test_blocks_mix_sources_files_and_frequencies(build, archive):
    monthly = levels(["M", "N"], periods=60)
    archive.add("fred-md", "2005-01", {"a.csv": files.fred_md(monthly, [2, 5])})
    panel = build(
        levels(["Q"], freq="Q", periods=20),
        series=[
            {"source": "fred-md", "name": "ratio", "formula": "M / N", "transform": "log"},
            {"source": "fred-md", "name": "change", "names": ["m"], "transform": "published"},
        ],
        start="2000Q2",
    )
    assert list(panel["series"].values) == ["Q", "ratio", "change"]
    assert list(panel["transform"].values) == ["level", "log", "difference"]
    m, n = monthly.to_numpy().T.reshape(2, 20, 3)
    np.testing.assert_allclose(panel["y"][:, 1], np.log((m / n).mean(axis=1))[1:])
    np.testing.assert_allclose(panel["y"][:, 2], np.diff(m.mean(axis=1)))
    assert panel.attrs["vintages"] == {"fred-md": "2005-01"}


@pytest.mark.parametrize("aggregate", ["mean", "sum", "last"])
def test_an_incomplete_quarter_is_never_a_whole_one(build, aggregate):
    panel = build(levels().iloc[1:-1], frequency="quarterly", series=[{"aggregate": aggregate}])
    months = X.reshape(16, 3)[:-1]
    expected = {"mean": months[1:].mean(1), "sum": months[1:].sum(1), "last": months[:, 2]}
    np.testing.assert_allclose(panel["y"][:, 0], expected[aggregate])
    assert "2003Q4 is incomplete" in notes(panel)


@pytest.mark.parametrize(
    ("first", "last", "step", "expected"),
    [
        ("2000-01-03", "2001-06-29", "B", ("2000-01", "2001-06")),
        ("2000-01-10", "2001-06-28", "B", ("2000-02", "2001-05")),
        ("2000-01-01", "2001-06-29", "D", ("2000-01", "2001-05")),
        ("2000-01-03", "2001-06-25", "W-MON", ("2000-01", "2001-06")),
        ("2000-01-10", "2001-06-18", "W-MON", ("2000-02", "2001-05")),
    ],
)
def test_daily_and_weekly_data_give_whole_months(build, first, last, step, expected):
    days = pd.date_range(first, last, freq=step)
    frame = pd.DataFrame({"v": np.arange(len(days)) ** 1.5}, days)
    panel = build(frame)
    assert sample(panel) == expected
    assert panel["y"].sel(time="2000-03-01").item() == pytest.approx(
        frame.loc["2000-03", "v"].mean()
    )


def test_missing_cells_are_kept_trimmed_or_filled_and_always_stated(build):
    ragged, gapped = changed([0, 46, 47], np.nan), changed([0, 20, 47], np.nan)
    kept = build(gapped)
    assert kept["y"].isnull().sum() == 3
    for phrase in ('1 cell in 2001-09, of "B"', "ragged start", "ragged end"):
        assert phrase in notes(kept)

    trimmed = build(ragged, missing="trim")
    assert sample(trimmed) == ("2000-02", "2003-10")
    assert 'end in 2003-10, not 2003-12, for lack of later values of "B"' in notes(trimmed)
    with pytest.raises(DataError, match='"B" has a gap in 2001-09'):
        build(gapped, missing="trim")

    filled = build(gapped, missing="interpolate", frequency="quarterly")
    before, after = gapped["B"].iloc[[19, 21]]
    quarter = (gapped["B"].iloc[18] + before + (before + after) / 2) / 3
    assert filled["y"].sel(time="2001-07-01", series="B").item() == pytest.approx(quarter)
    assert 'Gaps in 2001-09 were filled by linear interpolation in "B"' in notes(filled)
    assert "filled" not in notes(build(gapped, missing="interpolate", start="2002"))


@pytest.mark.parametrize(
    ("frame", "settings", "message"),
    [
        (changed([9], 0), {"transform": 5}, '"B" is 0 in 2000-10, so its log growth is undefined'),
        (changed([9], 0), {"transform": 7}, '"B" is 0 in 2000-10'),
        (changed([9], np.inf), {}, '"B" is infinite in 2000-10'),
        (changed([9], 0), {"series": [{"name": "r", "formula": "A/B"}]}, '"r" is infinite'),
        (changed(slice(None), 3.0), {}, '"B" is constant'),
        (changed(slice(None), 1.1 ** np.arange(48)), {"transform": 5}, '"B" is constant'),
        (changed(slice(None), np.nan), {}, '"B" has no value'),
        (changed(slice(5, None), np.nan), {}, '"B" has fewer than 12 values'),
        (changed(slice(5, 9), np.nan), {"missing": "interpolate"}, "gaps of up to 3 periods"),
        (levels(), {"start": "2003-06"}, "too short: 7 periods"),
        (levels(), {"start": "2010"}, "sample is empty"),
        (levels(), {"start": "2003", "end": "2001"}, "after its end"),
        (levels(freq="Q"), {"frequency": "monthly"}, '"A" is quarterly'),
        (levels(), {"transform": "published"}, 'no transformation code for series "A"'),
        (levels(["Cement"]), {"series": [{"names": ["Cemnt"]}]}, 'Did you mean "Cement"'),
        (levels(), {"series": [{"name": "s", "formula": "A-B"}]}, "spaces round the minus"),
        (levels(), {"series": [{"names": ["A"]}, {"names": ["a"]}]}, "more than one series"),
        (
            levels(),
            {"series": [{"names": "A", "group": "g"}, {"names": "B"}]},
            'no group for series "B"',
        ),
        (levels(), {"exclude": ["D"]}, 'data.exclude names "D"'),
        (levels(), {"vintages": {"fredmd": "2020-03"}}, 'Did you mean "fred-md"'),
        (levels(), {"groups": "panel.cvs"}, 'Did you mean "panel.csv"'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(build, frame, settings, message):
    with pytest.raises(DataError, match=message):
        build(frame, **settings)


def test_the_panel_size_limit(build, monkeypatch):
    monkeypatch.setattr(limits, "PANEL_SERIES", 2)
    with pytest.raises(DataError, match="too large, with 3 series"):
        build(levels())


def test_faults_outside_the_selection_do_not_matter(build):
    assert sample(build(changed([9], -1), transform=5, start="2001")) == ("2001-01", "2003-12")
    frame = levels(["x1.1", "x11"]).astype(object)
    frame.iloc[3, 0] = "see note"
    assert list(build(frame, exclude=["X1.1"])["series"].values) == ["x11"]


def test_near_duplicates_are_named_but_common_trends_are_not(build):
    frame = levels().add(np.arange(48) * 50.0, axis=0).assign(D=lambda each: 2 * each["A"] + 1)
    assert notes(build(frame)).count('" with "') == 1
    assert '"A" with "D"' in notes(build(frame))


def test_a_name_in_two_tables_must_be_told_apart(build, archive):
    old, new = levels(), levels(seed=1)
    archive.add(
        "mine", "2020-01", {"old.csv": old.to_csv().encode(), "new.csv": new.to_csv().encode()}
    )
    with pytest.raises(DataError, match="different values"):
        build(series=[{"source": "mine", "names": ["A"]}])
    np.testing.assert_array_equal(build(series=[{"source": "mine", "table": "new"}])["y"], new)


def test_nothing_later_enters_a_real_time_panel_or_its_factors(build, archive):
    big = levels([f"s{i}" for i in range(12)], periods=96)
    settings = {
        "series": [{"source": "fred-md", "names": ["s0"], "transform": "published"}],
        "controls": {"source": "fred-md", "factors": 2},
        "frequency": "quarterly",
        "standardize": True,
    }
    archive.add("fred-md", "2006-01", {"a.csv": files.fred_md(big.iloc[:72])})
    then = build(**settings)
    archive.add("fred-md", "2008-01", {"a.csv": files.fred_md(big)})
    xr.testing.assert_equal(later := build(**settings, as_of="2007-06"), then)
    assert notes(later).count("by 2007-06 is 2006-01") == 1
    xr.testing.assert_identical(build(**settings, vintages={"fred-md": "2006-01"}), then)
    xr.testing.assert_equal(build(**settings, end="2005Q4"), then)


def test_controls_are_lagged_and_must_cover_the_sample(build, tmp_path):
    levels(["z"]).to_csv(tmp_path / "z.csv")
    controls = {"file": "z.csv", "lag": 1}
    panel = build(levels(), controls=controls)
    np.testing.assert_array_equal(panel["controls"][:, 0], levels(["z"])["z"][:-1])
    assert "cut to run from 2000-02" in notes(panel)
    with pytest.raises(DataError, match='control "z" has no value for 2000-01'):
        build(levels(), controls=controls, start="2000")
    assert "controls" not in build(levels(), controls=controls | {"factors": 0})


def test_the_shipped_fred_md(build):
    file = str(resources.files("macrovol") / "presets/fred-md-2026-08.csv")
    panel = build(
        file=file, transform="published", start="2000", controls={"file": file, "factors": "auto"}
    )
    assert (panel.sizes["series"], sample(panel)) == (117, ("2000-01", "2026-07"))
    assert f"chose {panel.sizes['control']}" in notes(panel)


@pytest.mark.parametrize(
    "dress",
    [
        lambda frame: frame,
        lambda frame: frame.to_timestamp(how="end").rename_axis(None),
        lambda frame: frame.to_timestamp().tz_localize("Asia/Tokyo"),
        lambda frame: frame.set_axis(frame.index.strftime("%YM%m")).iloc[::-1],
        lambda frame: frame.reset_index().astype({"A": "Float64"}),
        lambda frame: frame.stack().rename_axis(["date", "series"]),
    ],
)
def test_a_frame_gives_the_same_panel_as_its_file(build, tmp_path, dress):
    frame, groups = changed([20], np.nan), pd.Series({"A": 1, "B": 1, "C": 2})
    groups.rename_axis("series").rename("group").to_csv(tmp_path / "g.csv")
    (controls := levels(["z"], seed=1)).to_csv(tmp_path / "z.csv")
    panel = panel_from_frame(dress(frame), groups=groups, controls=controls)
    xr.testing.assert_equal(panel, build(frame, groups="g.csv", controls="z.csv", standardize=True))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (levels().reset_index(drop=True), "no column of dates"),
        (levels().iloc[[0, 1, 1, 2]], "duplicate dates"),
        (levels(["A", "A"]), "more than one series"),
        (changed([3], np.inf), '"B" is infinite'),
        (levels().to_numpy(), "Give a DataFrame"),
    ],
)
def test_a_frame_gets_the_same_checks(frame, message):
    with pytest.raises(DataError, match=message):
        panel_from_frame(frame)


def test_a_block_without_names_takes_the_rest(build, tmp_path):
    rate = {"names": ["b"], "transform": "difference"}
    alone = build(levels(), transform="log-growth", series=[rate])
    assert "only 1 of the 3 series in panel.csv" in notes(alone)

    panel = build(levels(), transform="log-growth", series=[{}, rate])
    assert list(panel["series"].values) == ["A", "C", "b"]
    assert list(panel["transform"].values) == ["log-growth", "log-growth", "difference"]
    assert not notes(panel)

    renamed = build(levels(), series=[{}, rate | {"name": "change"}])
    assert list(renamed["series"].values) == ["A", "B", "C", "change"]
    levels(["B"], seed=1).to_csv(tmp_path / "other.csv")
    with pytest.raises(DataError, match="more than one series"):
        build(levels(), series=[rate | {"file": "other.csv"}])


def test_groups_on_a_sheet_of_the_data_s_workbook(build, tmp_path):
    groups = pd.DataFrame({"Series": ["A", "B", "C"], "Sector": ["x", "y", "x"]})
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        levels().to_timestamp().to_excel(book, sheet_name="Data")
        groups.to_excel(book, sheet_name="Groups", index=False)
    with pytest.raises(DataError, match=r'write groups = "book\.xlsx"'):
        build(file="book.xlsx", groups="Groups")
    assert list(build(file="book.xlsx", groups="book.xlsx")["group"].values) == ["x", "y", "x"]
