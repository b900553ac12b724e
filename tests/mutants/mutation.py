"""Put one error into a function, in memory. No file changes, and nothing wrong is cached."""

import ast
import contextlib
import importlib
import inspect
import itertools
import sys
import tomllib
from operator import attrgetter
from pathlib import Path
from types import CodeType, FunctionType
from typing import NamedTuple

import numba
import pytest
from numba.core.caching import Cache
from numba.extending import is_jitted

from macrovol.kernels import jit

SERIALS = itertools.count()


class Mutant(NamedTuple):
    """In `function`, the code `right` becomes `wrong`, and then `test` must fail."""

    name: str
    function: str
    right: str
    wrong: str
    test: str


def catalogue():
    entries = tomllib.loads(Path(__file__).with_name("catalogue.toml").read_text("utf-8"))
    return [Mutant(name, **entry) for name, entry in entries.items()]


def _target(mutant):
    module, name = mutant.function.split(":")
    return attrgetter(name)(importlib.import_module(f"macrovol.{module}"))


def _named(nodes, name):
    return next(node for node in nodes if getattr(node, "name", None) == name)


def wrong_code(mutant):
    """Both sides are matched as Python prints them, with no docstring, comment or layout."""
    function = inspect.unwrap(_target(mutant))
    node = tree = ast.parse(Path(function.__code__.co_filename).read_text("utf-8"))
    for name in function.__qualname__.split("."):
        node = _named(node.body, name)
    for each in ast.walk(node):
        if isinstance(each, ast.FunctionDef) and ast.get_docstring(each):
            del each.body[0]
    body = ast.unparse(node.body)
    right, wrong = (ast.unparse(ast.parse(text)) for text in (mutant.right, mutant.wrong))
    if body.count(right) != 1:
        raise LookupError(f"{mutant.function} has `{right}` {body.count(right)} times, not once")
    node.body = ast.parse(body.replace(right, wrong)).body

    code = compile(tree, function.__code__.co_filename, "exec")
    for name in function.__qualname__.split("."):
        code = next(x for x in code.co_consts if isinstance(x, CodeType) and x.co_name == name)
    return code


def _uncached(function, place, **options):
    return numba.njit(function, **jit.OPTIONS, **options)


def _rebuilt(compiled, code):
    """Under a name of its own, or the linker could take it for the one in the cache."""
    old = compiled.py_func
    new = FunctionType(code, old.__globals__, old.__name__, old.__defaults__)
    new.__qualname__ = f"{old.__qualname__}_mutant_{next(SERIALS)}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jit, "_cached", _uncached)
        return jit.kernel(new) if hasattr(compiled, "as_step") else jit.inlined(new)


def _callers(callee, namespaces):
    """The compiled functions that have this one in them, directly or not."""
    compiled = {value for names in namespaces for value in names.values() if is_jitted(value)}
    found, waiting = set(), [callee]
    while waiting:
        callee = waiting.pop()
        for caller in compiled - found:
            names, read = caller.py_func.__globals__, caller.py_func.__code__.co_names
            modules = [vars(names[name]) for name in read if inspect.ismodule(names.get(name))]
            if any(each.get(name) is callee for each in (names, *modules) for name in read):
                found.add(caller)
                waiting.append(caller)
    return found


@contextlib.contextmanager
def applied(mutant, namespace):
    """The error holds for the package, the tests' support and this `namespace`.

    A kernel and its callers are replaced by copies, which compile only if a test calls them.
    Every other kernel still comes from the cache.
    """
    target, code = _target(mutant), wrong_code(mutant)
    with pytest.MonkeyPatch.context() as patch:
        # A test may hold an original caller, which would compile with the error if it had to now.
        patch.setattr(Cache, "save_overload", lambda *_: None)
        if is_jitted(target):
            ours = [
                x for name, x in sys.modules.items() if name.startswith(("macrovol", "support"))
            ]
            namespaces = [namespace, *map(vars, ours)]
            copies = {x: _rebuilt(x, x.py_func.__code__) for x in _callers(target, namespaces)}
            copies[target] = _rebuilt(target, code)
            for names in namespaces:
                for name, value in names.items():
                    if is_jitted(value) and value in copies:
                        patch.setitem(names, name, copies[value])
        else:
            patch.setattr(target, "__code__", code)
        yield
