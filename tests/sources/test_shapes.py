"""Imitations of publishers' exports, and the files that only resemble them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from macrovol.sources.errors import DataError
from macrovol.sources.panel import panel_from_frame
from macrovol.sources.reading import read_tables
from macrovol.sources.settings import ReadingOptions
from support.panel_files import levels

MONTHS = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
TWELVE = ",".join(f"{k}.5" for k in range(1, 13))


def read(text, **options):
    """The table in a text whose lines end at " | "."""
    content = f"{text.replace(' | ', chr(10))}\n".encode()
    (table,) = read_tables(content, "f.csv", ReadingOptions(**options))
    return table


def summary(table):
    """Each series' first period with a value, and its values."""
    observed = {name: table.series(name).dropna() for name in table.frame}
    return {name: (str(each.index[0]), *each) for name, each in observed.items()}


def two(first, second, start="2001", later=None):
    return {first: (start, 1, 2, 3), second: (later or start, 4, 5, 6)}


READINGS = {
    "World Bank DataBank": (
        "Country Name,Country Code,Series Name,2001 [YR2001],2002 [YR2002],2003 [YR2003] | "
        '"Korea, Rep.",KOR,GDP,1,2,3 | Chad,TCD,GDP,..,..,.. | Peru,PER,GDP,4,5,6 | '
        "Last Updated: 01/28/2026,,,,,",
        two("Korea, Rep.", "Peru"),
    ),
    "IMF outlook": (
        "Code\tISO\tNotes\t2001\t2002\t2003\tEstimates Start After | "
        "512\tAFG\tx\t1\t2\t3\t2001 | 914\tALB\ty\t4\t5\t6\t2002",
        two("AFG", "ALB"),
    ),
    "IMF frequencies": (
        "COUNTRY,FREQUENCY,2001,2001-Q1,2001-Q2,2001-Q3,2002,2003 | "
        "US,Annual,7,,,,8,9 | US,Quarterly,,1,2,3,, | AU,Annual,4,,,,5,6",
        two("US", "AU", "2001Q1", "2001"),
    ),
    "two series of one country, across": (
        "COUNTRY,FREQ,ITEM,2001,2002,2003,2001-Q1,2001-Q2,2001-Q3 | "
        "US,Q,gdp,,,,1,2,3 | US,A,debt,4,5,6,,,",
        two("gdp", "debt", "2001Q1", "2001"),
    ),
    "two series of one country, long": (
        "country,FREQ,item,date,value | US,Q,gdp,2001Q1,1 | US,Q,gdp,2001Q2,2 | "
        "US,Q,gdp,2001Q3,3 | US,A,gdp,2001,9 | US,M,cpi,2001-01,4 | US,M,cpi,2001-02,5 | "
        "US,M,cpi,2001-03,6",
        two("US gdp", "US cpi", "2001Q1", "2001-01"),
    ),
    "Fed series in rows": (
        "Description:,Multiplier:,Series Name:,2001-01,2001-02,2001-03 | "
        "Total,1,IP.A.S,1,2,3 | Mining,1,IP.B.S,4,5,6",
        two("IP.A.S", "IP.B.S", "2001-01"),
    ),
    "Statistics Canada as displayed": (
        "Prices | Geography,Canada,,,Ontario,, | "
        "Products,May 2001,June 2001,July 2001,May 2001,June 2001,July 2001 | "
        ",2002=100,,,,, | Food,1,2,3,4,5,6 | Footnotes: | 1,A note.",
        two("Canada Food", "Ontario Food", "2001-05"),
    ),
    "Eurostat, newest first": (
        "unit,geo\\time\t2004 \t2003 \t2002 \t2001  | "
        "PC,AT\t: c\t3 ep\t2 \t1  | PC,BE\t: \t6 \t5 b\t4 ",
        two("PC,AT", "PC,BE"),
    ),
    "flags in columns across": (
        "TIME,2001,,2002,,2003, | BE,1,,2,,3,p | ES,4,b,5,,6,",
        two("BE", "ES"),
    ),
    "years above quarters": (
        ",2001,,2002 | ,Q3,Q4,Q1 | a,1,2,3 | b,4,5,6",
        two("a", "b", "2001Q3"),
    ),
    "measures under merged years": (
        ",2001,,2002,,2003, | ,Level,Change,Level,Change,Level,Change | a,1,4,2,5,3,6",
        two("Level a", "Change a"),
    ),
    "headings": (
        ",2001,2002,2003 | Exports | Goods,1,2,3 | Oil,7,8,9 | Imports | Goods,4,5,6",
        two("Exports Goods", "Imports Goods") | {"Exports Oil": ("2001", 7, 8, 9)},
    ),
    "rows alike": (",2001,2002,2003 | a,1,2,3 | a,4,5,6", two("a (line 2)", "a (line 3)")),
    "R's names": ('"X2001" "X2002" "X2003" | "a" 1 2 3 | "b" 4 5 6', two("a", "b")),
    "Bloomberg pairs": (
        "SPX Index,,,VIX Index, | Date,PX_LAST,,Date,PX_LAST | 1/31/2001,1,,3/30/2001,4 | "
        "2/28/2001,2,,4/30/2001,5 | 3/30/2001,3,,5/31/2001,6",
        two("SPX Index", "VIX Index", "2001-01", "2001-03"),
    ),
    "Datastream pairs": (
        "End,01/01/2005,End,01/01/2005 | Name,US,Name,UK | CURRENCY,U$,CURRENCY,£ | "
        "Q1 2001,1,Q2 2001,4 | Q2 2001,2,Q3 2001,5 | Q3 2001,3,Q4 2001,6",
        two("US", "UK", "2001Q1", "2001Q2"),
    ),
    "pairs that never meet": (
        "year,a,year.1,b | 2001,1,2011,4 | 2002,2,2012,5 | 2003,3,2013,6",
        two("a", "b", "2001", "2011"),
    ),
    "dates after their series": (
        "a,date,b,date | 1,2001-01,4,2001-02 | 2,2001-02,5,2001-03 | 3,2001-03,6,2001-04",
        two("a", "b", "2001-01", "2001-02"),
    ),
    "pairs with years and months": (
        "year,month,a,year,month,b | 2001,1,1,2001,2,4 | 2001,2,2,2001,3,5 | 2001,3,3,2001,4,6",
        two("a", "b", "2001-01", "2001-02"),
    ),
    "a date of release is no pair": (
        "date,a,release date,b | 2001,1,2002-03-01,4 | 2002,2,2003-03-02,5 | 2003,3,2004-03-01,6",
        two("a", "b"),
    ),
    "a population is no column of dates": (
        "year,a,pop,b | " + " | ".join(f"{1990 + k},1,{13000 + 30 * k},2" for k in range(14)),
        {
            "a": ("1990", *[1] * 14),
            "pop": ("1990", *range(13000, 13420, 30)),
            "b": ("1990", *[2] * 14),
        },
    ),
    "one name with two units": (
        ",GDP,GDP | ,($bn),(%) | 2001,1,4 | 2002,2,5 | 2003,3,6",
        two("GDP ($bn)", "GDP (%)"),
    ),
    "vintages across are series": (
        "date,2004Q1,2004Q2,2004Q3 | 2001,1,4,7 | 2002,2,5,8 | 2003,3,6,9",
        two("2004Q1", "2004Q2") | {"2004Q3": ("2001", 7, 8, 9)},
    ),
    "BLS tables one below the other": (
        f"Series Id:,A1 | Year,{MONTHS},Annual | 2001,1,2,3(P) | "
        f"Series Id:,B1 | Year,{MONTHS},Annual | 2001,4,5,6",
        two("A1", "B1", "2001-01"),
    ),
    "years with a decimal point": ("Year,Q1,Q2,Q3,Q4 | 2001.0,1,2,3,", {"f": ("2001Q1", 1, 2, 3)}),
    "quarters under two headings": (
        "Year,GDP,,,,CPI,,, | ,I,II,III,IV,I,II,III,IV | 2001,1,2,3,,,4,5,6",
        two("GDP", "CPI", "2001Q1", "2001Q2"),
    ),
    "BLS flat file": (
        "series_id,year,period,value,footnote_codes | a,2001,M11,1, | a,2001,M12,2, | "
        "a,2001,M13,9, | a,2001,S01,8, | a,2002,M01,3,P",
        {"a": ("2001-11", 1, 2, 3)},
    ),
    "numeric codes in a long table": (
        "TIME,sector,UNIT_MULT,OBS_VALUE | 2001,31,0,1 | 2002,31,0,2 | 2003,31,0,3 | "
        "2001,32,0,4 | 2002,32,0,5 | 2003,32,0,6",
        two("31", "32"),
    ),
    "ONS": (
        "Title,Output,Prices | CDID,AB,CD | Source dataset ID,QNA,MM23 | PreUnit,£, | "
        "Next release,3 May 2005,4 May 2005 | 2001,9, | 2001 Q1,1,9 | 2001 Q2,2, | 2001 Q3,3, | "
        "2001 JAN,,4 | 2001 FEB,,5 | 2001 MAR,,6",
        two("AB", "CD", "2001Q1", "2001-01"),
    ),
    "units beside the word date": (
        ",a,b | Date,%,$ million | 2001,1,4 | 2002,2,5 | 2003,3,6",
        two("a", "b"),
    ),
    "a heading merged downwards": (
        "Date,GDP,Prices, | ,,CPI,PPI | 2001,1,4,7 | 2002,2,5,8 | 2003,3,6,9",
        two("GDP", "Prices CPI") | {"Prices PPI": ("2001", 7, 8, 9)},
    ),
    "one column under a tag": (
        "<2001> | Real output | 1 | 2 | 3",
        {"Real output": ("2001", 1, 2, 3)},
    ),
    "years written once": ("Period,a | 2001 Q3,1 | Q4,2 | 2002 Q1,3", {"a": ("2001Q3", 1, 2, 3)}),
    "years and quarters with no names": (
        ",,a | 2001,Q2,1 | ,Q3,2 | ,Q4,3 | 2002,Q1,4",
        {"a": ("2001Q2", 1, 2, 3, 4)},
    ),
    "a quarter's last day first": (
        "date,a | 2001-03-31,1 | 2001-04-01,2 | 2001-07-01,3 | 2001-10-01,4",
        {"a": ("2001Q1", 1, 2, 3, 4)},
    ),
    "the day before first": (
        "date,a | 12/31/2000,1 | 2/1/2001,2 | 3/1/2001,3 | 4/1/2001,4",
        {"a": ("2001-01", 1, 2, 3, 4)},
    ),
}


