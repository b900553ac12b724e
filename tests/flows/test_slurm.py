"""Slurm's side is played by two scripts, and a job's workers by ones that the test starts."""

import asyncio
import os
import re
from pathlib import Path

import dask.config
import psutil
import pytest
from distributed import Worker

from macrovol.flows.cluster.backends import open_cluster
from macrovol.flows.errors import StudyError
from support.ports import admission, listening
from support.services import wait_for

pytestmark = pytest.mark.slow

SBATCH = """#!/bin/sh
if grep -q -e '-p absent' "${2:-$1}"; then echo 'invalid partition specified' >&2; exit 1; fi
[ "$1" = --test-only ] && exit
cp "$1" "$QUEUE/.$$" && mv "$QUEUE/.$$" "$QUEUE/$$.job"
echo "Submitted batch job $$"
"""
SCANCEL = '#!/bin/sh\nrm -f "$QUEUE/$1.job"\n'


@pytest.fixture
def queued(tmp_path, monkeypatch):
    """Gives the scripts of the jobs that are submitted and not cancelled."""
    for name, script in (("sbatch", SBATCH), ("scancel", SCANCEL)):
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o700)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("QUEUE", str(tmp_path))
    pytest.importorskip("dask_jobqueue")
    settings = {
        "jobqueue.slurm.scheduler-options": {"host": "127.0.0.1"},
        "jobqueue.slurm.shared-temp-directory": str(tmp_path / "keys"),
        "distributed.adaptive.interval": "50ms",
        "distributed.deploy.lost-worker-timeout": "50ms",
    }
    with dask.config.set(settings):
        yield lambda: set(tmp_path.glob("*.job"))


def start_and_end(client, job, suffix):
    name = re.search(r"--name (\S+)", job.read_text())[1] + suffix
    options = {"security": client.security, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}

    async def live():
        async with Worker(client.scheduler.address, name=name, nthreads=1, **options):
            await asyncio.sleep(0.2)

    client.sync(live)


@pytest.mark.parametrize(("cores", "jobs", "suffix"), [(1, 3, ""), (2, 2, "-0")])
def test_a_job_that_ends_is_replaced(queued, tmp_path, cores, jobs, suffix):
    with (
        dask.config.set({"jobqueue.slurm.cores": cores}),
        open_cluster("slurm", 3, tmp_path) as cluster,
    ):
        wait_for(lambda: len(queued()) == jobs, "the jobs", 20)
        ended, *waiting = queued()
        start_and_end(cluster.client, ended, suffix)
        wait_for(lambda: len(queued() - {ended}) == jobs, "a new job", 20)
        assert ended not in queued()
        assert set(waiting) < queued()
    assert not queued()


def test_a_job_that_slurm_refuses_is_an_error(queued, tmp_path):
    with (
        dask.config.set({"jobqueue.slurm.queue": "absent"}),
        pytest.raises(StudyError, match=r"invalid partition.*jobqueue\.yaml"),
        open_cluster("slurm", 1, tmp_path),
    ):
        pass


def test_the_key_is_private_in_a_shared_folder_and_no_other_port_is_open(queued, tmp_path):
    (tmp_path / "keys").mkdir(mode=0o755)
    before = listening(psutil.Process())
    with open_cluster("slurm", 1, tmp_path):
        (address,) = listening(psutil.Process()) - before
        assert not admission(address)
        (job,) = wait_for(queued, "the job", 20)
        script = job.read_text()
        key = Path(re.search(r"--tls-key (\S+)", script)[1])
        assert not (key.stat().st_mode | key.parent.stat().st_mode) & 0o077
        assert "--preload=macrovol.flows.cluster.access" in script
    assert not list((tmp_path / "keys").iterdir())
