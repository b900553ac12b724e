"""Real servers on loopback, as processes that end with the test."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil

from macrovol.flows.cluster.backends import WORKER_ENVIRONMENT
from macrovol.flows.cluster.processes import child
from macrovol.flows.execution.loopback import free_port
from support.ports import admission, listening

MACROVOL = str(Path(sys.executable).with_name("macrovol"))


def wait_for(condition, what, seconds=240):
    """The limit only keeps a broken test from hanging. It is no measure of speed."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def macrovol(*arguments, status=0, **options):
    command = [MACROVOL, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done


@contextlib.contextmanager
def started(*arguments, **options):
    """A macrovol command in the background."""
    command = [MACROVOL, *map(str, arguments)]
    # A shell's background jobs ignore Ctrl-C, and their children would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def assert_closed_to_strangers(process, at_least):
    """Of a running command, and all that it has started."""
    assert process.poll() is None, process.stderr.read()
    ports = listening(psutil.Process(process.pid))
    assert len(ports) >= at_least
    assert {host for host, _ in ports} == {"127.0.0.1"}
    assert {address: admission(address) for address in ports} == dict.fromkeys(ports, b"")


class DaskProcesses(contextlib.ExitStack):
    """A scheduler and workers that a test can kill, pause and start again."""

    def __init__(self, folder, environment=None, protocol="tcp"):
        super().__init__()
        self.folder, self.port, self.protocol = folder, free_port(), protocol
        self.address = f"{protocol}://127.0.0.1:{self.port}"
        self.environment = os.environ | WORKER_ENVIRONMENT | (environment or {})

    def _start(self, module, *arguments):
        quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        log = self.folder / f"{module}.log"
        module = f"distributed.cli.{module}"
        process = self.enter_context(child(module, [*arguments, *quiet], self.environment, log))
        return psutil.Process(process.pid)

    def scheduler(self):
        return self._start("dask_scheduler", "--port", str(self.port), "--protocol", self.protocol)

    def worker(self):
        return self._start("dask_worker", self.address, "--nthreads", "1", "--no-nanny")
