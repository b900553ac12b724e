"""Whether a Hierarchical VAR's shocks are what they are called: by other ways to identify them, by
outside series, and by how their impacts differ."""

import pandas as pd
import xarray as xr

from macrovol.analysis import charts
from macrovol.analysis.inputs import scale_of
from macrovol.analysis.report import response_charts
from macrovol.analysis.report.beside import standardized_pairs
from macrovol.analysis.report.blocks import Block, Chart, Section, figure_text
from macrovol.analysis.report.hierarchy import Hierarchy, featured_hierarchy, hierarchies
from macrovol.analysis.report.multiples import multiples
from macrovol.analysis.report.outside import is_usable, outside_series
from macrovol.analysis.report.subject import Entry, Subject

COLOURS = (charts.BAND, charts.ACCENT, charts.PALETTE[3])


def _grounds(entry: Entry, shock: str) -> list[str]:
    """What identifies the shock in this run."""
    named = entry.model["named"][shock]
    return [key for key in ("aggregate", "index", "instrument") if named[key]]


def _responses(model: Hierarchy, entry: Entry, shock: str) -> xr.Dataset | None:
    if effects := model.subject.effects(entry):
        summary = model.subject.summary(effects, "responses").rename(aggregate="series")
        if shock in summary["shock"] and set(model.aggregates) <= set(summary["series"].values):
            return summary.sel(shock=shock)
    return None


def _schemes(model: Hierarchy, shock: str) -> list[Block]:
    """The first run for each way to identify it. Only an instrument brings a lesser shock here."""
    runs: dict[tuple[str, ...], tuple[Entry, xr.Dataset]] = {}
    for entry in hierarchies(model.subject):
        if responses := _responses(model, entry, shock):
            grounds = _grounds(entry, shock)
            if not runs or shock == model.shocks[0] or "instrument" in grounds:
                runs.setdefault(tuple(grounds), (entry, responses))
    shown = dict(list(runs.items())[: 1 + len(response_charts.COLOURS)])
    if len(shown) < 2:
        return []
    lines = {entry.marked_label: responses for entry, responses in shown.values()}
    ways = (
        f"{' and '.join(key) or 'nothing'} in {entry.label}" for key, (entry, _) in shown.items()
    )
    caption = f"Responses to the {shock} shock, identified by its {'; '.join(ways)}."
    figure = response_charts.panels(lines, model.aggregates, model.converged, 4)
    return [Chart(f"identified-by-{model.shocks.index(shock) + 1}", caption, figure)]


def by_year(series: pd.Series) -> pd.Series:
    """The means of whole years. That of a part would be noisier, and stand out."""
    years = series.groupby(series.index.asfreq("Y"))
    return years.mean()[years.count() == years.count().max()]


def _yearly(model: Hierarchy) -> list[Block]:
    median = model.subject.summary(model.entry, "shocks")["q50"].isel(shock=0)
    outside = outside_series(model.subject, model.shock_periods, shocks=True)
    others = {name: each for name, x in outside.items() if is_usable(each := by_year(x))}
    if not others:
        return []
    name, own = f"The {model.shocks[0]} shock", by_year(pd.Series(median, model.shock_periods))
    caption = f"{name} beside outside series: yearly means, standardised, with their correlation."
    return [Chart("yearly-shocks", caption, standardized_pairs(own, name, others, model.converged))]


def _impact_pairs(model: Hierarchy) -> list[Block]:
    (first, *others), variables = model.shocks, model.variables()
    if not (others and variables):
        return []
    run = model.subject.run(model.entry)
    impacts = (scale_of(run) * model.subject.summary(model.entry, "impacts")["q50"]).to_pandas()
    labels = f"The {charts.label(first, 16)} shock's impact", "Its impact"
    sheet, grid = multiples(others, list(variables), model.converged, 3, labels)
    every = impacts.loc[model.sector_of.index]
    for shock, axes in grid.items():
        points = [
            axes.scatter(every[first][series], every[shock][series], s=5, color=colour, lw=0)
            for series, colour in zip(variables.values(), COLOURS, strict=False)
        ]
        axes.margins(0.04)
        axes.set_title(
            f"{charts.label(shock, 18)} ({figure_text(every[first].corr(every[shock]))})"
        )
    caption = (
        f"Median impacts on the sectors: each other shock's against the {first} shock's, with "
        "their correlation. Shocks with like impacts are hard to tell apart."
    )
    return [Chart("impact-pairs", caption, sheet.finish(points))]


def section(subject: Subject) -> Section | None:
    if not (model := featured_hierarchy(subject)):
        return None
    blocks = [block for shock in model.shocks for block in _schemes(model, shock)]
    blocks += _yearly(model) + _impact_pairs(model)
    return Section("Checks on the shocks", blocks) if blocks else None
