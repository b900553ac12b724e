"""Share the compiling of a kernel among the processes that need it at the same time.

numba compiles on one core, and two processes would each do all of it. Here a lock on the disk
gives each kernel to one process, and the others load it from the cache. Before it waits for a
kernel, a process compiles any of that kernel's steps that nobody has taken.
"""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import locket
from numba.core.compiler_lock import global_compiler_lock

PATIENCE_SECONDS = 600  # with a process that may be suspended


def _stem(dispatcher: Any) -> Path:
    """How the names of its files in the cache begin."""
    function = dispatcher.py_func
    name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
    return Path(dispatcher.stats.cache_path, name)


@contextlib.contextmanager
def _turn(dispatcher: Any, seconds: float) -> Iterator[bool]:
    """Says whether the lock was had. A cache may be read-only, or on a disk without locks."""
    with global_compiler_lock, contextlib.ExitStack() as held:
        is_ours = False
        with contextlib.suppress(OSError, locket.LockError):
            held.enter_context(locket.lock_file(f"{_stem(dispatcher)}.lock", timeout=seconds))
            is_ours = True
        yield is_ours


def _steps(function: Any, types: Sequence[Any]) -> Iterator[tuple[Any, tuple[Any, ...]]]:
    """The kernels that a function calls with its own arguments, and the types that they get.

    They are told by their annotations, which do not say what type an array has.
    """
    given = zip(_annotations(function), types, strict=False)
    known = {annotation: each for annotation, each in given if isinstance(annotation, type)}
    for name in function.__code__.co_names:
        if step := getattr(function.__globals__.get(name), "as_step", None):
            wanted = _annotations(step.py_func)
            if all(isinstance(each, type) and each in known for each in wanted):
                yield step, tuple(known[each] for each in wanted)


def _annotations(function: Any) -> list[Any]:
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    return [function.__annotations__.get(name) for name in names]


def share_compiling(dispatcher: Any) -> None:
    dispatcher.compile_alone = dispatcher.compile

    def compile_in_turn(types: Any) -> Any:
        if types in dispatcher.overloads:
            return dispatcher.compile_alone(types)
        stem = _stem(dispatcher)
        if not any(stem.parent.glob(f"{stem.name}-*.nbi")):  # or it is only to be loaded
            for step, arguments in _steps(dispatcher.py_func, types):
                with _turn(step, 0) as is_ours:
                    if is_ours:
                        step.compile_alone(arguments)
        with _turn(dispatcher, PATIENCE_SECONDS):
            return dispatcher.compile_alone(types)

    dispatcher.compile = compile_in_turn
