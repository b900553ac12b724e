"""A run that is too large is refused before it allocates or writes anything."""

import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import macrovol as mv
from macrovol.flows.execution.executor import execute
from macrovol.flows.planning import limits
from macrovol.storage.store import Store
from support.cases import autoregressions, run_case, write_case
from support.runs import plan_of
from support.stores import command

BVAR = {"model.kind": "bvar"}
CAPPED = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)
from macrovol.cli.main import main
main()
"""


def wide(count):
    y = np.random.default_rng(0).normal(size=(60, count)).round(3)
    return pd.DataFrame(y, autoregressions([0], 60).index).add_prefix("s")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.parametrize(
    ("count", "settings", "message"),
    [
        (1500, {"model.lags": 12}, "18,001 coefficients, and the limit is 5,000"),
        (
            3,
            {"model.horizon": 100_000_000},
            "model.horizon is 100,000,000, and the limit is 10,000",
        ),
        (400, {"model.lags": 12, "model.horizon": 500}, "of memory, and this machine allows"),
    ],
)
def test_check_refuses_under_a_cap_on_memory(count, settings, message, tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # each thread reserves address space
    path = write_case(tmp_path, wide(count), BVAR | settings)
    arguments = [sys.executable, "-c", CAPPED, "check", path]
    result = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 2, result.stderr
    assert message in result.stderr


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model.kind": "gfsv", "model.horizon": 10**8}, "model.horizon is"),
        ({"model.kind": "gfsv", "model.factor_lags": 10**8}, "model.factor_lags is"),
        ({"model.kind": "bvar-sv", "model.lags": 10**8}, "model.lags is"),
        ({"model.kind": "hivar", "model.sector_lags": 10**8}, "model.sector_lags is"),
        ({"model.kind": "bvar-sv", "var.horizon": 10**8}, "var.horizon is"),
    ],
    ids=str,
)
def test_every_size_has_a_limit(settings, message, tmp_path):
    with pytest.raises(mv.StudyError, match=message):
        plan_of(write_case(tmp_path, wide(3), settings, ["aggregate", "x", "x"]))


def test_fit_and_derive_have_the_same_limits(tmp_path):
    with pytest.raises(mv.StudyError, match="the limit is 10,000"):
        mv.fit(wide(3), model={"kind": "bvar", "horizon": 10**8})
    with pytest.raises(mv.StudyError, match=r"result is too large.*TB of memory"):
        mv.fit(wide(30), model={"kind": "bvar"}, sampler={"draws": 10**7})
    run = run_case(write_case(tmp_path, wide(3), BVAR))["baseline"]
    with pytest.raises(mv.StudyError, match="horizon is 100,000,000"):
        mv.derive(Store(tmp_path / "store"), run.id, horizon=10**8)


def test_a_run_that_cannot_fit_the_disk_writes_nothing(tmp_path, monkeypatch):
    path, store = write_case(tmp_path, wide(3), BVAR), Store(tmp_path / "new" / "store")
    monkeypatch.setattr(shutil, "disk_usage", lambda place: SimpleNamespace(free=10**5))
    with pytest.raises(mv.StudyError, match=r"0\.4 MB of disk.*0\.1 MB free"):
        execute(plan_of(path), store)
    result = command("check", path, "--store", store.url)
    assert (result.status, "of disk" in result.err) == (2, True)
    assert not (tmp_path / "new").exists()


def test_what_is_stored_needs_no_room(tmp_path, monkeypatch):
    path, store = write_case(tmp_path, wide(3), BVAR), Store(tmp_path / "store")
    run_case(path)
    monkeypatch.setattr(shutil, "disk_usage", lambda place: SimpleNamespace(free=10**5))
    monkeypatch.setattr(limits, "SURELY_FITS", 0)
    stored, longer, doubled = (
        list(plan_of(path, {"sampler.draws": draws}).runs.values())[:1] for draws in (100, 101, 400)
    )
    limits.require_disk(store, stored + longer)
    limits.require_memory(store, stored, 1)
    with pytest.raises(mv.StudyError, match="of disk"):
        limits.require_disk(store, doubled)
    with pytest.raises(mv.StudyError, match="a worker allows"):
        limits.require_memory(store, longer, 1, "a worker")


def test_a_worker_tells_its_own_limit():
    from distributed import Client

    options = {
        "processes": False,
        "dashboard_address": None,
        "host": "127.0.0.1",
        "protocol": "tcp://",
    }
    with Client(n_workers=1, memory_limit=3 * 10**9, **options) as client:
        assert list(client.run(limits.worker_memory_limit).values()) == [3 * 10**9]
