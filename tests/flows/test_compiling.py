"""With an empty cache, one worker compiles each kernel, and only those that the study uses."""

import re

import pytest
from distributed import Client

from macrovol.flows.execution.executor import Executor
from macrovol.storage.store import Store
from support.frozen_store import unpack
from support.runs import plan_of
from support.services import DaskProcesses

pytestmark = pytest.mark.slow

FILES = {"blas", "recursion", "moments", "ranks"}


@pytest.mark.usefixtures("with_prefect")
def test_two_workers_compile_a_kernel_once(tmp_path):
    """A new VAR on a stored first stage has a few small kernels, which all chains call at once."""
    plan = plan_of(unpack(1, tmp_path) / "studies/hcsv.toml", {"var.horizon": 1})
    cold = {"MACROVOL_CACHE": str(tmp_path), "NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}
    with DaskProcesses(tmp_path, cold) as dask:
        dask.scheduler(), dask.worker(), dask.worker()
        with Client(dask.address, set_as_default=False, timeout=120) as client:
            client.wait_for_workers(2)
            # Or one could be too late to compile.
            client.run(exec, "import macrovol.flows.sampling.chains")
        with Executor(Store(tmp_path / "store"), dask.address) as executor:
            outcomes = executor.run("hcsv", plan.runs.values())
    assert [outcome.action for outcome in outcomes.values()] == ["reused", "sampled", "computed"]
    log = (tmp_path / "dask_worker.log").read_text()
    saved = re.findall(r"data saved to '.*/([\w.]+)-", log)
    assert len(saved) == len(set(saved))
    assert {name.partition(".")[0] for name in saved} == FILES
