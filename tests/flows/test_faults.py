"""Whatever breaks, the finished draws are those of an undisturbed run, bit for bit."""

import errno
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from distributed import Client

from macrovol.flows.cluster.processes import child
from macrovol.flows.execution.executor import Executor
from macrovol.flows.execution.loopback import free_port
from macrovol.flows.execution.outcomes import Observer
from macrovol.storage.store import Store
from support.runs import assert_same_draws, plan_of, sample_in_process, write_study
from support.services import DaskProcesses, is_alive, macrovol, started, wait_for

# Chains of a few seconds, so that a fault finds them at work.
SLOW = {"sampler.draws": 300, "sampler.thin": 30, "sampler.checkpoint_seconds": 0.3}
SETTINGS = [text for key, value in SLOW.items() for text in ("--set", f"{key}={value}")]

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("with_prefect")]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="module")
def plan(study):
    (run,) = plan_of(study, SLOW).runs.values()
    return run


@pytest.fixture(scope="module")
def undisturbed(plan, tmp_path_factory):
    return sample_in_process(Store(tmp_path_factory.mktemp("store")), plan)


@pytest.fixture
def store(tmp_path, undisturbed):
    return Store(tmp_path / "store")


class Log(Observer):
    def __init__(self):
        self.sweeps, self.notes = {0: [], 1: []}, []

    def advanced(self, run_id, chain, sweeps):
        self.sweeps[chain].append(sweeps)

    def noted(self, note):
        self.notes.append(note)


def run(store, plan, address, observer=None):
    with Executor(store, address, observer=observer) as executor:
        return executor.run("small", [plan])[plan.id]


def saved(store, plan):
    """The sweep of each chain's newest checkpoint."""
    return [max(store.checkpoints(plan.id, chain).sweeps(), default=0) for chain in (0, 1)]


def disturbed(store, plan, address, fault, log):
    """Run in this thread, and apply the fault once a chain has a checkpoint."""

    def strike():
        wait_for(lambda: any(saved(store, plan)), "a checkpoint")
        assert max(saved(store, plan)) < plan.sampler.sweeps, "the fault came too late"
        return fault()

    with ThreadPoolExecutor(1) as pool:
        striking = pool.submit(strike)
        outcome = run(store, plan, address, log)
        assert outcome.error is None
        return striking.result()


def assert_resumed(log, before):
    """A chain's first report after a fault is the sweep that it resumed from."""
    lengths, checkpoints = before
    for chain, checkpoint in enumerate(checkpoints):
        assert checkpoint in log.sweeps[chain][lengths[chain] :]


def snapshot(log, store, plan):
    return [len(log.sweeps[chain]) for chain in (0, 1)], saved(store, plan)


@pytest.mark.parametrize("victim", ["worker", "scheduler"])
def test_a_killed_process_costs_only_the_work_since_a_checkpoint(
    store, plan, undisturbed, tmp_path, victim
):
    with DaskProcesses(tmp_path) as dask:
        processes, log = {"scheduler": dask.scheduler(), "worker": dask.worker()}, Log()

        def kill():
            processes[victim].kill()
            wait_for(lambda: not is_alive(processes["worker"]), "the worker's end")
            before = snapshot(log, store, plan)
            if victim == "scheduler":
                dask.scheduler()
            dask.worker()
            return before

        assert_resumed(log, disturbed(store, plan, dask.address, kill, log))
    assert_same_draws(store.run(plan.id), undisturbed)


