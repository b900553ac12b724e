"""What goes into a Hierarchical VAR: its data, its first shock's index and prior, and how much of
each series is common."""

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.analysis import charts
from macrovol.analysis.inputs import scale_of
from macrovol.analysis.report.blocks import Block, Chart, Section, Table
from macrovol.analysis.report.hierarchy import Hierarchy, featured_hierarchy
from macrovol.analysis.report.multiples import multiples
from macrovol.analysis.report.sections.sectors import ACROSS_SECTORS, across_sectors
from macrovol.analysis.report.subject import Entry, Subject
from macrovol.models.hivar.settings import AGGREGATE, INSTRUMENT
from macrovol.models.replication import TRUE

RANKS = (1, 10, 20, 40, 60)  # from each end


def _data(model: Hierarchy) -> list[Block]:
    y = model.y.to_timestamp()
    sheet, grid = multiples(model.aggregates, ["Data"], True, 4)
    for name, axes in grid.items():
        line = axes.plot(charts.years(y.index), y[name].to_numpy(), color=charts.INK, lw=0.7)
        charts.time_axis(axes, y.index)
        axes.locator_params("x", nbins=4)
    blocks: list[Block] = [Chart("aggregate-data", "The aggregates.", sheet.finish(line), True)]
    if variables := model.variables():
        sheet, grid = multiples(variables, ACROSS_SECTORS, True, 1)
        for axes, series in zip(grid.values(), variables.values(), strict=True):
            values = xr.DataArray(
                y[series].to_numpy(), {"time": y.index.values}, ("time", "sector")
            )
            handles = charts.draw_bands(axes, across_sectors(values, "sector"))
            charts.time_axis(axes, y.index)
        blocks.append(Chart("sector-data", "The sectors' series.", sheet.finish(handles), True))
    return blocks


def _index_ranks(model: Hierarchy) -> list[Block]:
    if (index := model.index) is None:
        return []
    ranked = index.dropna().sort_values(ascending=False, kind="stable")
    count, ranks = len(ranked), np.array([rank for rank in RANKS if 2 * rank <= len(ranked)])
    places = np.unique([*ranks, (count + 1) // 2, *(count + 1 - ranks)])
    chosen = ranked.iloc[places - 1]
    frame = pd.DataFrame({"Rank": places, "Sector": chosen.index, "Index": chosen.to_numpy()})
    caption = f'Some of the {count} sectors, ranked by the index "{index.name}".'
    return [Table("index-ranks", caption, frame, {"Rank": ".0f"}, folded=True)]


def _prior(model: Hierarchy) -> list[Block]:
    if not ("impact_prior_mean" in model.constants and (variables := model.variables())):
        return []
    scale = scale_of(model.subject.run(model.entry))
    means = (scale * model.constants["impact_prior_mean"].sel(shock=model.shocks[0])).to_series()
    rows = [
        (name, *means[series].quantile([0.05, 0.5, 0.95])) for name, series in variables.items()
    ]
    frame = pd.DataFrame(rows, columns=["Variable", "5%", "Median", "95%"])
    caption = f"The prior mean of the {model.shocks[0]} shock's impact, across sectors."
    return [Table("prior-impacts", caption, frame, folded=True)]


def _common_shares(subject: Subject, entry: Entry) -> Chart:
    """At the posterior means, or in a replication at the truth."""
    run, names = subject.run(entry), ["common_variance", "covariance"]
    constants = run.group("constant_data")
    is_true = TRUE + names[0] in constants
    common, covariance = (
        (constants[TRUE + name] if is_true else run.posterior[name].mean(["chain", "draw"])).values
        for name in names
    )
    groups = constants["group"].to_series().str.casefold()
    own = covariance[np.arange(len(groups)), groups.groupby(groups).cumcount()]
    shares = pd.Series(100 * common / (common + own), groups.to_numpy())
    shares = shares[shares.index != INSTRUMENT].sort_values(ascending=False)
    ranks, is_aggregate = np.arange(1, len(shares) + 1), shares.index == AGGREGATE
    labels = "Series, by rank", "Percent"
    sheet, grid = multiples(
        [""], ["Sectors", "Aggregates"], is_true or entry.converged, labels=labels
    )
    points = [
        grid[""].scatter(ranks[chosen], shares[chosen], s=size, color=colour, lw=0)
        for chosen, size, colour in (
            (~is_aggregate, 5, charts.BAND),
            (is_aggregate, 20, charts.ACCENT),
        )
    ]
    grid[""].margins(x=0.01)
    grid[""].set_ylim(0, 102)
    what = "true share" if is_true else "share"
    caption = f"The common shocks' {what} of each series' one-step variance, run {entry.label}."
    return Chart("common-shares", caption, sheet.finish(points), folded=True)


def section(subject: Subject) -> Section | None:
    if model := featured_hierarchy(subject):
        blocks = _data(model) + _index_ranks(model) + _prior(model)
        return Section("Inputs", [*blocks, _common_shares(subject, model.entry)])
    kept = [entry for entry in subject.having("common_variance") if entry.stage == "replication"]
    if kept and TRUE + "common_variance" in subject.run(kept[0]).group("constant_data"):
        return Section("Inputs", [_common_shares(subject, kept[0])])
    return None
