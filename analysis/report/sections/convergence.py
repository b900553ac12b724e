"""The evidence behind the verdict: statistics of every run, traces, ranks and inefficiency."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from macrovol.analysis import charts
from macrovol.analysis.report.blocks import Block, Chart, Section, Table
from macrovol.analysis.report.subject import Entry, Subject
from macrovol.storage.run import Run

STATISTICS = {
    "rhat": ("R-hat", ".3f"),
    "ess_bulk": ("Bulk ESS", ",.0f"),
    "ess_tail": ("Tail ESS", ",.0f"),
    "inefficiency": ("Ineff.", ".1f"),
}
FORMATS = dict(STATISTICS.values()) | dict.fromkeys(["Chains", "Draws", "Seconds"], ",.0f")
CHAIN_COLOURS = ("#332288", "#cc6677", "#44aa99", "#ddcc77", "#882255", "#88ccee")
MOST_POINTS, RANK_BINS = 1000, 20


def _figures(summary: dict[str, float]) -> dict[str, float]:
    return {name: summary.get(key) or np.nan for key, (name, _) in STATISTICS.items()}


def _runs(entries: list[Entry]) -> pd.DataFrame:
    return pd.DataFrame(
        {"Run": entry.label, "Id": entry.id[:8], "Verdict": entry.verdict}
        | _figures(entry.convergence)
        | {key.title(): entry.attrs.get(key, np.nan) for key in ("chains", "draws", "seconds")}
        for entry in entries
    )


def _watched(run: Run) -> dict[str, xr.DataArray]:
    """The element of highest R-hat in the two leading variables and in the worst of the rest."""
    summaries, diagnostics = run.attrs["convergence"]["variables"], run.group("diagnostics")
    names = [name for name in run.drawn if name in summaries]
    worst = sorted(names[2:], key=lambda name: -summaries[name]["rhat"])[:1]
    watched = {}
    for name in [*names[:2], *worst]:
        rhat = diagnostics[name].sel(statistic="rhat")
        place = np.unravel_index(np.nanargmax(rhat.values), rhat.shape)
        watched[summaries[name]["worst"]] = run.select(name)[(..., *place)]
    if "log_likelihood" in run.drawn:
        watched["log_likelihood"] = run.select("log_likelihood")
    return watched


def _rank_plot(axes: Axes, draws: np.ndarray) -> None:
    ranks = (pd.Series(draws.ravel()).rank().to_numpy().reshape(draws.shape) - 0.5) / draws.size
    for chain, colour in zip(ranks, CHAIN_COLOURS, strict=False):
        density, edges = np.histogram(chain, RANK_BINS, (0, 1), density=True)
        axes.stairs(density, edges, baseline=None, color=colour, lw=0.9)
    axes.axhline(1, color="0.2", lw=0.6, ls="--")
    axes.set(xlim=(0, 1), ylim=(0, max(2, axes.get_ylim()[1])))


def _traces(watched: dict[str, xr.DataArray], chains: int) -> Figure:
    legend = [f"Chain {at}" for at in range(min(chains, len(CHAIN_COLOURS)))]
    sheet = charts.Sheet(
        (len(watched), 2), 0.95, legend, margins=(0.65, 0.22, 0.38), gaps=(0.45, 0.3), widths=[2, 1]
    )
    grid = np.asarray(sheet.grid.subplots(sharex="col", squeeze=False))
    for (trace, rank), (name, array) in zip(grid, watched.items(), strict=True):
        draws = array.values
        shown = np.arange(0, draws.shape[1], -(-draws.shape[1] // MOST_POINTS))
        for chain, colour in zip(draws, CHAIN_COLOURS, strict=False):
            trace.plot(shown, chain[shown], color=colour, lw=0.35, alpha=0.75)
        trace.set_title(charts.label(name, 64))
        trace.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        rank.set_label(f"{name}, density of ranks")
        _rank_plot(rank, draws)
    grid[0, 1].set_title("Density of ranks")
    grid[-1, 0].set_xlabel("Draw")
    grid[-1, 1].set_xlabel("Rank among all chains")
    return sheet.finish([Line2D([], [], color=c, lw=1.5) for c in CHAIN_COLOURS[: len(legend)]])


def _inefficiency(run: Run) -> tuple[Figure, pd.DataFrame]:
    diagnostics = run.group("diagnostics").sel(statistic="inefficiency")
    names = [name for name in run.drawn if name in run.attrs["convergence"]["variables"]][::-1]
    factors = [diagnostics[name].values.ravel() for name in names]
    figure = Figure(figsize=(charts.WIDTH, 0.7 + 0.25 * len(names)), layout="constrained")
    axes = figure.subplots()
    axes.boxplot(
        [each[np.isfinite(each)] for each in factors],
        orientation="horizontal",
        whis=(0, 100),
        widths=0.55,
        tick_labels=names,
        patch_artist=True,
        boxprops={"facecolor": "#b8d3ea", "edgecolor": charts.INK, "lw": 0.7},
        medianprops={"color": charts.INK, "lw": 1.4},
        whiskerprops={"color": charts.INK, "lw": 0.7},
        capprops={"color": charts.INK, "lw": 0.7},
    )
    low, high = axes.dataLim.intervalx
    axes.set(xscale="log", xlim=(min(0.9, low / 1.2), max(2.2, high * 1.2)))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_xlabel("Sweeps for each effective draw")
    boxes = pd.DataFrame([pd.Series(each).describe() for each in factors], names)[::-1]
    return figure, boxes.drop(columns=["mean", "std"]).rename_axis("Variable").reset_index()


def _closer_look(subject: Subject, entry: Entry, suffix: str) -> list[Block]:
    run, verdict, about = subject.run(entry), entry.convergence, f"run {entry.marked_label}"
    names = [name for name in run.drawn if name in verdict["variables"]]
    if not names:
        return []
    variables = pd.DataFrame(
        {"Variable": name}
        | _figures(verdict["variables"][name])
        | {"Highest R-hat at": verdict["variables"][name]["worst"].removeprefix(name)}
        for name in names
    )
    boxes, factors = _inefficiency(run)
    blocks: list[Block] = [
        Chart(
            f"traces{suffix}",
            f"Traces and ranks of the elements with the highest R-hat, {about}. Chains that agree "
            "overlap, and their ranks are flat.",
            _traces(_watched(run), run.attrs["chains"]),
        ),
        Chart(
            f"inefficiency{suffix}",
            f"Inefficiency factors over each variable's elements, {about}: range, quartiles and "
            "median.",
            boxes,
            data=factors,
        ),
        Table(
            f"variables{suffix}",
            f"Each variable's highest R-hat, lowest ESS and median inefficiency, {about}.",
            variables,
            FORMATS,
            folded=True,
        ),
    ]
    if rates := verdict["acceptance"]:
        listed = ", ".join(f"{step} {rate:.0%}" for step, rate in rates.items())
        blocks.append(f"Metropolis acceptance rates: {listed}.")
    return blocks


def section(subject: Subject) -> Section | None:
    without_chains = ("montecarlo", "evaluation", "league", "solution")
    if all(entry.stage in without_chains for entry in subject.entries):
        return None
    blocks: list[Block] = [
        "The verdict rests on each model's headline variables, through rank-normalised R-hat and "
        "the effective sample size (ESS) of Vehtari et al. (2021). The tables give each run's "
        "worst. An inefficiency factor is sweeps after warm-up over bulk ESS, so thinning does not "
        "lower it."
    ]
    later = [entry for entry in subject.entries if entry.stage == "var"]
    if first := [
        entry
        for entry in subject.entries
        if entry.stage in ("model", "prerequisite", "replication")
    ]:
        blocks.append(Table("runs", "The runs.", _runs(first), FORMATS, len(first) > 30))
    if later:
        blocks.append(
            Table("var-runs", "The second-stage VARs.", _runs(later), FORMATS, bool(first))
        )
    if subject.lead:
        blocks += _closer_look(subject, subject.lead, "")
    others = [e for e in subject.complete if e.has_own_verdict and e is not subject.lead]
    if failing := [entry for entry in others if not entry.converged]:
        worst = max(failing, key=lambda entry: entry.convergence["rhat"] or 0)
        blocks += _closer_look(subject, worst, "-worst")
    return Section("Convergence", blocks)
