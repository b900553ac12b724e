"""Time presets from the command to the verdict, beside an earlier release, and see where time goes.

    python benchmarks/converge.py [PRESET ...] --data ARCHIVE [--release FOLDER] [--cold]

FOLDER holds the other release's package: pip install --no-deps --target FOLDER CHECKOUT.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from options import TINY_DEMO, parser
from watching import watch_memory

from macrovol.storage.store import Store

# Seconds on two cores with which release 0.2.0 takes 280 for the first. Scale them to yours.
TARGETS = {
    "sectoral-uncertainty": 120,
    "macro-financial-uncertainty": 600,
    "consumption-shocks": 240,
    "large-var": 1200,
    "outlook": 300,
    "demo": 25,
}
COLD_TARGETS = {"demo": 80}
BRIEF = ["--set=sampler.warmup=2", "--set=sampler.draws=8", "--set=sampler.thin=1"]


def run(arguments: list[str], store: Path, environment: dict[str, str]) -> float:
    command = [sys.executable, "-P", "-m", "macrovol", "run", *arguments, "--store", str(store)]
    began = time.monotonic()
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return time.monotonic() - began


def describe(store: Store, seconds: float, workers: int) -> None:
    runs = [store.run(run_id).attrs for run_id in store.ids()]
    sampling, checking = (
        sum(run[key] for run in runs) / (workers * seconds)
        for key in ("seconds", "checking_seconds")
    )
    converged = sum(run["convergence"]["converged"] for run in runs)
    disk = sum(path.stat().st_size for path in Path(store.url).rglob("*") if path.is_file())
    print(f"  {converged} of {len(runs)} runs converged, in a store of {disk / 1e6:.0f} MB")
    print(f"  the cores' time: {sampling:.1%} draws, {checking:.1%} diagnostics")
    for run in sorted(runs, key=lambda run: -run["seconds"]):
        if run["stage"] == "model" and (verdict := run["convergence"])["rhat"]:
            least = min(verdict["ess_bulk"], verdict["ess_tail"])
            print(
                f"  {next(iter(run['studies'].values()))}: {run['draws']} draws, "
                f"{run['seconds']:.0f} s, R-hat {verdict['rhat']:.3f}, least ESS {least:.0f}, "
                f"or {least / run['seconds']:.1f} a second"
            )


def main() -> None:
    reader = parser(__doc__)
    reader.add_argument("presets", nargs="*", default=["demo"], metavar="PRESET")
    reader.add_argument("--data", default="archive", metavar="ARCHIVE")
    reader.add_argument("--release", metavar="FOLDER")
    reader.add_argument("--vintage", metavar="MONTH")
    reader.add_argument("--workers", type=int, default=2)
    reader.add_argument("--cold", action="store_true", help="start with no compiled kernels")
    reader.add_argument("--compiled", action="store_true", help="skip the run that compiles")
    reader.add_argument("--keep", metavar="FOLDER", help="leave the stores there")
    options = reader.parse_args()
    releases = {"now": {}} | (
        {"before": {"PYTHONPATH": options.release}} if options.release else {}
    )
    for preset in options.presets:
        arguments = [preset, "--data", options.data, "--offline", "--workers", str(options.workers)]
        arguments += TINY_DEMO * options.tiny + ["--vintage", options.vintage] * bool(
            options.vintage
        )
        seconds, target = {}, (COLD_TARGETS if options.cold else TARGETS).get(preset)
        for name, environment in releases.items():
            with tempfile.TemporaryDirectory() as scratch:
                store = Path(options.keep or scratch, f"{preset}-{name}")
                if options.cold:
                    environment = environment | {"MACROVOL_CACHE": f"{scratch}/cache"}
                elif not (options.compiled or options.tiny):
                    run([*arguments, *BRIEF], Path(scratch, "brief"), environment)
                with watch_memory() as memory:
                    seconds[name] = run(arguments, store, environment)
                peak = max((child for _, _, child in memory), default=0)
                print(f"{preset}, {name}: {seconds[name]:.0f} s (target {target}), {peak:.0f} MB")
                describe(Store(store), seconds[name], options.workers)
        if options.release:
            print(f"{preset} is {seconds['before'] / seconds['now']:.2f} times as fast.")


if __name__ == "__main__":
    main()
