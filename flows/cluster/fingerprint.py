"""Make sure that a worker runs the same macrovol as the process that gave it a task."""

import hashlib
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

from macrovol.flows.errors import StudyError


@cache
def code_fingerprint() -> str:
    """The version, and a hash of the samplers: two checkouts can share a version number."""
    digest = hashlib.sha256()
    for package in ("kernels", "models"):
        for source in sorted(Path(str(files(f"macrovol.{package}"))).rglob("*.py")):
            digest.update(source.read_text(encoding="utf-8").encode())
    return f"{version('macrovol')}+{digest.hexdigest()[:8]}"


def mismatch(worker: str, theirs: str, ours: str) -> StudyError:
    return StudyError(
        f"{worker} has macrovol {theirs}, but this is {ours}. Install the same version on every "
        "worker, and restart them."
    )


def run_if_same_code(expected: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Workers can join after the check before sampling, so every task checks again."""
    if code_fingerprint() != expected:
        raise mismatch("A worker", code_fingerprint(), expected)
    return function(*arguments)
