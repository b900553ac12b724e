"""docker-compose.yml itself, in containers. `make test-containers` builds them and runs this."""

import contextlib
import json
import os
import secrets
import subprocess
import threading
import time
from pathlib import Path

import pytest

from macrovol.flows.execution.prefect_server import new_password
from macrovol.storage.store import Store
from support import ports
from support.runs import assert_same_draws, write_study
from support.services import wait_for

ROOT = Path(__file__).parents[2]
COMPOSE = ["podman-compose", "-f", "docker-compose.yml", "-f", "tests/containers/internal.yml"]
RUNNER, SCHEDULER, WORKERS = "runner_1", "scheduler_1", ["worker_1", "worker_2"]
EVERY = ["postgres_1", "prefect_1", "browse_1", RUNNER, SCHEDULER, *WORKERS]
DRAWS, THIN = 400, 200  # chains of about a minute, so that each fault finds them at work
SETTINGS = {"draws": DRAWS, "thin": THIN, "checkpoint_seconds": 1}
PATIENCE = 900

pytestmark = pytest.mark.skipif(
    not os.environ.get("MACROVOL_TEST_CONTAINERS"), reason="make test-containers runs this"
)


def call(*command):
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def inside(container, *command):
    return call("podman", "exec", f"macrovol_{container}", *command)


def is_healthy(container):
    command = ["podman", "healthcheck", "run", f"macrovol_{container}"]
    return subprocess.run(command, capture_output=True).returncode == 0


def up():
    """podman leaves health checks to systemd's timers, which not every machine has."""
    done = threading.Event()

    def check():
        while not done.wait(5):
            list(map(is_healthy, EVERY))

    with contextlib.ExitStack() as stack:
        threading.Thread(target=check).start()
        stack.callback(done.set)
        call(*COMPOSE, "up", "--detach", "--no-build")
    for container in EVERY:
        wait_for(lambda c=container: time.sleep(1) or is_healthy(c), container, PATIENCE)


def clear():
    subprocess.run([*COMPOSE, "down", "--volumes"], cwd=ROOT, capture_output=True)


@pytest.fixture(scope="module", autouse=True)
def stack():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("POSTGRES_PASSWORD", secrets.token_hex())
        patch.setenv("MACROVOL_BROWSE_TOKEN", secrets.token_hex())
        patch.setenv("PREFECT_API_AUTH_STRING", new_password())
        clear()
        try:
            up()
            # A volume can outlast an interrupted test, and with it the store.
            inside(RUNNER, "rm", "-rf", "/data/study", "/data/results", "/data/undisturbed")
            yield
        finally:
            clear()


def submit(*options):
    settings = [f"--set=sampler.{key}={value}" for key, value in SETTINGS.items()]
    return inside(
        RUNNER, "macrovol", "submit", "/data/study/small.toml", *settings, *options
    ).strip()


def finish(job):
    def ended():
        time.sleep(20)  # the command takes a core from the job
        (status,) = json.loads(inside(RUNNER, "macrovol", "status", job, "--json"))
        return status["finished"] and status

    status = wait_for(ended, "the job's end", PATIENCE)
    assert status["state"] == "Completed", status


def saved():
    """The sweep of each chain's newest checkpoint."""
    found = inside(RUNNER, "find", "/data", "-path", "/data/results/checkpoints/*/[0-9]*.npz")
    paths = [Path(line) for line in found.split()]
    return [max((int(p.stem) for p in paths if p.parent.name == c), default=0) for c in "01"]


def advance(beyond):
    """Wait until both chains have got further, and see that neither has finished."""

    def further():
        time.sleep(0.5)
        now = saved()
        return all(new > old for new, old in zip(now, beyond, strict=True)) and now

    now = wait_for(further, "checkpoints", PATIENCE)
    assert max(now) < DRAWS * THIN, "the fault would come too late"
    return now


def open_ports(container):
    """Those that are not on the container's own loopback."""
    script = "import psutil\nfor c in psutil.net_connections('tcp'):\n"
    script += "    if c.status == 'LISTEN' and c.laddr.ip != '127.0.0.1': print(c.laddr.port)"
    found = inside(container, "python", "-c", script).split()
    return [f"macrovol_{container}:{port}" for port in set(found)]


def test_no_port_admits_a_client_without_the_key_or_the_password():
    # The web page is on a network of its own, which the runner cannot reach.
    reachable = [container for container in EVERY[1:] if container != "browse_1"]
    addresses = [each for container in reachable for each in open_ports(container)]
    assert len(addresses) == 2 + 2 * len(WORKERS)  # Prefect, the scheduler, nannies and workers
    call("podman", "cp", ports.__file__, f"macrovol_{RUNNER}:/tmp/ports.py")
    admitted = json.loads(inside(RUNNER, "python", "/tmp/ports.py", *addresses))
    assert admitted == dict.fromkeys(addresses, 0)


def test_a_study_survives_a_killed_worker_and_a_restart_of_the_stack(tmp_path):
    write_study(tmp_path / "study")
    call("podman", "cp", str(tmp_path / "study"), f"macrovol_{RUNNER}:/data/study")
    submit()
    advance([0, 0])

    call("podman", "kill", f"macrovol_{WORKERS[0]}")
    call("podman", "start", f"macrovol_{WORKERS[0]}")
    advance(saved())

    call(*COMPOSE, "down")
    up()
    stopped = saved()
    assert 0 < min(stopped) <= max(stopped) < DRAWS * THIN
    job = submit()
    finish(job)
    assert "goods" in inside(RUNNER, "macrovol", "query", "small", "variance")

    finish(submit("--store", "/data/undisturbed"))
    for name in ("results", "undisturbed"):
        call("podman", "cp", f"macrovol_{RUNNER}:/data/{name}", str(tmp_path / name))
    assert_same_draws(
        Store(tmp_path / "results")["small"], Store(tmp_path / "undisturbed")["small"]
    )