@pytest.mark.parametrize(("text", "expected"), READINGS.values(), ids=READINGS)
def test_readings(text, expected):
    assert summary(read(text)) == expected


@pytest.mark.parametrize(
    "header",
    [
        MONTHS,
        "1,2,3,4,5,6,7,8,9,10,11,12",
        "J,F,M,A,M,J,J,A,S,O,N,D",
        "gen,feb,mar,apr,mag,giu,lug,ago,set,ott,nov,dic",
    ],
)
def test_months_across_or_down(header):
    lines = [f"Year,{header},Total", *(f"{year},{TWELVE},84" for year in (2001, 2002, 2003))]
    table = read(" | ".join(lines))
    assert summary(table) == {"f": ("2001-01", *[k + 0.5 for k in range(1, 13)] * 3)}
    assert any('left out "Total"' in note for note in table.notes)
    if header == MONTHS:
        turned = zip(*(line.split(",") for line in lines), strict=True)
        assert summary(read(" | ".join(map(",".join, turned)))) == summary(table)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("year,Q1,Q2,Q3,Q4,Q5 | 2001,1,2,3,4,5 | 2002,2,3,4,5,6", {}),
        ("date,Q1,Q2,Q3,Q4 | 2001Q1,1,0,0,0 | 2001Q2,0,1,0,0", {}),
        ("year,M1,M2,M3,M4 | 2001,1,2,3,4 | 2002,2,3,4,5", {}),
        ("year,Q1,Q2,Q3,Q4 | 2001,1,2,3,4 | 2002,2,3,4,5", {"column_names": list("abcd")}),
    ],
)
def test_quintiles_dummies_and_money_are_no_parts_of_a_year(text, options):
    assert read(text, **options).frame.shape == (2, text.split(" | ")[0].count(","))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("geo,2001,2002,2003 | Korea, Rep,1,2,3 | b,4,5,6", {}, "line 2 has 5 cells"),
        ("geo,2001,2002,2002,2003,2004 | a,1,2,3,4,5", {}, "columns 3 and 4 are both for 2002"),
        ("geo,2001,2002,2003 | a,1,x,3", {}, 'column 3: series "a" has the text "x"'),
        ("geo,2001,2002,2003 | a,,,", {}, "dates across the top, but no numbers"),
        ("geo,2001Q1,2001Q2,2001Q3,2001Q4,2002Q1 | a,1,2,3,4,5 | "
         "geo,2002Q2,2002Q3,2002Q4,2003Q1,2003Q2 | a,1,2,3,4,5", {}, "line 3 starts a second"),
        ("year,Q3,Q4,Q1,Q2 | 2001,1,2,3,4 | 2002,1,2,3,4", {}, "do not start in January"),
        ("date,a,date,b | 2001,1,2001,4 | 2002,2,2002,5 | 2003,3,2004,6", {}, "column 3.*skip"),
        ("date,a,b | 2001,1,2 | 2002,34 | 2003,5,6", {}, "line 3 has 2 cells"),
        ("date,Oil, gas,b | 2001,1,2 | 2002,3,4 | 2003,5,6", {}, "line 2 has 3 cells"),
        ("date a b | 2001 1 | 2002 3 4 | 2003 5 6", {}, "line 2 has 2 cells"),
        ("date,a | NaN,1 | 2002,2 | 2003,3", {}, '"NaN" is not a date'),
        ("date,a | 2001,1 | 2002,2 m", {}, 'the text "2 m"'),
        ("gdp,b | 2000.3,1 | 2018.7,2 | 2035.9,3", {}, "no column of dates"),
        ("date,a | 2001,1 | 2002,2", {"first_period": "1990"}, "has dates of its own"),
        ("a,b | 1,2 | 3,4 | , | 5,6", {"first_period": "1990"}, "line 3 is followed by a blank"),
        ("1,2 | 3,4", {"first_period": "1990", "column_names": ["a"]}, "2 columns of values"),
    ],
)  # fmt: skip
def test_refusals(text, options, message):
    with pytest.raises(DataError, match=f"f.csv.*{message}"):
        read(text, **options).checked_frame()


