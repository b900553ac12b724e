"""Child processes that cannot outlive their parent, even if it is killed.

A child looks for its parent a few times a second. It does not wait on a pipe instead, since on
Windows a blocked read of standard input hangs the import of NumPy. Children are started as commands
rather than through multiprocessing, so a user's script needs no main guard.
"""

import contextlib
import os
import runpy
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import psutil

from macrovol.flows.collecting import collect_seldom

WATCH_SECONDS = 0.2


def _family(head: psutil.Process) -> list[psutil.Process]:
    """A process, after all its descendants."""
    try:
        return [*head.children(recursive=True), head]
    except psutil.Error:
        return []


def _kill(group: int, family: list[psutil.Process]) -> None:
    """Windows has no process groups to signal. Elsewhere the group also holds any orphans."""
    for member in family:
        if member.pid != group or not hasattr(os, "killpg"):
            with contextlib.suppress(psutil.Error):
                member.kill()
    if hasattr(os, "killpg"):
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(group, signal.SIGKILL)


@contextlib.contextmanager
def child(
    module: str,
    arguments: Sequence[str],
    environment: Mapping[str, str],
    log: Path | None,
    grace_seconds: float = 0,
) -> Iterator["subprocess.Popen[bytes]"]:
    """Run `python -m module`, in the log's folder if it has a log and else on standard error.

    Its own session keeps Ctrl-C away from it, so that we decide the order in which things stop.
    On Windows nothing can ask it to stop, so it gets no `grace_seconds`.
    """
    with log.open("ab") if log else contextlib.nullcontext(sys.stderr) as output:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(os.getpid()), module, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            cwd=log.parent if log else None,
            env=environment,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
    with process:
        head = psutil.Process(process.pid)
        try:
            yield process
        finally:
            try:
                if grace_seconds and hasattr(os, "killpg"):
                    with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                        os.killpg(process.pid, signal.SIGTERM)
                        process.wait(grace_seconds)
            finally:
                _kill(process.pid, _family(head))


def log_tail(log: Path) -> str:
    return log.read_text("utf-8", "replace")[-2000:]


def _end_with(parent_id: int) -> None:
    with contextlib.suppress(psutil.NoSuchProcess):
        parent = psutil.Process(parent_id)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(WATCH_SECONDS)
    _kill(os.getpid(), _family(psutil.Process()))


if __name__ == "__main__":
    collect_seldom()
    threading.Thread(target=_end_with, args=[int(sys.argv[1])], daemon=True).start()
    del sys.argv[:2]
    runpy.run_module(sys.argv[0], run_name="__main__")
