"""A solved multi-sector economy: which sectors a shock moves most, and for how long."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from macrovol.analysis import charts
from macrovol.analysis.report.blocks import Block, Chart, Section, Table, figure_text
from macrovol.analysis.report.multiples import multiples
from macrovol.analysis.report.sections.sectors import ACROSS_SECTORS, across_sectors
from macrovol.analysis.report.subject import Subject
from macrovol.models.multisector.aggregation import variance_given_average, variance_given_sectors
from macrovol.storage.run import SOLUTION

MOST_RUNS = 30
AGGREGATE_COLOURS = ("black", "#cc6677", "#44aa99", "#ddcc77", "#332288", "#88ccee")
HOUSEHOLD = "household"  # the featured shock, and its index
# The index by which the Hierarchical VAR ranks each shock's impacts.
RANKED_BY = {
    "household": "household",
    "government": "government",
    "investment": "investment",
    "monetary": "stickiness",
    "technology": "research",
    "credit": "finance",
    "energy": "energy",
}
TEXT = (
    "These economies are solved and not estimated, so their results have no bands. Every shock is "
    "of 1 percent, and the monetary one is a tightening. A Hierarchical VAR takes a shock to move "
    "sectors in the order of an index, and here that can be checked."
)


def _impacts(solution: xr.Dataset) -> Figure:
    share = solution["indexes"].sel(index=HOUSEHOLD).values
    impacts = solution["responses"].sel(horizon=0, variable="production")
    labels = "Households' share of output", "Relative impact"
    sheet, grid = multiples(impacts["shock"].values, ["A sector", "Least squares"], True, 3, labels)
    for shock, axes in grid.items():
        relative = (impacts.sel(shock=shock) / impacts.sel(shock=shock).mean()).values
        points = axes.scatter(share, relative, s=7, color=charts.BAND, alpha=0.7, lw=0)
        fit, ends = np.polyfit(share, relative, 1), np.array([share.min(), share.max()])
        line = axes.plot(ends, np.polyval(fit, ends), color=charts.ACCENT, lw=0.9)
        axes.margins(0.04)
    return sheet.finish([points, *line])


def _sector_responses(solution: xr.Dataset) -> Figure:
    responses = solution["responses"]
    panels = {
        f"{shock}: {variable}": responses.sel(shock=shock, variable=variable)
        for shock in responses["shock"].values
        for variable in responses["variable"].values
    }
    sheet, grid = multiples(panels, ACROSS_SECTORS, True, 3, ("Quarters", "Percent"))
    for name, axes in grid.items():
        charts.horizon_axis(axes, 5)
        handles = charts.draw_bands(axes, across_sectors(panels[name], "sector"))
    return sheet.finish(handles)


def _aggregate_responses(solution: xr.Dataset) -> Figure:
    responses = solution["aggregate_responses"].drop_sel(aggregate="technology")
    legend, labels = list(responses["aggregate"].values), ("Quarters", "Percent")
    sheet, grid = multiples(responses["shock"].values, legend, True, 4, labels)
    for shock, axes in grid.items():
        charts.horizon_axis(axes)
        axes.set_prop_cycle(color=AGGREGATE_COLOURS)
        lines = axes.plot(responses["horizon"].values, responses.sel(shock=shock).values)
        lines[0].set(zorder=3, linestyle="--")  # government spending moves with GDP
    return sheet.finish(lines)


def _household_patterns(solutions: dict[str, xr.Dataset]) -> Table:
    chosen = {"variable": "production", "index": HOUSEHOLD, "statistic": ["correlation", "slope"]}
    rows = {label: each["patterns"].sel(chosen).to_pandas() for label, each in solutions.items()}
    frame = pd.concat(rows, names=["Run", "Shock"]).rename(columns=str.capitalize).reset_index()
    caption = (
        "Across sectors, the impact on output against household consumption over output. The slope "
        "is of the impact over its mean, so for a shock that lowers output the two differ in sign."
    )
    return Table("impact-patterns", caption, frame, folded=len(frame) > 40)


def _rankings(solutions: dict[str, xr.Dataset]) -> Table:
    rows = []
    for label, solution in solutions.items():
        patterns = solution["patterns"].sel(statistic="rank_correlation")
        for shock, index in RANKED_BY.items():
            if shock in patterns["shock"] and index in patterns["index"]:
                impacts = solution["responses"].sel(horizon=0, shock=shock).to_pandas()
                ranks = patterns.sel(shock=shock, index=index).to_series()
                row: dict[str, object] = {"Run": label, "Shock": shock, "Index": index}
                for variable, impact in impacts.items():
                    row[f"{variable} rises"] = (impact.dropna() > 0).mean()
                    row[f"{variable} rank"] = ranks[variable]
                rows.append(row)
    frame = pd.DataFrame(rows)
    caption = (
        "The share of sectors in which each variable rises on impact, and the rank correlation of "
        "that impact with the shock's index."
    )
    formats = {name: ".0%" for name in frame if name.endswith("rises")}
    return Table("impact-rankings", caption, frame, formats, len(frame) > 40)


def _aggregation() -> Chart:
    second = np.linspace(0.1, 2, 96)
    noise = np.array([np.ones_like(second), second])
    labels = "Variance of the second sector's noise", "Variance of the error"
    sheet, grid = multiples([""], ["Both sectors", "Their average"], True, labels=labels)
    lines = grid[""].plot(second, variance_given_sectors(noise), color=charts.INK)
    lines += grid[""].plot(second, variance_given_average(noise), color=charts.ACCENT)
    caption = (
        "Why sectors are not averaged: the error in a shock of variance 1, seen in two sectors. "
        "The first has noise of variance 1."
    )
    return Chart("aggregation", caption, sheet.finish(lines), folded=True)


def section(subject: Subject) -> Section | None:
    if not (entries := [entry for entry in subject.complete if entry.stage == SOLUTION]):
        return None
    solutions = {x.label: subject.run(x).group(SOLUTION).load() for x in entries[:MOST_RUNS]}
    label, lead = next(iter(solutions.items()))
    caption = f"Each shock's impact on a sector's output, over the mean impact, run {label}."
    blocks: list[Block] = [TEXT, Chart("economy-impacts", caption, _impacts(lead))]
    blocks += [_household_patterns(solutions), _rankings(solutions)]
    if len(entries) > MOST_RUNS:
        blocks.append(f'The tables have the first {MOST_RUNS} runs. Query "patterns" for all.')
    if lead.sizes["horizon"] > 1:
        sectors = (
            f"Sectors' responses, a row for each shock, run {label}. The quantity is what "
            "households buy. The shading is the spread across sectors, and not uncertainty."
        )
        aggregates = (
            f"The aggregates' responses, a panel for each shock, run {label}. Inflation and the "
            "interest rate are for a quarter."
        )
        blocks += [
            Chart("economy-sectors", sectors, _sector_responses(lead)),
            Chart("economy-aggregates", aggregates, _aggregate_responses(lead)),
        ]
    chosen = {"shock": HOUSEHOLD, "index": HOUSEHOLD, "variable": "production"}
    correlation = float(lead["patterns"].sel(chosen).sel(statistic="correlation"))
    finding = (
        f"In {label}, the household shock's impact on a sector's output correlates "
        f"{figure_text(correlation)} with the share of it that households buy."
    )
    return Section("Multi-sector economy", [*blocks, _aggregation()], [finding])
