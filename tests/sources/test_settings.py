import datetime
import subprocess
import sys
from typing import get_args

import pytest
from pydantic import ValidationError

from macrovol.sources.formula import Formula
from macrovol.sources.panels.transforms import TRANSFORMS
from macrovol.sources.settings import DataSettings, Transform


def test_spellings_of_one_setting_are_equal_and_survive_json():
    terse = DataSettings(
        file="a", start=datetime.date(1984, 1, 1), end=2019, transform=5, exclude="x", controls="c"
    )
    full = DataSettings(
        file="a",
        start="1984-01-01",
        end="2019",
        transform="log-growth",
        exclude=["x"],
        controls={"file": "c"},
    )
    assert terse == full == DataSettings.model_validate_json(terse.model_dump_json())


def test_files_and_sources():
    series = [{"file": "b"}, {"file": "a"}, {"source": "G17"}]
    settings = DataSettings(file="a", groups="g", controls={"source": "fred-md"}, series=series)
    assert (settings.files(), settings.sources()) == (["a", "g", "b"], ["g17", "fred-md"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"file": None}, "name a file"),
        ({"file": None, "series": [{"names": ["a"]}]}, "needs a source or a file"),
        ({"series": [{"source": "g17", "file": "a"}]}, "not both"),
        ({"series": [{"formula": "a / b"}]}, "needs a name"),
        ({"series": [{"name": "a"}]}, "add names"),
        ({"series": [{"names": []}]}, "names is empty"),
        ({"series": {"names": ["a"]}}, "double brackets"),
        ({"series": ["a", "b"]}, "list the series as names"),
        ({"groups": {"file": "a", "sheet": "b"}}, "sheet is found by itself"),
        ({"transform": {"a": "log"}}, "block can have its own"),
        ({"transform": 8}, "1 to 7"),
        ({"start": "1984Q5"}, "not a period"),
        ({"vintages": {"fred-md": "2020"}}, "not a vintage"),
        ({"controls": {"source": "fred-md", "factors": -1}}, "number of factors"),
        ({"controls": {"lag": 1}}, "need a source or a file"),
        ({"encoding": "windows"}, "not an encoding"),
        ({"strat": "1984"}, "Extra inputs"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(ValidationError, match=message):
        DataSettings(**{"file": "a"} | settings)


def test_every_transformation_has_a_definition():
    assert set(get_args(get_args(Transform)[0])) == {*TRANSFORMS, "published"}


def test_settings_load_no_numerical_library():
    code = "import sys, macrovol.sources.settings; print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("S&P 500 / Mkt-RF", 4),
        ("SMALL HiBM - SMALL LoBM", 2),
        ("100*(S&P 500 - Mkt-RF)/Mkt-RF", 300),
        ("-Mkt-RF + 1e-1 * 10", -1),
        ("`Oil (WTI)` - 10Y rate - `500`", 0),
    ],
)
def test_formulas(text, value):
    series = {"S&P 500": 8, "Mkt-RF": 2, "SMALL HiBM": 5, "SMALL LoBM": 3}
    assert Formula(text).evaluate(series | {"Oil (WTI)": 7, "10Y rate": 4, "500": 3}) == value


@pytest.mark.parametrize(
    "text", ["a /", "(a", "log(a)", "a ** 2", "1 + 2", "`a", "()", "a+" * 900 + "a"], ids=range(8)
)
def test_bad_formulas(text):
    with pytest.raises(ValueError, match="cannot be read"):
        Formula(text)
