"""Child processes that cannot outlive their parent, even if it is killed.

A child watches its standard input, a pipe that closes when the parent ends. Children are started
as commands rather than through multiprocessing, so a user's script needs no main guard.
"""

import contextlib
import gc
import os
import runpy
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

YOUNG_OBJECTS = 100_000  # between collections; Python's 700 costs a fifth of a server's imports


def _signal_group(pid: int, gently: bool = False) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        if hasattr(os, "killpg"):
            os.killpg(pid, signal.SIGTERM if gently else signal.SIGKILL)
        else:
            os.kill(pid, signal.SIGTERM)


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
    """
    with log.open("ab") if log else contextlib.nullcontext(sys.stderr) as output:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, module, *arguments],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            cwd=log.parent if log else None,
            env=environment,
            start_new_session=True,
        )
    with process:
        try:
            yield process
        finally:
            try:
                if grace_seconds:
                    _signal_group(process.pid, gently=True)
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        process.wait(grace_seconds)
            finally:
                _signal_group(process.pid)


def _end_with_parent() -> None:
    os.read(0, 1)
    _signal_group(os.getpid())


if __name__ == "__main__":
    gc.set_threshold(YOUNG_OBJECTS)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__")
