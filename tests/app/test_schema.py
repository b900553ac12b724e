"""The JSON Schema of study files is current, and agrees with the program on what it takes."""

import json
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

from macrovol.flows.errors import StudyError
from macrovol.flows.study.reading import OWN_KEYS, expand
from macrovol.flows.study.settings import Specification
from macrovol.presets import presets
from support.schema import SHIPPED, study_schema

SCHEMA = json.loads(SHIPPED.read_text("utf-8"))
STUDY = 'name = "s"\ndata.file = "f.csv"\nmodel.kind = "bvar"\n'


def faults(text):
    """As in an editor, nan becomes null."""
    document = json.loads(json.dumps(tomllib.loads(text)), parse_constant=lambda _: None)
    return [error.message for error in Draft7Validator(SCHEMA).iter_errors(document)]


def test_it_is_current():
    assert study_schema() == SCHEMA, "Run: python tests/support/schema.py"
    assert set(SCHEMA["properties"]) == {*OWN_KEYS, *Specification.model_fields}
    Draft7Validator.check_schema(SCHEMA)


@pytest.mark.parametrize("name", presets())
def test_every_preset_validates(name):
    assert not faults(presets()[name].read_text("utf-8"))


@pytest.mark.parametrize(
    "lines",
    [
        "data.start = 1984",
        "data.transform = 5",
        'data.controls = "factors.csv"',
        'data.exclude = "oil"',
        "model.sum_of_coefficients = true",
        "model.own_lag = { a = 1 }",
        "forecast = true",
        "identify = false",
        'identify.shocks.m = { rises = "a", horizons = 2, events = [{ date = 1979, above = 0 }] }',
        'forecast.scenarios = [{ name = "a", paths = { a = [1, nan] }, shocks = "a" }]',
        'evaluate = { origins = "1999Q4", horizons = 4 }',
        'sweep = { "model.lags" = [1, 2], sampler.seed = [1, 2] }',
    ],
)
def test_short_forms_validate(lines):
    expand(tomllib.loads(STUDY + lines), Path())
    assert not faults(STUDY + lines)


@pytest.mark.parametrize(
    ("lines", "named"),
    [
        ("smapler.seed = 1", "smapler"),
        ("sampler.sed = 1", "sed"),
        ("model.lgas = 2", "lgas"),
        ("model.lags = 0", "lags"),
        ('model.variant = "M3"', "variant"),  # of another kind
        ('data.series = [{ nmaes = ["a"] }]', "nmaes"),
        ('data.controls = { file = "f.csv", lags = 1 }', "lags"),
        ('data.transform = "lg"', "lg"),
        ('identify.shocks.m.rise = ["a"]', "rise"),
        ('sweep."model.lgas" = [1, 2]', "lgas"),
        ('variants = [{ name = "v", model.lgas = 2 }]', "lgas"),
        ('variants = [{ "model.lags" = 2 }]', "name"),
    ],
)
def test_a_mistake_does_not(lines, named):
    with pytest.raises(StudyError):
        expand(tomllib.loads(STUDY + lines), Path())
    assert named in "".join(faults(STUDY + lines))
