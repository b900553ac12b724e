"""Effective draws a CPU second of identified runs, on one core, and their memory.

    python benchmarks/identification.py [FOLDER] [--only NAME ...]

FOLDER holds monetary.csv and optimism.csv, the data of Uhlig (2005) and of Arias, Rubio-Ramírez
and Waggoner (2018). Without it, only the cases on macrovol's own data run.

"responses" is the search, the resampling and the responses, in memory. "whole run" is the run
LABEL/identified, which also reads the model's draws, finds the decomposition and the identified
set, and stores them all.
"""

import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from options import parser
from threadpoolctl import threadpool_limits

from macrovol.flows.planning.identified import IdentifiedPlan
from macrovol.flows.planning.study_plan import plan_study
from macrovol.flows.sampling.effects import effects_data
from macrovol.flows.sampling.in_process import run_here
from macrovol.flows.sampling.weighted import chain_of
from macrovol.flows.study.reading import expand
from macrovol.models.structural.weights import resampled
from macrovol.presets import FOLDER
from macrovol.sources.archive import Archive
from macrovol.storage.store import Store

Study = dict[str, Any]

TIGHTENING = {
    "rises": ["fedfunds"],
    "falls": ["deflator", "commodity_prices", "nonborrowed_reserves"],
    "horizons": [0, 5],
}
OCTOBER_1979 = [
    {"date": "1979-10", "above": 0},
    {"date": "1979-10", "explains": "fedfunds", "role": "overwhelming"},
]
MONTHLY = {"kind": "bvar", "prior": "flat", "lags": 12, "constant": False, "horizon": 60}
PUBLISHED: dict[str, Study] = {
    "uhlig": {
        "data": {"file": "monetary.csv", "end": "2003-12"},
        "model": MONTHLY,
        "identify": {"shocks": {"monetary": TIGHTENING}},
    },
    "optimism": {
        "data": {"file": "optimism.csv"},
        "model": {"kind": "bvar", "prior": "flat", "lags": 4, "horizon": 40},
        "identify": {
            "shocks": {"optimism": {"rises": ["stock_prices"], "unmoved": ["productivity"]}},
            "zero_weights": "structural",
        },
    },
    "volcker": {
        "data": {"file": "monetary.csv"},
        "model": MONTHLY,
        "identify": {"shocks": {"monetary": TIGHTENING | {"events": OCTOBER_1979}}},
    },
}

OUTPUT, JOBS = ["INDPRO", "IPMANSICS", "IPFINAL"], ["PAYEMS", "MANEMP"]
PRICES = ["CPIAUCSL", "PCEPI", "CUSR0000SA0L2", "CUSR0000SA0L5"]
RATES, SPENDING = ["FEDFUNDS", "TB3MS", "GS1"], ["DPCERA3M086SBEA", "CMRMTSPLx"]
LOGS = [
    *(*OUTPUT, *JOBS, *PRICES, *SPENDING, "IPBUSEQ", "IPCONGD", "RPI", "RETAILx", "USCONS"),
    *("CLF16OV", "CE16OV", "HOUST", "PERMIT", "M2SL", "BUSLOANS", "REALLN", "OILPRICEx"),
    *("PPICMM", "CES0600000008", "CES3000000008"),
]
LEVELS = [*RATES, "GS5", "GS10", "UNRATE", "CUMFNS", "AWHMAN"]
SIGNS = {  # the series that rise on impact, and those that fall: 105 in all
    "demand": ([*OUTPUT, *PRICES, *RATES, *SPENDING, *JOBS], ["UNRATE"]),
    "investment": ([*OUTPUT, *PRICES, *RATES, "IPBUSEQ", "CUMFNS"], ["DPCERA3M086SBEA"]),
    "monetary": ([*RATES, "GS5", "UNRATE"], [*OUTPUT, *PRICES, "M2SL", "PAYEMS"]),
    "housing": ([*OUTPUT, *PRICES, "HOUST", "PERMIT", "USCONS", "REALLN"], ["IPBUSEQ"]),
    "technology": ([*OUTPUT, *SPENDING, "RPI", "CES0600000008"], [*PRICES, "PAYEMS"]),
    "labour supply": (
        [*OUTPUT, *JOBS, "CLF16OV", "UNRATE"],
        [*PRICES, "CES0600000008", "CES3000000008"],
    ),
    "bargaining": (
        [*OUTPUT, *JOBS, "OILPRICEx"],
        [*PRICES, "UNRATE", "CES0600000008", "CES3000000008"],
    ),
    "oil": (["OILPRICEx", *PRICES, "UNRATE"], [*OUTPUT, *SPENDING, *JOBS]),
}