def test_a_first_period_must_tell_the_frequency():
    with pytest.raises(ValueError, match="a day does not tell the frequency"):
        ReadingOptions(first_period="1984-01-01")


def test_the_frequency_of_the_panel_chooses_among_those_of_a_column(build, tmp_path):
    quarters, years = levels("A", periods=56, freq="Q"), levels("A", periods=14, freq="Y", seed=1)
    (tmp_path / "f.csv").write_text(years.to_csv() + quarters.to_csv(header=False))
    finest = build(file="f.csv")
    np.testing.assert_array_equal(finest["y"], quarters)
    assert "the quarterly was taken" in finest.attrs["notes"][0]
    np.testing.assert_array_equal(build(file="f.csv", frequency="annual")["y"], years)


@pytest.mark.parametrize("mark", [99999, 123456789, -9999.9, 0, 8888, 1e30])
def test_a_value_that_repeats_far_outside_the_range_is_pointed_out(mark):
    frame = levels()
    frame.iloc[[3, 9], 1] = mark
    (note,) = read(frame.to_csv()).notes
    assert f'{mark:.15g} in "B"' in note
    assert not read(frame.to_csv(), missing_marks=[note.split("[")[1][:-2]]).notes


def test_dummies_floors_and_single_outliers_are_not_taken_for_marks():
    frame = levels().assign(dummy=[0, 1] * 24, floor=np.maximum(0, np.arange(48) - 20))
    frame.iloc[5, 0] = 5000
    assert not read(frame.to_csv()).notes


