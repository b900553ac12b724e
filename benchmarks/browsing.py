"""Time the web pages of a store of many runs, and watch memory under twenty readers at once.

python benchmarks/browsing.py [RUNS]
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import psutil
from options import parser

from macrovol.browse.shelf import FRESH_SECONDS
from macrovol.flows.execution.executor import study_record, write_record
from macrovol.flows.sampling.in_process import run_here
from macrovol.storage.store import STUDY_RECORD, Store
from macrovol.studies import make_plan

READERS = 20
CHART = "?run=demo&run=demo/seed=1&variable=uncertainty&component=common"
PATHS = ["/", "/studies/demo", "/runs", "/run?run=demo"]
PATHS += [f"/chart{kind}{CHART}" for kind in ("", ".svg", ".csv")]


def fill(store: Store, count: int, draws: int) -> None:
    """The demo's baseline, one whole copy of it, and copies of its attributes alone."""
    overrides = {"sampler.draws": draws, "sampler.warmup": 5, "sampler.thin": 1}
    plan = make_plan("demo", None, True, None, overrides, True)
    (first,) = (run_here(store, run, "demo") for run in plan.runs.values())
    record, root = study_record(plan), json.loads(Path(first.url, "zarr.json").read_text())
    for seed in range(1, count):
        run_id, label = f"{seed:016x}", f"seed={seed}"
        copy = store.run_folder(run_id)
        if seed == 1:
            shutil.copytree(first.url, copy.url)
        root["attributes"] |= {"id": run_id, "studies": {"demo": label}}
        copy.write("zarr.json", json.dumps(root, indent=1).encode())
        record["runs"].append({"id": run_id, "label": label, "stage": "model"})
    write_record(store, "demo", STUDY_RECORD, record)


def measure(client: httpx.Client, server: psutil.Process, rounds: int, pause: float) -> None:
    def visit(path: str) -> None:
        client.get(path).raise_for_status()

    print(f"{'seconds':>8}{'of CPU':>8}  page, with the catalogue read afresh")
    for path in PATHS:
        visit(path)
        time.sleep(pause)
        began, used = time.monotonic(), sum(server.cpu_times()[:2])
        visit(path)
        print(f"{time.monotonic() - began:8.2f}{sum(server.cpu_times()[:2]) - used:8.2f}  {path}")
    print(f"{server.memory_info().rss / 1e6:.0f} MB after one reader")
    with ThreadPoolExecutor(READERS) as readers:
        for _ in range(rounds):
            list(readers.map(visit, PATHS * READERS))
            print(f"{server.memory_info().rss / 1e6:.0f} MB after {READERS} have read every page")


def main(count: int, is_tiny: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        fill(Store(folder), count, 4 if is_tiny else 250)
        command = [sys.executable, "-m", "macrovol", "browse", "--store", folder, "--port", "0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                assert server.stdout
                address = server.stdout.readline().strip()
                site = address.partition("/?")[0]
                with httpx.Client(base_url=site, timeout=600, trust_env=False) as client:
                    client.get(address)  # for the cookie
                    rounds, pause = (0, 0.0) if is_tiny else (5, FRESH_SECONDS)
                    measure(client, psutil.Process(server.pid), rounds, pause)
            finally:
                server.terminate()


if __name__ == "__main__":
    reader = parser(__doc__)
    reader.add_argument("runs", nargs="?", type=int, default=1000)
    options = reader.parse_args()
    main(2 if options.tiny else options.runs, options.tiny)
