"""Validate settings, and turn pydantic's errors into ones that name the key and the remedy."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from macrovol.flows.errors import StudyError
from macrovol.flows.study.settings import SamplerSettings, Specification
from macrovol.models.protocol import ModelSettings
from macrovol.models.registry import KINDS
from macrovol.sources.settings import DataSettings

Settings = TypeVar("Settings", bound=BaseModel)


def suggest(name: str, choices: Iterable[str]) -> str:
    """A sentence with the nearest valid name, or with all of them if none is near."""
    choices = list(choices)
    by_lower = {choice.lower(): choice for choice in choices}
    if close := difflib.get_close_matches(name.lower(), by_lower, n=1):
        return f'Did you mean "{by_lower[close[0]]}"?'
    return f"Choose from: {', '.join(choices)}."


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections(argument)


def misplaced(key: str) -> str | None:
    """TOML files a key under the last heading above it, so right keys land in wrong places."""
    homes: dict[str, list[type[BaseModel]]] = {
        "sampler": [SamplerSettings],
        "data": [DataSettings],
        "model": list(KINDS.values()),
    }
    for name, sections in homes.items():
        if any(key in section.model_fields for section in sections):
            where = f"[{name}]"
            if name == "model" and key != "kind":
                where += f" of the kind {_kinds_with(key)}"
            return f'It belongs under {where}, and is "{name}.{key}" in sweeps and in --set.'
    return None


def _kinds_with(key: str) -> str:
    return " or ".join(
        f'"{kind}"' for kind, section in KINDS.items() if key in section.model_fields
    )


def _unknown_key(section: type[BaseModel], path: tuple[str | int, ...], prefix: str) -> str:
    for step in path[:-1]:
        if field := section.model_fields.get(str(step)):
            section = next(_sections(field.annotation), section)
    key = str(path[-1])
    if issubclass(section, ModelSettings) and (kinds := _kinds_with(key)):
        kind = section.model_fields["kind"].default
        return f'is not a setting of the kind "{kind}". Remove it, or set model.kind to {kinds}.'
    # What `derive` may change is no section of a study file.
    in_study = bool(prefix) or len(path) > 1 or section is Specification
    nearest = suggest(key, section.model_fields)
    may_be_astray = len(path) + bool(prefix) <= 2 or not nearest.endswith("?")
    if in_study and may_be_astray and (advice := misplaced(key)):
        return f"is not a setting. {advice}"
    return f"is not a setting. {nearest}"


def validate(section: type[Settings], table: Mapping[str, Any], prefix: str = "") -> Settings:
    try:
        return section.model_validate(table)
    except ValidationError as error:
        lines = []
        for problem in error.errors():
            key = prefix + ".".join(map(str, problem["loc"]))
            if problem["type"] == "extra_forbidden":
                lines.append(f'"{key}" {_unknown_key(section, problem["loc"], prefix)}')
            elif problem["type"] == "missing":
                lines.append(f'"{key}" is missing. Add it.')
            else:
                message = problem["msg"].removeprefix("Value error, ").rstrip(".")
                if problem["type"] == "tuple_type":
                    message = "Give a list, in square brackets"
                given = "" if isinstance(problem["input"], dict) else f" is {problem['input']!r}"
                lines.append(f'"{key.rstrip(".")}"{given}: {message}.')
        raise StudyError("\n".join(lines)) from None


def settings_class(kind: Any) -> type[ModelSettings]:
    if kind is None:
        raise StudyError(f'"model.kind" is missing. Choose from: {", ".join(KINDS)}.')
    if not isinstance(kind, str) or kind not in KINDS:
        raise StudyError(f'"model.kind" is {kind!r}. {suggest(str(kind), KINDS)}')
    return KINDS[kind]


def validate_model(table: Any) -> ModelSettings:
    if not isinstance(table, Mapping):
        raise StudyError('The study needs a [model] section, such as: [model] kind = "hcsv"')
    return validate(settings_class(table.get("kind")), table, "model.")


def validate_specification(table: Mapping[str, Any]) -> Specification:
    return validate(Specification, {**table, "model": validate_model(table.get("model"))})
