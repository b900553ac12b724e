"""Sectors, their indexes, and the removal of duplicates."""

import numpy as np
import pandas as pd
import pytest

from macrovol.sources.archive import Archive
from macrovol.sources.errors import DataError
from macrovol.sources.panel import build_panel
from macrovol.sources.publishers.bea_sectors import category_indexes, production_weights
from macrovol.sources.settings import DataSettings

DATES = pd.period_range("1990Q1", periods=40, freq="Q")
BRIDGE = pd.DataFrame(
    [
        ("Cars", "336111", 30, 60),
        ("Cars", "33621A", 10, 20),
        ("Cars", "S00402", 50, 50),
        ("Cars", "541100", -5, -5),
        ("Law", "541100", 9, 9),
        ("Law", "336111", 1, 1),
        ("Used", "S00402", 5, 5),
    ],
    columns=["category", "commodity", "producers_value", "purchasers_value"],
)


def test_indexes_by_hand():
    columns = ["336111", "33621A", "541100", "F01000", "F02E00", "F06C00", "F10E00", "T019"]
    use = pd.DataFrame(0.0, ["336111", "33621A", "541100", "221100", "324110", "T005"], columns)
    use.iloc[:3, 3:] = [[150, 20, 5, 5, 100], [10, -5, 0, 0, 50], [40, 0, 0, 20, 100]]
    use.iloc[3:, :3] = [[1, 2, 0], [3, 0, 1], [40, 4, 100]]
    found = category_indexes(BRIDGE, use)
    assert list(found.index) == ["Cars", "Law"]
    assert found.loc["Cars"].to_dict() == pytest.approx(
        {"household": 0.8, "government": 0.075, "investment": 0.15, "energy": 0.2}
    )
    assert found.loc["Law", "household"] == pytest.approx(0.46)


def test_the_research_index_leaves_out_the_industry_that_sells_research():
    bridge = pd.concat([BRIDGE, pd.DataFrame([("Law", "541700", 5, 5)], columns=BRIDGE.columns)])
    columns = ["336111", "33621A", "541100", "541700"]
    supply = pd.DataFrame([[10, 1, 0, 9], [100, 50, 20, 10]], ["541700", "T017"], columns)
    use = pd.DataFrame(1.0, [*columns, "T005"], [*columns, "T019"])
    found = category_indexes(bridge, use, supply)["research"]
    assert found.to_dict() == pytest.approx({"Cars": 0.08, "Law": 0.01})


def test_production_takes_the_finest_industry_and_needs_half_the_value():
    weights = production_weights(BRIDGE, ["G336", "G3361", "N336111", "G33621T3", "B50001"])
    assert {k: v.to_dict() for k, v in weights.items()} == {"Cars": {"G336": 0.25, "N336111": 0.75}}


def test_a_duplicate_is_judged_against_the_series_kept(build):
    first, second = np.linalg.qr(np.c_[np.ones(40), np.random.default_rng(0).normal(size=(40, 2))])[
        0
    ].T[1:]
    angles = {"a": 0, "b": 0.35, "c": 0.7, "d": np.pi}
    steps = {name: np.cos(x) * first + np.sin(x) * second for name, x in angles.items()}
    panel = build(pd.DataFrame(steps, DATES).cumsum(), duplicates=0.9)
    assert list(panel["series"].values) == ["a", "c"]
    (note,) = panel.attrs["notes"]
    assert note.startswith("Dropped 2 of 4")
    assert note.endswith('"b", "d".')


@pytest.fixture
def with_indexes(build, tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (40, 4)), DATES, list("gabc"))
    (tmp_path / "groups.csv").write_text("series,group\ng,Aggregate\na,Cars\nb,Law\nc,Tea\n")

    def with_indexes(text, **settings):
        (tmp_path / "indexes.csv").write_text(text)
        return build(frame, groups="groups.csv", indexes="indexes.csv", **settings)

    return with_indexes


@pytest.mark.parametrize(
    "text",
    [
        "sector,research,finance\nLaw,0.5,\nCars,1.5,-2\nShips,9,9\n",
        "Our indexes\n\nresearch;Sector;finance;remark\n1,5; cars ;-2;high\n0,5;LAW;NA;\n",
        ",sector,research,finance\n0,Ships,9,9\n1,Cars,1.5,-2\n2,Law,0.5,n/a\nSource: ours\n",
    ],
)
def test_a_file_of_indexes(with_indexes, text):
    panel = with_indexes(text)
    expected = {"research": [1.5, 0.5, np.nan], "finance": [-2, np.nan, np.nan]}
    found = panel["sector_indexes"].to_pandas()
    assert (list(found.index), list(found)) == (["Cars", "Law", "Tea"], list(expected))
    np.testing.assert_array_equal(found.T, list(expected.values()))
    assert 'indexes.csv has no row for "Tea", so each takes the mean.' in panel.attrs["notes"]
    assert "indexes.csv" in panel.attrs["hashes"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sector,research\nShips,1\n", "names none of the sectors"),
        ("Cars,1\nLaw,2\n", "no named column of numbers"),
        ("sector,research\nCars,1\nLaw,high\n", 'line 3: "high" under "research"'),
        ("sector,research\nCars,1\nLaw,2\ncars,3\n", 'line 4: "Cars" has a second row'),
        ("sector,x,X\nCars,1,2\nLaw,2,3\n", "two indexes have one name"),
        ("sector,research\nCars,1,5\nLaw,2\n", "more cells than the header"),
    ],
)
def test_a_faulty_file_of_indexes(with_indexes, text, message):
    with pytest.raises(DataError, match=message):
        with_indexes(text)


def test_yearly_growth_of_an_aggregate_comes_with_its_quarters(with_indexes):
    panel = with_indexes("sector,x\nCars,1\nLaw,2\n", transform="yoy-log-growth")
    growth = panel["period_growth"].to_pandas()
    np.testing.assert_allclose(growth["g"].rolling(4).sum()[3:], panel["y"][3:, 0], atol=1e-12)
    assert growth["g"].notna().all()


def test_beas_sectors(real_data, tmp_path):
    (tmp_path / "mine.csv").write_text("sector,Energy,research\nCereals,1,2\nTires,3,4\n")
    settings = {
        "series": [{"source": "fred-qd", "names": ["GDPC1"], "group": "aggregate"}],
        "sectors": {"variables": ["price", "quantity", "production"]},
        "indexes": "mine.csv",
        "exclude": ["price tires"],
        "transform": "yoy-log-growth",
        "start": "1973Q1",
        "end": "2017Q4",
        "standardize": False,
    }
    archive = Archive(real_data, offline=True)
    panel = build_panel(DataSettings(**settings), archive, base=tmp_path)
    assert panel.sizes["sector"] == 184
    assert list(panel["index"]) == ["household", "government", "investment", "Energy", "research"]
    assert {"bea-io", "bea-pce", "g17"} < set(panel.attrs["vintages"])
    assert "price Tires" not in panel["series"]
    assert "production Legal services" not in panel["series"]
    assert panel["sector_indexes"].sel(sector="Men's and boys' clothing", index="household") > 0.85
    assert (
        panel["sector_indexes"].sel(sector="Employment agency services", index="household") < 0.05
    )

    plain = [{"source": "g17", "names": ["G3122"]}, {"source": "bea-pce", "names": ["price 141"]}]
    settings |= {"series": plain, "sectors": None, "indexes": None, "exclude": []}
    expected = build_panel(DataSettings(**settings), archive, base=tmp_path)["y"]
    found = panel["y"].sel(series=["production Tobacco", "price Tobacco"])
    np.testing.assert_allclose(found, expected, atol=1e-12)
