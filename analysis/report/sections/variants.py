"""How uncertainty differs across a study's specifications."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from macrovol.analysis import charts
from macrovol.analysis.report.blocks import Block, Chart, Section, Table, counted, figure_text
from macrovol.analysis.report.measures import measures, medians, panels
from macrovol.analysis.report.subject import Entry, Subject

MOST_RUNS = 40  # each costs a pass over its draws
MOST_NAMED = 1 + 2 * len(charts.PALETTE)
MOST_PAIRED = 12


def _style(place: int, named: bool) -> dict[str, Any]:
    """The featured run is black and on top."""
    if not place:
        return {"color": "black", "lw": 1.0, "zorder": 3}
    lap, colour = divmod(place - 1, len(charts.PALETTE))
    look = {"color": charts.PALETTE[colour], "ls": "--" if lap else "-"}
    return {"lw": 0.7, **(look if named else {"color": "0.6"})}


def _overlay(subject: Subject, entries: list[Entry], paths: list[pd.DataFrame]) -> Figure:
    named = len(entries) <= MOST_NAMED
    legend = [entry.marked_label for entry in entries]
    legend = legend if named else [legend[0], f"{len(entries) - 1} other runs"]
    sheet, placed = panels(measures(subject, entries[0]), legend)
    for axes, measure in placed:
        for at, path in enumerate(paths):
            if measure.name in path:
                time = charts.years(path.index.to_timestamp())
                axes.plot(
                    time,
                    path[measure.name].to_numpy(),
                    label=entries[at].marked_label,
                    **_style(at, named),
                )
    handles = [Line2D([], [], **_style(at, named)) for at in range(len(legend))]
    for handle in handles:
        handle.set_linewidth(1.5)
    return sheet.finish(handles)


def section(subject: Subject) -> Section | None:
    every = subject.having("log_uncertainty")
    if len(every) < 2:
        return None
    spread = np.linspace(0, len(every) - 1, min(len(every), MOST_RUNS)).round().astype(int)
    entries = [every[at] for at in spread]
    paths = [medians(subject, entry) for entry in entries]
    lead, first = entries[0], paths[0].columns[0]
    blocks: list[Block] = [
        Chart(
            "variants",
            "Posterior medians of uncertainty in each specification.",
            _overlay(subject, entries, paths),
        )
    ]
    if len(every) > len(entries):
        blocks.insert(
            0,
            f"These are {len(entries)} of the {len(every):,} specifications, evenly spread over "
            "the sweep. For every one, run: macrovol query STUDY uncertainty --all",
        )

    alike = {
        entry.marked_label: path
        for entry, path in zip(entries, paths, strict=True)
        if path.index.freq == paths[0].index.freq
    }
    rows = {name: paths[0].corrwith(path) for name, path in list(alike.items())[1:]}
    table = pd.DataFrame(rows, paths[0].columns).T
    if not table[first].count():
        return Section("Specifications", blocks)
    blocks.append(
        Table(
            "variant-correlations",
            f"Correlations of posterior medians with those of {lead.marked_label}, over the "
            "periods that both have.",
            table.rename_axis("Run").reset_index(allow_duplicates=True),
        )
    )
    pairs = pd.DataFrame({name: path[first] for name, path in alike.items() if first in path})
    if 2 < pairs.shape[1] <= MOST_PAIRED:
        numbers = [f"({at + 1})" for at in range(pairs.shape[1])]
        matrix = pairs.corr().set_axis(numbers, axis=1)
        matrix = matrix.where(np.tri(len(matrix), dtype=bool)).reset_index(drop=True)
        matrix.insert(0, "Run", [f"{n} {name}" for n, name in zip(numbers, pairs, strict=True)])
        caption = f"Correlations of uncertainty ({first}) between all specifications."
        blocks.append(Table("variant-pairs", caption, matrix, folded=True))
    count, least = table[first].count(), table[first].idxmin()
    floor = np.floor(100 * table[first].min()) / 100
    finding = (
        f"Uncertainty ({first}) in {counted(count, 'other specification')} correlates "
        f"{figure_text(floor)} or more with the featured run's; the least alike is "
        f"{least}. A correlation compares their shapes, and not their levels."
    )
    return Section("Specifications", blocks, [finding])