def test_a_paused_worker_wakes_beside_its_replacement(store, plan, undisturbed, tmp_path):
    with DaskProcesses(tmp_path, {"DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "4s"}) as dask:
        dask.scheduler()
        sleeper = dask.worker()

        def pause():
            sleeper.suspend()
            paused_at = saved(store, plan)
            dask.worker()
            busy = paused_at.index(max(paused_at))
            wait_for(lambda: saved(store, plan)[busy] > paused_at[busy], "the replacement")
            sleeper.resume()
            wait_for(lambda: not is_alive(sleeper), "the sleeper's end")

        disturbed(store, plan, dask.address, pause, Log())
    assert store.run(plan.id).damage() == []
    assert_same_draws(store.run(plan.id), undisturbed)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with DaskProcesses(tmp_path_factory.mktemp("dask")) as dask:
        dask.scheduler(), dask.worker(), dask.worker()
        with Client(dask.address, set_as_default=False, timeout=120) as client:
            client.wait_for_workers(2)
            yield client


def test_two_submissions_at_once_even_of_different_sizes(store, study, plan, undisturbed, cluster):
    arguments = ["run", study, "--store", store.url, "--scheduler", cluster.scheduler.address]
    with (
        started(*arguments, *SETTINGS) as first,
        started(*arguments, *SETTINGS, "--set", "sampler.draws=270") as second,
    ):
        for process in (first, second):
            complaint = process.communicate()[1]
            assert process.returncode == 0, complaint
    assert store.ids() == [plan.id]
    assert_same_draws(store.run(plan.id), undisturbed)


def test_a_full_disk_fails_at_once_and_loses_nothing(store, plan, undisturbed, cluster):
    def fill(full):
        import pathlib

        def no_space(path, target):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        pathlib.Path.replace = no_space if full else lambda path, target: os.replace(path, target)

    log = Log()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(
            lambda: wait_for(lambda: all(saved(store, plan)), "") and cluster.run(fill, True)
        )
        outcome = run(store, plan, cluster.scheduler.address, log)
    cluster.run(fill, False)
    assert "The store is full" in outcome.error
    assert log.notes == []
    assert store.run(plan.id).status == "failed"
    assert not [name for _, _, names in os.walk(store.url) for name in names if name[0] == "."]

    before = snapshot(log, store, plan)
    assert run(store, plan, cluster.scheduler.address, log).error is None
    assert_resumed(log, before)
    assert_same_draws(store.run(plan.id), undisturbed)


def test_damaged_files_are_repaired_by_running_again(store, plan, undisturbed, cluster, tmp_path):
    run(store, plan, cluster.scheduler.address)
    next(tmp_path.glob("store/runs/*/posterior/log_uncertainty/c/0/1/0/0")).unlink()
    for pattern in ("runs/*/posterior/variance/c/1/0/0", "checkpoints/*/0/*.npz"):
        path = next(tmp_path.glob(f"store/{pattern}"))
        path.write_bytes(path.read_bytes()[:100])
    assert run(store, plan, cluster.scheduler.address).action == "sampled"
    assert_same_draws(store.run(plan.id), undisturbed)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_the_submitting_process_takes_its_servers_with_it(store, study, plan, undisturbed, how):
    own_servers = {k: v for k, v in os.environ.items() if k != "PREFECT_API_URL"}
    arguments = ["run", study, "--store", store.url, *SETTINGS]
    with started(*arguments, "--workers", 2, env=own_servers) as process:
        wait_for(lambda: all(saved(store, plan)), "checkpoints")
        family = psutil.Process(process.pid).children(recursive=True)
        listening = [
            connection.laddr.ip
            for member in [psutil.Process(process.pid), *family]
            for connection in member.net_connections()
            if connection.status == psutil.CONN_LISTEN
        ]
        process.send_signal(how)
        message = process.communicate()[1]
    assert set(listening) == {"127.0.0.1"}
    assert len(family) >= 4
    wait_for(lambda: not any(map(is_alive, family)), "every child's end", 30)
    assert 0 < min(saved(store, plan)) < plan.sampler.sweeps
    if how == signal.SIGINT:
        assert process.returncode == 130
        assert "run the same command again to resume" in message
        assert "Traceback" not in message

    macrovol(*arguments, "--workers", 1)
    assert_same_draws(store.run(plan.id), undisturbed)


# moto behind a switch: while the file exists, every request is refused as in an outage.
FLAKY_S3 = """
import os, sys
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import run_simple

s3 = DomainDispatcherApplication(create_backend_app)

def application(environ, respond):
    if os.path.exists("outage"):
        respond("503 Service Unavailable", [("Content-Length", "0")])
        return []
    return s3(environ, respond)

run_simple("127.0.0.1", int(sys.argv[1]), application, threaded=True)
"""


@pytest.fixture
def s3(tmp_path, monkeypatch):
    import s3fs

    port = free_port()
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_MAX_ATTEMPTS": "1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    (tmp_path / "flaky_s3.py").write_text(FLAKY_S3)
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    with child("flaky_s3", [str(port)], environment, tmp_path / "s3.log"):
        wait_for(lambda: "Running on" in (tmp_path / "s3.log").read_text(), "moto")
        s3fs.S3FileSystem.clear_instance_cache()
        s3fs.S3FileSystem().mkdir("bucket")
        yield "s3://bucket"
    s3fs.S3FileSystem.clear_instance_cache()


def test_an_s3_outage_is_waited_out(s3, plan, undisturbed, tmp_path):
    store, log = Store(f"{s3}/results"), Log()

    def outage():
        (tmp_path / "outage").touch()
        wait_for(lambda: log.notes, "a retry")
        (tmp_path / "outage").unlink()

    with DaskProcesses(tmp_path) as dask:
        dask.scheduler(), dask.worker()
        disturbed(store, plan, dask.address, outage, log)
    assert "trying again" in log.notes[0]
    assert_same_draws(store.run(plan.id), undisturbed)
    query = macrovol("query", plan.id, "variance", "--store", store.url, "--format", "csv")
    assert "common" in query.stdout


def test_a_study_reads_an_archive_on_s3(s3, study, tmp_path):
    archive = f"{s3}/archive"
    macrovol(
        "data",
        "add",
        "own",
        study.with_name("growth.csv"),
        "--vintage",
        "2002-01",
        "--data",
        archive,
    )
    text = study.read_text().replace('file = "growth.csv"', 'series = [{source = "own"}]')
    (other := study.with_name("archived.toml")).write_text(text)
    assert plan_of(other, data=archive).baseline == plan_of(study).baseline
