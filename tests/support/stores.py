"""Small stores to query, and the command line without a subprocess."""

import contextlib
import functools
import io
import json
import shutil
import sys
from typing import NamedTuple
from unittest import mock

import pytest

from macrovol.cli.main import main
from macrovol.flows.execution.executor import study_record
from macrovol.flows.sampling.in_process import run_here
from macrovol.storage.store import Store
from support.runs import VAR, plan_of, write_study

SWEEP = """
[sweep]
"model.errors" = ["student-t", "gaussian"]

[[variants]]
name = "late"
"data.start" = "1994Q1"

[[compare]]
file = "macro.csv"
"""


class Result(NamedTuple):
    status: int
    out: str
    err: str


def command(*arguments):
    """Run `macrovol ARGUMENTS` in this process."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with (
        mock.patch.object(sys, "argv", ["macrovol", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as stop,
    ):
        main()
    return Result(stop.value.code, *(each.buffer.getvalue().decode() for each in (out, err)))


def fill(store, plan):
    """Sample and record a study, and write no report."""
    for run in plan.runs.values():
        run_here(store, run, plan.study.name)
    record = study_record(plan)
    write_record(store, "study.json", record)
    return record


def declare_converged(store, run_id):
    """Short test chains do not converge, and most tests are not about that."""
    verdict = store.run(run_id).attrs["convergence"]
    store.writer(run_id).update(convergence=verdict | {"converged": True, "problems": []})


@functools.cache
def _original(base):
    """The study "small": three models, and three VARs on the first, each with its structural run.

    Its input files are gone.
    """
    folder = base / "small-study"
    store = Store(folder / "store")
    fill(store, plan_of(write_study(folder / "inputs", VAR + SWEEP)))
    shutil.rmtree(folder / "inputs")
    for run_id in store.ids():
        declare_converged(store, run_id)
    return folder / "store"


def small_store(tmp_path_factory):
    """A copy that the caller may change."""
    target = tmp_path_factory.mktemp("copy") / "store"
    return Store(shutil.copytree(_original(tmp_path_factory.getbasetemp()), target))


def write_record(store, file, record):
    store.study_folder(record["name"]).write(file, json.dumps(record).encode())
