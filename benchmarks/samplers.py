"""Measure every sampler at its paper's size: its speed, its steps, and its memory and growth.

    python benchmarks/samplers.py [--data ARCHIVE] [CASE ...]

With an archive the panels are real, but for those of hivar and bvar. Without one all are
simulated.
"""

import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from cases import CASES, Case
from options import parser
from threadpoolctl import threadpool_limits
from timing import race, step_seconds, sweep_seconds

from macrovol.analysis.mixing import statistics_of
from macrovol.flows.planning.first_stage import plan_model
from macrovol.flows.sampling import lifecycle
from macrovol.flows.sampling.driver import run_chain
from macrovol.flows.study.settings import SamplerSettings
from macrovol.models.protocol import Array
from macrovol.storage.store import Store


def inefficiency(draws: Array) -> float:
    """Sweeps for each effective draw of the slowest element, by the lesser of bulk and tail ESS."""
    _, bulk, tail = statistics_of(draws.reshape(*draws.shape[:2], -1))
    return float(draws.shape[0] * draws.shape[1] / np.nanmin([bulk, tail]))


def speed(case: Case, archive: str | None, tiny: bool) -> dict[str, str]:
    model = case.settings.build(case.data(archive))
    rivals = {"NumPy": case.rival(model)} if case.rival else {}
    with threadpool_limits(1):
        seconds, draws = race(model, rivals, case.headline, case.sweeps, case.batch)
    factors = {who: inefficiency(each) for who, each in draws.items()}
    row = {
        "ms a sweep": f"{1e3 * seconds['numba']:.2f}",
        "Inefficiency": f"{factors['numba']:.1f}",
        "ESS a second": f"{1 / (seconds['numba'] * factors['numba']):.0f}",
    }
    if rivals:
        row["NumPy: ms"] = f"{1e3 * seconds['NumPy']:.2f}"
        row["NumPy: ESS a second"] = f"{1 / (seconds['NumPy'] * factors['NumPy']):.1f}"
        row["Ratio a sweep"] = f"{seconds['NumPy'] / seconds['numba']:.1f}"
    return row


def steps(case: Case, archive: str | None, tiny: bool) -> dict[str, str]:
    if not case.sweep:
        return {}
    model = case.settings.build(case.data(archive))
    with threadpool_limits(1):
        seconds = step_seconds(model, case.sweep, case.sweeps // 3, 2 * case.batch)
    shares = {step: each / seconds.total() for step, each in seconds.most_common()}
    named = [f"`{step}` {share:.0%}" for step, share in shares.items() if share >= 0.04]
    return {"Steps that take 4% or more": ", ".join(named)}


def growth(case: Case, archive: str | None, tiny: bool) -> dict[str, str]:
    """The peak memory of this process as it stores a chain, and the cost of larger panels."""
    row, times = {}, 1 if tiny else 10
    for draws in (2,) if tiny else (250, 1000):
        with tempfile.TemporaryDirectory() as folder:
            sampler = SamplerSettings(chains=1, warmup=4 * times, draws=draws, thin=1)
            plans = plan_model("case", case.settings, sampler, case.data(archive))
            plan = next(plan for plan in plans if plan.stage == "model")
            sampler = lifecycle.declare_run(Store(folder), plan)
            run_chain(Store(folder), plan.id, 0, plan.model, sampler)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            row[f"MB at {draws:,} draws"] = (
                f"{peak / (1e6 if sys.platform == 'darwin' else 1e6 / 1024):.0f}"
            )
    settings = case.settings.model_copy(update=case.tenfold)
    with threadpool_limits(1):
        base, wide, long = (
            sweep_seconds(settings.build(case.simulated(*multiples)), budget=0.0 if tiny else 1.0)
            for multiples in ((1, 1), (times, 1), (1, times))
        )
    changed = "".join(f" ({key} = {value})" for key, value in case.tenfold.items())
    return row | {
        "Cost of 10 × series": f"{wide / base:.1f}{changed}",
        "Of 10 × periods": f"{long / base:.1f}{changed}",
    }


def print_table(rows: dict[str, dict[str, str]]) -> None:
    columns = list(max(rows.values(), key=len))
    print("", "| Case | " + " | ".join(columns) + " |", "|---" * (1 + len(columns)) + "|", sep="\n")
    for name, row in rows.items():
        if row:
            print(f"| `{name}` | " + " | ".join(row.get(column, "") for column in columns) + " |")
    sys.stdout.flush()


MEASURES = {measure.__name__: measure for measure in (speed, steps, growth)}


def row_of(measure: str, name: str, archive: str | None, tiny: bool) -> dict[str, str]:
    case = replace(CASES[name], sweeps=8, batch=2) if tiny else CASES[name]
    return MEASURES[measure](case, archive, tiny)


def main() -> None:
    reader = parser(__doc__)
    reader.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    reader.add_argument("--data", metavar="ARCHIVE", help="real vintages, as for the presets")
    reader.add_argument("--only", choices=MEASURES, help="one of the three tables")
    options = reader.parse_args()
    if unknown := set(options.cases) - set(CASES):
        reader.error(f"there is no case {unknown.pop()}")
    names, tiny = options.cases or list(CASES), options.tiny
    # A process for each measurement, so that none sees another's memory.
    with ThreadPoolExecutor(1) if tiny else ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for measure in [options.only] if options.only else MEASURES:
            if tiny and measure == "steps":  # it compiles each step again, for Python to call
                names = ["hivar"]
            rows = (pool.submit(row_of, measure, name, options.data, tiny) for name in names)
            print_table({name: row.result() for name, row in zip(names, rows, strict=True)})


if __name__ == "__main__":
    main()
