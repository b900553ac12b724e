"""Measure every sampler at its paper's size, and print the tables of docs/performance.md.

    python benchmarks/samplers.py [--data ARCHIVE] [CASE ...]

With an archive the panels are real, but for those of hivar and bvar. Without one all are
simulated.
"""

import argparse
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor

import xarray as xr
from cases import CASES
from threadpoolctl import threadpool_limits
from timing import race, step_seconds, sweep_seconds

from macrovol.analysis.diagnostics import diagnose
from macrovol.flows.planning.first_stage import plan_model
from macrovol.flows.sampling import lifecycle
from macrovol.flows.sampling.driver import run_chain
from macrovol.flows.study.settings import SamplerSettings
from macrovol.models.protocol import Array
from macrovol.storage.store import Store

AIMS = {"hcsv": 10, "gfsv": 7, "svmvar": 3, "hivar": 12, "hivar-gaussian": 12}  # times NumPy
DRAWS = 250, 1000


def inefficiency(draws: Array) -> float:
    """The median over at most 200 elements."""
    return float(diagnose(xr.DataArray(draws), 1, 200).sel(statistic="inefficiency").median())


def speed(name: str, archive: str | None) -> dict[str, str]:
    case = CASES[name]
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
    return row | {"Aim": str(AIMS.get(name, ""))}


def steps(name: str, archive: str | None) -> dict[str, str]:
    case = CASES[name]
    if not case.sweep:
        return {}
    model = case.settings.build(case.data(archive))
    with threadpool_limits(1):
        seconds = step_seconds(model, case.sweep, case.sweeps // 3, 2 * case.batch)
    shares = {step: each / seconds.total() for step, each in seconds.most_common()}
    named = [f"`{step}` {share:.0%}" for step, share in shares.items() if share >= 0.04]
    return {"Steps that take 4% or more": ", ".join(named)}


def growth(name: str, archive: str | None) -> dict[str, str]:
    """The peak memory of this process as it stores a chain, and the cost of larger panels."""
    case, row = CASES[name], {}
    for draws in DRAWS:
        with tempfile.TemporaryDirectory() as folder:
            sampler = SamplerSettings(chains=1, warmup=40, draws=draws, thin=1)
            plans = plan_model(name, case.settings, sampler, case.data(archive))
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
            sweep_seconds(settings.build(case.simulated(*multiples)), budget=1.0)
            for multiples in ((1, 1), (10, 1), (1, 10))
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


def main() -> None:
    measures = {measure.__name__: measure for measure in (speed, steps, growth)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--data", metavar="ARCHIVE", help="real vintages, as for the presets")
    parser.add_argument("--only", choices=measures, help="one of the three tables")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    # A process for each measurement, so that none sees another's memory.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for measure in [measures[options.only]] if options.only else measures.values():
            names = options.cases or list(CASES)
            print_table({n: pool.submit(measure, n, options.data).result() for n in names})


if __name__ == "__main__":
    main()