def test_a_dataframe_may_have_its_dates_across_or_a_quarterly_column():
    frame = levels()
    np.testing.assert_array_equal(panel_from_frame(frame.T)["y"], panel_from_frame(frame)["y"])
    frame["B"] = frame["B"].where(frame.index.month % 3 == 1)
    panel = panel_from_frame(frame, standardize=False, missing="trim")
    np.testing.assert_array_equal(panel["y"][:, 1], frame["B"].dropna())


def test_month_ends_among_daily_rows_lose_no_month(build):
    days = pd.period_range("2001-01-01", "2002-12-31", freq="D")
    values = pd.Series(np.arange(len(days)), days).where(days.day == days.days_in_month)
    np.testing.assert_array_equal(build(values.to_frame("a"))["y"][:, 0], values.dropna())


def test_the_examples_in_the_docs():
    text = (Path(__file__).parents[2] / "docs" / "data.md").read_text(encoding="utf-8")
    examples = re.findall(r"(?s)```(?:csv|text)\n(.*?)```", text.partition("## Layouts")[2])
    assert [list(read(example).checked_frame()) for example in examples] == [
        ["US Output", "US Prices", "UK Output", "UK Prices"],
        ["FR", "DE"],
        ["France", "Germany"],
        ["orders", "output"],
        ["f"],
        ["output", "rate"],
        ["ABMI"],
    ]
