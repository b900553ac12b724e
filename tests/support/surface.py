"""The public surface as it is now, and as `tests/public_surface.txt` pins it.

    python tests/support/surface.py

adds what is new to that file. It never changes or drops a line.
"""

import ast
import inspect
import json
import re
import shutil
import tempfile
from importlib.resources import files
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer

import macrovol
from macrovol.cli.main import app
from macrovol.flows.execution.outcomes import Outcome, StudyResult
from macrovol.flows.planning.derived import Changes
from macrovol.flows.study.reading import OWN_KEYS
from macrovol.flows.study.settings import Specification, StudyWide
from macrovol.models.registry import KINDS
from macrovol.presets import presets
from macrovol.sources.catalog import PUBLISHERS
from macrovol.sources.downloads.addresses import ADDRESSES
from macrovol.storage.catalogue import COLUMNS

TESTS = Path(__file__).parents[1]
PINNED = TESTS / "public_surface.txt"
SEPARATOR = " :: "
HEADING = """\
# What users may rely on, as NAME :: FORM. Later releases keep every line.
# Add what is new with: python tests/support/surface.py
"""
LAYERS = ("", ".analysis", ".flows", ".kernels", ".models", ".sources", ".storage")
BOUNDS = {"minimum": ">=", "exclusiveMinimum": ">", "maximum": "<=", "exclusiveMaximum": "<"}
# The manual writes the other public members as store.NAME or run.NAME.
IN_PROSE = {
    "store": ["__getitem__"],
    "result": ["failed", "files", "runs", "store"],
    "outcome": ["error", "id", "label"],  # an item of `result.failed`
}


def _signature(function):
    """Without annotations, which callers do not depend on."""
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return str(inspect.Signature(bare))


def _form(value):
    if inspect.isclass(value):
        bases = (base.__name__ for base in value.__mro__ if base.__module__ == "builtins")
        return f"subclass of {next(bases)}"
    return _signature(value) if inspect.isroutine(value) else "attribute"


def _python():
    for name in [*macrovol.__all__, "__version__"]:
        yield f"python macrovol.{name}", _form(getattr(macrovol, name))
    manual = "".join(page.read_text("utf-8") for page in TESTS.parent.glob("docs/*.md"))
    with tempfile.TemporaryDirectory() as folder:
        shutil.unpack_archive(TESTS / "storage/format_1.zip", folder)
        store = macrovol.open_store(Path(folder, "store"))
        objects = {
            "store": store,
            "run": store["small"],
            "result": StudyResult("small", store, [], None, {}),
            "outcome": Outcome("id", "label", "failed"),
        }
        for owner, value in objects.items():
            documented = re.findall(rf"(?<![\w./-]){owner}\.([a-z_]+)", manual)
            for name in {*documented, *IN_PROSE.get(owner, ())}:
                if hasattr(value, name):
                    yield f"python {owner}.{name}", _form(getattr(value, name))


def _parameter(parameter):
    kind = parameter.type_descriptor.annotation
    if get_origin(kind) is Literal:
        words = [" | ".join(sorted(map(json.dumps, get_args(kind))))]
    elif get_origin(kind) is list:
        words = [get_args(kind)[0].__name__, "repeatable"]
    else:
        words = ["flag" if kind is bool else kind.__name__]
    if parameter.required:
        words.append("required")
    elif parameter.default is not None and parameter.default is not False:
        words.append(f"default {json.dumps(parameter.default)}")
    if parameter.envvar:
        words.append(f"or ${parameter.envvar}")
    return ", ".join(words)


def _commands(name, command):
    yield name, "group" if hasattr(command, "commands") else "command"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for parameter in command.params:
        if parameter in arguments:
            yield f"{name} argument {arguments.index(parameter) + 1}", _parameter(parameter)
        else:
            for flag in (*parameter.opts, *parameter.secondary_opts):
                yield f"{name} {flag}", _parameter(parameter)
    for child, below in getattr(command, "commands", {}).items():
        yield from _commands(f"{name} {child}", below)


def _variables():
    for layer in LAYERS:
        folder = Path(str(files(f"macrovol{layer}") / "__init__.py")).resolve().parent  # of a link
        for source in folder.rglob("*.py"):
            for node in ast.walk(ast.parse(source.read_text("utf-8"))):
                text = node.value if isinstance(node, ast.Constant) else None
                if re.fullmatch(r"MACROVOL_\w*[A-Z0-9]|[A-Z]+_API_KEY", str(text)):
                    yield text
    yield from (f"MACROVOL_URL_{key}" for key in ADDRESSES)


def _settings(prefix, section):
    """Every key at any depth, with the values that it allows and its default."""
    schema, found = section.model_json_schema(), {}

    def allowed(key, node):
        if "$ref" in node:
            table(f"{key}.", schema["$defs"][node["$ref"].rpartition("/")[2]])
            return "table"
        if "anyOf" in node:
            choices = (each for each in node["anyOf"] if each.get("type") != "null")
            return " | ".join(allowed(key, each) for each in choices)
        if "enum" in node or "const" in node:
            return " | ".join(sorted(map(json.dumps, node.get("enum") or [node["const"]])))
        if "prefixItems" in node:
            return f"[{', '.join(allowed(key, each) for each in node['prefixItems'])}]"
        if "items" in node:
            return f"list of ({allowed(f'{key}[]', node['items'])})"
        if isinstance(values := node.get("additionalProperties"), dict):
            return f"table of ({allowed(f'{key}.*', values)})"
        bounds = [f"{sign} {node[name]:g}" for name, sign in BOUNDS.items() if name in node]
        return " ".join([node.get("type", "any").replace("object", "table"), *bounds])

    def table(start, node):
        for name, field in node["properties"].items():
            form = allowed(start + name, field)
            if name in node.get("required", ()):
                form += ", required"
            elif form != "table" and field.get("default") is not None:
                form += f", default {json.dumps(field['default'])}"
            found[start + name] = form

    table(prefix, schema)
    return found


def _study_file():
    found = {f"study {key}": "key" for key in (*OWN_KEYS, "variants[].name", "variants[].skip")}
    found |= _settings("study ", StudyWide) | _settings("study ", Specification)
    for kind, section in KINDS.items():
        found |= _settings(f"study model({kind}).", section)
        for key in ("standardize", "missing"):
            found[f"study data.{key} under {kind}"] = f"default {json.dumps(getattr(section, key))}"
    return found


def current():
    return {
        **dict(_python()),
        **dict(_commands("command macrovol", typer.main.get_command(app))),
        **_study_file(),
        **_settings("derive ", Changes),
        **{f"catalogue {name}": "column" for name in COLUMNS},
        **{f"environment {name}": "variable" for name in _variables()},
        **{f"preset {name}": "preset" for name in presets()},
        **{f"source {name}": "source" for name in PUBLISHERS},
    }


def pinned():
    lines = PINNED.read_text("utf-8").splitlines()
    return dict(line.split(SEPARATOR) for line in lines if not line.startswith("#"))


def as_text(surface):
    return HEADING + "".join(f"{name}{SEPARATOR}{surface[name]}\n" for name in sorted(surface))


if __name__ == "__main__":
    PINNED.write_text(as_text(current() | pinned()), "utf-8")
