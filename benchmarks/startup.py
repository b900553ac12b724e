"""How long `macrovol --help` takes, and a warm `macrovol run` to finish its first sweep.

python benchmarks/startup.py [REPEATS]

The run is the demo's baseline on two workers, with a new store each time. A first run, which is
not counted, compiles the kernels and creates Prefect's database.
"""

import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from options import parser

MACROVOL = str(Path(sys.executable).with_name("macrovol"))
RUN = ["run", "demo", "--baseline", "--offline", "--workers", "2"]
# With a checkpoint after every sweep, the first file marks the first sweep.
EVERY_SWEEP = ["--set", "sampler.checkpoint_seconds=1e-9"]


def help_seconds() -> float:
    began = time.perf_counter()
    subprocess.run([MACROVOL, "--help"], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def first_sweep_seconds() -> float:
    with tempfile.TemporaryDirectory() as store, tempfile.TemporaryFile("w+") as log:
        command, began = [MACROVOL, *RUN, *EVERY_SWEEP, "--store", store], time.perf_counter()
        with subprocess.Popen(command, stdout=log, stderr=log) as process:
            while not any(Path(store).glob("checkpoints/*/*/*.npz")):
                if process.poll() is not None:
                    log.seek(0)
                    raise SystemExit(f"The run ended before its first sweep:\n{log.read()}")
                time.sleep(0.02)
            seconds = time.perf_counter() - began
            process.send_signal(signal.SIGINT)
    return seconds


def report(what: str, measure: Callable[[], float], repeats: int, target: float) -> None:
    first = measure()
    times = [measure() for _ in range(repeats)] or [first]
    figures = statistics.median(times), min(times), max(times), target
    print(f"{what:16}" + "".join(f"{seconds:9.2f}" for seconds in figures))


def main(repeats: int) -> None:
    print(f"{'seconds':16}{'median':>9}{'least':>9}{'most':>9}{'target':>9}")
    report("macrovol --help", help_seconds, 5 * repeats, 0.3)
    report("first sweep", first_sweep_seconds, repeats, 5)


if __name__ == "__main__":
    reader = parser(__doc__)
    reader.add_argument("repeats", nargs="?", type=int, default=3)
    options = reader.parse_args()
    main(0 if options.tiny else options.repeats)
