"""Read a study file, and expand its grid and its variants into labelled specifications."""

import copy
import itertools
import json
import math
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from macrovol.flows.errors import StudyError
from macrovol.flows.study.settings import (
    BASELINE,
    RefreshSettings,
    ReportSettings,
    Specification,
    StudyWide,
)
from macrovol.flows.study.validation import (
    misplaced,
    settings_class,
    suggest,
    validate,
    validate_specification,
)
from macrovol.sources.errors import DataError
from macrovol.sources.settings import DataSettings, SeriesSettings
from macrovol.sources.tables.text import decode
from macrovol.storage.catalogue import flatten

Document = dict[str, Any]

NAME = re.compile(r"\w([\w .+-]{0,98}\w)?")
MOST_SPECIFICATIONS = 100_000
OWN_KEYS = ("name", "description", "sweep", "variants", *StudyWide.model_fields)


@dataclass(frozen=True)
class Study:
    name: str
    folder: Path  # where the study's relative paths start
    document: Document  # as written, with any overrides applied
    baseline: Specification
    specifications: dict[str, Specification]  # the runs asked for, by label
    compare: list[SeriesSettings]
    refresh: RefreshSettings
    report: ReportSettings

    def data_settings(self) -> list[DataSettings]:
        """Every data section of every run."""
        every = [self.baseline, *self.specifications.values()]
        return [s.data for s in every] + [data for s in every for data in s.later_data()]

    def files(self) -> list[str]:
        """The user's files that the study names, as written."""
        files = {file for settings in self.data_settings() for file in settings.files()}
        every = [self.baseline, *self.specifications.values()]
        files |= {file for each in every for file in each.scenario_files()}
        return sorted(files | {block.file for block in self.compare if block.file})

    def read_file(self, name: str) -> bytes:
        try:
            return (self.folder / Path(name).expanduser()).read_bytes()
        except OSError as error:
            raise StudyError(
                f"Cannot read {name}: {error.strerror}. Paths start from {self.folder}."
            ) from None


