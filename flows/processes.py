"""Child processes that cannot outlive their parent, even if it is killed.

A child watches its standard input, a pipe that closes when the parent ends. Children are started
as commands rather than through multiprocessing, so a user's script needs no main guard.
"""

import contextlib
import os
import runpy
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path


def _kill_group(pid: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        if hasattr(os, "killpg"):
            os.killpg(pid, signal.SIGKILL)
        else:
            os.kill(pid, signal.SIGTERM)


@contextlib.contextmanager
def child(
    module: str, arguments: Sequence[str], environment: Mapping[str, str], log: Path
) -> Iterator["subprocess.Popen[bytes]"]:
    """Run `python -m module` in the log's folder. Its own session keeps Ctrl-C away from it."""
    with log.open("ab") as output:
        process = subprocess.Popen(
            [sys.executable, "-m", __name__, module, *arguments],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            cwd=log.parent,
            env=environment,
            start_new_session=True,
        )
    with process:
        try:
            yield process
        finally:
            _kill_group(process.pid)


def _end_with_parent() -> None:
    os.read(0, 1)
    _kill_group(os.getpid())


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__")
