"""Time the preset forecast-race, and print each model's gains on the baseline.

python benchmarks/race.py ARCHIVE [--conjugate]
"""

import json
import subprocess
import sys
import tempfile
import time
from typing import Any

from options import parser

from macrovol.storage.store import Store

TARGETS = {False: 900, True: 30}  # seconds on 2 cores: for all, and for the conjugate VARs alone


def main(archive: str, is_conjugate: bool, changes: dict[str, Any]) -> None:
    changes |= {f"variants.{name}.skip": is_conjugate for name in ("volatility", "tails")}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "macrovol", "evaluate", "forecast-race", "--offline"]
        command += ["--data", archive, "--store", folder, "--workers", "2"]
        command += [f"--set={key}={json.dumps(value)}" for key, value in changes.items()]
        began = time.monotonic()
        subprocess.run(command, check=True)
        print(f"{time.monotonic() - began:.0f} s. Target: {TARGETS[is_conjugate]} s.")
        store = Store(folder)
        print(store.runs()[["label", "origins", "unconverged", "seconds"]].dropna())
        table = store["forecast-race-evaluation/league"].group("scores").load()
    own = table.sel(against="baseline", horizon=1)
    for name in ("joint_log_score_gain", "joint_log_score_p"):
        print(name, own[name].to_pandas().round(3), sep="\n")
    print("crps_ratio", own["crps_ratio"].sel(period="1990-2019").to_pandas().round(2), sep="\n")


if __name__ == "__main__":
    reader = parser(__doc__)
    reader.add_argument("archive")
    reader.add_argument("--conjugate", action="store_true", help="leave out the two bvar-sv")
    options = reader.parse_args()
    brief = {"evaluate.origins": ["2019Q1", "2019Q2"]} if options.tiny else {}
    main(options.archive, options.conjugate or options.tiny, brief)