def on_own_data(logs: list[str], levels: list[str], signs: dict[str, Any]) -> Study:
    series = [{"names": logs, "transform": "log", "scale": 100}, {"names": levels, "transform": 1}]
    sample = {"frequency": "quarterly", "start": "1960Q1", "end": "2019Q4"}
    shocks = {name: {"rises": rises, "falls": falls} for name, (rises, falls) in signs.items()}
    return {
        "data": {"file": str(FOLDER / "fred-md-2026-08.csv"), "series": series, **sample},
        "model": {"kind": "bvar", "lags": 4, "horizon": 20, "shocks": ["FEDFUNDS"]},
        "identify": {"shocks": shocks},
    }


SMALL = on_own_data(["INDPRO", "PCEPI"], ["FEDFUNDS"], {"monetary": (["FEDFUNDS"], ["PCEPI"])})


class Measured(NamedTuple):
    effective: float
    responses_seconds: float
    run_seconds: float
    model_seconds: float
    megabytes: float  # the peak of what the identified run allocates, if that is traced


def responses_seconds(store: Store, plan: IdentifiedPlan) -> float:
    """The search, the resampling and the responses, on draws that are in memory."""
    effects = plan.model.build(effects_data(store, plan))
    effects.outputs = {"responses": effects.outputs["responses"]}
    chains = (chain_of(store, plan.parent, chain, effects) for chain in range(plan.parent.chains))
    draws = [draw for chain in chains for draw in chain]
    rng, began = np.random.default_rng(0), time.process_time()
    blocks = (draws[at : at + effects.block] for at in range(0, len(draws), effects.block))
    found = [effects.search(rng, effects.reduced(block)) for block in blocks]
    rotations = np.concatenate([each.rotations for each in found])
    places = resampled(rng, np.concatenate([each.log_weights for each in found]))
    for batch in np.array_split(places, -(-len(places) // effects.batch)):
        effects.trace(effects.reduced([draws[at] for at in batch]), rotations[batch])
    return time.process_time() - began


def measure(study: Study, folder: Path, draws: int, also: str = "") -> Measured:
    """`also` is "responses" or "memory", which the run alone does not tell."""
    document = study | {"name": "benchmark", "sampler": {"chains": 4, "draws": draws // 4}}
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        store, archive, seconds = Store(scratch), Archive(scratch, offline=True), []
        for plan in plan_study(expand(document, folder), archive).runs.values():
            if also == "memory" and plan.parent:
                tracemalloc.start()
            began = time.process_time()
            run = run_here(store, plan, "benchmark")
            seconds.append(time.process_time() - began)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        brief = responses_seconds(store, plan) if also == "responses" else np.nan
        return Measured(run.attrs["scores"]["effective_draws"], brief, *seconds[::-1], peak)


def main() -> None:
    reader = parser(__doc__)
    reader.add_argument("folder", nargs="?", type=Path)
    reader.add_argument("--only", nargs="+", choices=[*PUBLISHED, "large", "memory"])
    reader.add_argument("--draws", type=int, default=4000, help="of all four chains")
    options = reader.parse_args()
    folder, draws = options.folder or Path(), 40 if options.tiny else options.draws
    cases = dict(PUBLISHED) if options.folder else {}
    cases |= {"small": SMALL} if options.tiny else {"large": on_own_data(LOGS, LEVELS, SIGNS)}
    if not options.tiny:
        measure(SMALL, folder, 40)  # which compiles the kernels, or loads them

    print(f"Of {draws} draws:")
    print("case      effective  a second: responses  whole run  seconds: whole run  its model")
    for name in (name for name in cases if name in (options.only or cases)):
        found = measure(cases[name], folder, draws, "responses" * (name != "large"))
        brief, whole = (
            found.effective / found.responses_seconds,
            found.effective / found.run_seconds,
        )
        print(
            f"{name:9} {found.effective:9.0f} {brief:20.0f} {whole:10.0f} "
            f"{found.run_seconds:19.1f} {found.model_seconds:10.1f}"
        )
    if "memory" in (options.only or ["memory"]) and not options.tiny:
        for count in (draws, 8 * draws):
            peak = measure(SMALL, folder, count, "memory").megabytes
            print(f"{count} draws of a small VAR take {peak:.1f} MB at most")


if __name__ == "__main__":
    main()