def parse_override(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML or a bare word."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise StudyError(f'--set needs KEY=VALUE, as in --set sampler.draws=2000, not "{text}".')
    try:
        return key, _plain(tomllib.loads(f"value = {value}")["value"])
    except tomllib.TOMLDecodeError:
        return key, value


def _plain(value: Any) -> Any:
    """TOML's dates as text, which is how every other period is written. So too nan, which JSON
    cannot hold."""
    constants = {"NaN": "nan", "Infinity": math.inf, "-Infinity": -math.inf}
    return json.loads(json.dumps(value, default=str), parse_constant=constants.get)


def _tidy(text: str) -> str:
    """Text pasted from a web page has unbreakable spaces around its keys."""
    return re.sub(r"(?m)^[^=\n]*=\s*", lambda key: key[0].replace("\xa0", " "), text)


def read_document(path: Path) -> Document:
    try:
        text, _ = decode(path.read_bytes(), path.name, None)
        return dict(_plain(tomllib.loads(_tidy(text))))
    except OSError as error:
        raise StudyError(f"Cannot read it: {error.strerror}.") from None
    except DataError:
        raise StudyError(
            "If it is data, name it in a study file, under [data]: see macrovol init --help. As a "
            "study file it is not text in a known encoding. Save it as UTF-8."
        ) from None
    except tomllib.TOMLDecodeError as error:
        raise StudyError(
            f'This is not valid TOML: {error}. Text needs straight quotes, as in start = "1984Q1", '
            'and so does a key with spaces, as in "funds rate" = 2. Paths need forward slashes.'
        ) from None


def _assign(document: Document, key: str, value: Any) -> None:
    *parents, last = key.split(".")
    node: Any = document
    for step in parents:
        if isinstance(node, list):
            names = [each.get("name") if isinstance(each, dict) else None for each in node]
            step = str(names.index(step)) if step in names and not step.isdigit() else step
            if not (step.isdigit() and int(step) < len(node)):
                raise StudyError(f'"{key}" needs a position from 0 to {len(node) - 1} at "{step}".')
            node = node[int(step)]
        else:
            if not isinstance(node.get(step), dict | list):
                node[step] = {}
            node = node[step]
    if not isinstance(node, dict):
        raise StudyError(f'"{key}" is inside a list. Set the whole list instead.')
    node[last] = value


def changed(document: Document, changes: Mapping[str, Any]) -> Document:
    """A copy with dotted keys set. A new kind of model drops the settings that it lacks."""
    document, changes = copy.deepcopy(document), flatten(changes)
    model = document.get("model")
    if isinstance(model, dict) and changes.get("model.kind") not in (None, model.get("kind")):
        fields = settings_class(changes["model.kind"]).model_fields
        document["model"] = {key: value for key, value in model.items() if key in fields}
    for key, value in changes.items():
        _assign(document, key, value)
    return document


def _grid(sweep: Mapping[str, Any]) -> Iterator[tuple[str, Document]]:
    for key, values in sweep.items():
        if not isinstance(values, list) or not values:
            raise StudyError(f'[sweep] "{key}" must be a list of values, in square brackets.')
    if (size := math.prod(map(len, sweep.values()))) > MOST_SPECIFICATIONS:
        raise StudyError(f"[sweep] makes {size:,} runs. The limit is {MOST_SPECIFICATIONS:,}.")
    leaves = [key.rpartition(".")[2] for key in sweep]
    names = leaves if len(set(leaves)) == len(leaves) else list(sweep)
    for values in itertools.product(*sweep.values()):
        texts = (value if isinstance(value, str) else json.dumps(value) for value in values)
        label = ",".join(f"{name}={text}" for name, text in zip(names, texts, strict=True))
        yield label or BASELINE, dict(zip(sweep, values, strict=True))


def _checked_name(name: Any, what: str) -> str:
    if isinstance(name, str):
        name = unicodedata.normalize("NFC", name).replace("\xa0", " ")
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise StudyError(
            f"{what} is {name!r}. Give a name of letters, digits, spaces, dots and hyphens that "
            "starts and ends with a letter or a digit."
        )
    return name


def _changes(document: Document) -> dict[str, Document]:
    """What each run changes in the baseline, by label."""
    sweep, variants = document.get("sweep", {}), document.get("variants", [])
    if not isinstance(sweep, dict):
        raise StudyError('"sweep" must be a section: [sweep].')
    if not (isinstance(variants, list) and all(isinstance(v, dict) for v in variants)):
        raise StudyError("Write each variant under its own [[variants]], with double brackets.")
    changes = dict(_grid(flatten(sweep)))
    for variant in variants:
        name = _checked_name(variant.get("name"), 'A variant\'s "name"')
        if name in changes or name in (BASELINE, "all"):
            raise StudyError(f'The variant\'s name "{name}" is taken. Choose another.')
        if not isinstance(skip := variant.get("skip", False), bool):
            raise StudyError(f'"skip" is {skip!r} in the variant "{name}". Give true or false.')
        if not skip:
            changes[name] = {k: v for k, v in variant.items() if k not in ("name", "skip")}
    return changes


def expand(document: Document, folder: Path, overrides: Mapping[str, Any] | None = None) -> Study:
    """Validate every run's settings. An override pins a key that the study sweeps."""
    overrides = flatten(overrides or {})
    document = changed(document, overrides)
    if isinstance(sweep := document.get("sweep"), dict):
        document["sweep"] = {k: v for k, v in flatten(sweep).items() if k not in overrides}
    known = [*OWN_KEYS, *Specification.model_fields]
    for key in document:
        if key not in known:
            advice = misplaced(key) or suggest(key, known)
            raise StudyError(f'"{key}" is not a setting or a section. {advice}')

    base = {key: value for key, value in document.items() if key not in OWN_KEYS}
    baseline = validate_specification(base)
    specifications = {}
    for label, changes in _changes(document).items():
        try:
            specifications[label] = validate_specification(changed(base, changes))
        except StudyError as error:
            raise StudyError(f'in the run "{label}": {error}') from None
    name = _checked_name(document.get("name"), '"name"')
    wide = validate(StudyWide, {k: v for k, v in document.items() if k in StudyWide.model_fields})
    return Study(
        name, folder, document, baseline, specifications, wide.compare, wide.refresh, wide.report
    )


def load_study(path: Path, overrides: Mapping[str, Any] | None = None) -> Study:
    try:
        document = {"name": path.stem} | read_document(path)
        return expand(document, path.resolve().parent, overrides)
    except StudyError as error:
        raise StudyError(f"{path.name}: {error}") from None
