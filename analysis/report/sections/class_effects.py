"""How much macro and financial uncertainty explain, and how that depends on the classification."""

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from macrovol.analysis import charts
from macrovol.analysis.report.blocks import Block, Chart, Section, Table
from macrovol.analysis.report.multiples import multiples
from macrovol.analysis.report.subject import Entry, Subject, period_name, table_horizon

MOST_COMPARED = 4
COLOURS = ("black", *charts.PALETTE[:2], charts.PALETTE[6])


def _overlay(medians: dict[str, xr.DataArray], converged: bool) -> Figure:
    """Each run's (horizon, series), in the panels of the first."""
    first = next(iter(medians.values()))
    sheet, placed = multiples(first["series"].values, list(medians), converged)
    handles = {}
    for name, axes in placed.items():
        charts.horizon_axis(axes)
        for (label, each), colour in zip(medians.items(), COLOURS, strict=False):
            path = each.sel(series=name)
            (handles[label],) = axes.plot(path["horizon"].values, path.values, color=colour, lw=0.9)
    return sheet.finish(list(handles.values()))


def _shares(subject: Subject, runs: dict[str, Entry]) -> tuple[Table, str]:
    medians = {label: subject.summary(run, "variance_shares")["q50"] for label, run in runs.items()}
    periods = subject.sample(next(iter(runs.values())))
    ends = [int(each["horizon"][-1]) for each in medians.values()]
    horizon = min(table_horizon(periods), *ends)
    shares = [100 * each.sel(horizon=horizon).to_pandas() for each in medians.values()]
    numbered = [each.add_suffix(f" ({at})") for at, each in enumerate(shares, 1)]
    frame = pd.concat(numbered, axis=1).rename_axis(index="Series", columns=None)
    ahead = f"{horizon} {period_name(periods)}s after the shock"
    key = "; ".join(f"({at}) {label}" for at, label in enumerate(runs, 1))
    caption = (
        f"Percent of each series' forecast error variance due to each shock, {ahead}: posterior "
        f"medians, for the series as modelled and at the sample's mean variances. {key}."
    )
    largest = " and ".join(
        f"{column.max():.0f}% ({column.idxmax()}) for {shock} uncertainty"
        for shock, column in shares[0].items()
    )
    finding = f"The largest shares of forecast error variance, {ahead}, are {largest}."
    formats = dict.fromkeys(frame.columns, ".1f")
    return Table("uncertainty-shares", caption, frame.reset_index(), formats), finding


def section(subject: Subject) -> Section | None:
    pairs = [(entry, subject.effects(entry)) for entry in subject.of_kind("svmvar")]
    alike = [
        (entry.marked_label, effects)
        for entry, effects in pairs
        if effects and entry.attrs["data_hash"] == pairs[0][0].attrs["data_hash"]
    ]
    if not (runs := dict(alike[:MOST_COMPARED])):
        return None
    table, finding = _shares(subject, runs)
    blocks: list[Block] = [table]
    if len(alike) > len(runs):
        blocks.insert(0, f"These are the first {len(runs)} of {len(alike)} runs on the same data.")
    dropped = ", ".join(
        f"{float(subject.run(run).select('decomposition_explodes').mean()):.1%} in {label}"
        for label, run in runs.items()
    )
    blocks.append(f"Historical decompositions leave out the draws whose parts explode: {dropped}.")
    medians = {label: subject.summary(run, "level_responses")["q50"] for label, run in runs.items()}
    for shock in next(iter(medians.values()))["shock"].values if len(runs) > 1 else ():
        traced = {label: each.sel(shock=shock) for label, each in medians.items()}
        figure = _overlay(traced, all(run.converged for run in runs.values()))
        caption = f"Median responses of the levels to a shock to {shock} uncertainty, in each run."
        blocks.append(Chart(f"{shock}-responses-by-run", caption, figure))
    return Section("Macro and financial uncertainty compared", blocks, [finding])
