"""How much of each series' forecast error variance each shock explains, in every VAR."""

import pandas as pd
import xarray as xr

from macrovol.analysis.report import paging
from macrovol.analysis.report.blocks import Block, Chart, Section, Table
from macrovol.analysis.report.families import PER_DRAW, Family, by_system, families_of
from macrovol.analysis.report.hierarchy import featured_hierarchy
from macrovol.analysis.report.hierarchy_tables import shares_by_run, shares_table
from macrovol.analysis.report.multiples import MOST_PANELS, shares_figure
from macrovol.analysis.report.subject import Subject, period_name, span, table_horizon
from macrovol.analysis.report.vars import Var
from macrovol.models.structural.settings import OTHERS


def _of_one_var(family: Family, var: Var, stem: str, folded: bool) -> list[Block]:
    """A chart by horizon, and a table of series by shocks. Means, unlike medians, sum to 100."""
    if not (summary := var.summary("variance_shares")):
        return []
    summary, unit = 100 * summary.sel(series=family.variables), period_name(family.periods)
    means = summary["mean"].rename(shock="part")
    if float((rest := 100 - means.sum("part")).max()) > 0.01:  # not every shock was traced
        means = xr.concat([means, rest.expand_dims(part=[OTHERS])], "part")
    parts = paging.pooled(family.subject, means, var.own_shocks)
    what = "Percent of each series' forecast error variance that each shock explains"
    where = f"posterior means, in the run {var.marked_label}."
    blocks: list[Block] = []
    sheets = paging.pages(family.variables, MOST_PANELS)
    for page, series in enumerate(sheets, 1):
        name, caption = paging.numbered(stem, f"{what}, by {unit}: {where}", page, len(sheets))
        figure = shares_figure(parts.sel(series=series), unit, var.converged)
        drawn = parts.sel(series=series).to_series().unstack(["series", "part"], sort=False)
        drawn.columns = [": ".join(pair) for pair in drawn.columns]
        blocks.append(Chart(name, caption, figure, folded or page > 1, drawn.reset_index()))
    last = means.isel(horizon=-1).transpose("series", "part").to_pandas()
    caption = f"{what} at {int(means['horizon'][-1])} {unit}s, with shocks across: {where}"
    frame = last.rename_axis(index="Series", columns=None).reset_index(allow_duplicates=True)
    data = summary.isel(horizon=-1).to_dataframe().reset_index()
    return [*blocks, Table(stem, caption, frame, dict.fromkeys(last, ".1f"), folded, data)]


def _of_uncertainty(family: Family) -> tuple[list[Block], list[str]]:
    """The shares of a model's shocks to uncertainty, in each run on the same data."""
    shocks = [name for name in family.shocks if name in family.first.own_shocks]
    summaries = {var.marked_label: var.summary("variance_shares") for var in family.members}
    medians = {
        label: 100 * each["q50"].sel(series=family.variables, shock=shocks)
        for label, each in summaries.items()
        if each
    }
    if not (medians and shocks):
        return [], []
    ends = [int(each["horizon"][-1]) for each in medians.values()]
    horizon = min(table_horizon(family.periods), *ends)
    shares = [each.sel(horizon=horizon).to_pandas() for each in medians.values()]
    numbered = [each.add_suffix(f" ({at})") for at, each in enumerate(shares, 1)]
    frame = pd.concat(numbered, axis=1).rename_axis(index="Series", columns=None)
    ahead = f"{horizon} {period_name(family.periods)}s after the shock"
    key = "; ".join(f"({at}) {label}" for at, label in enumerate(medians, 1))
    caption = (
        f"Percent of each series' forecast error variance due to each shock to uncertainty, "
        f"{ahead}: posterior medians, for the series as modelled. {key}."
    )
    largest = " and ".join(
        f"{column.max():.0f}% ({column.idxmax()}) for {shock} uncertainty"
        for shock, column in shares[0].items()
    )
    formats = dict.fromkeys(frame.columns, ".1f")
    table = Table("uncertainty-shares", caption, frame.reset_index(), formats)
    return [table], [f"The largest shares of forecast error variance, {ahead}, are {largest}."]


def _of_second_stages(samples: list[Family], number: int) -> Table:
    """One system, with its samples side by side."""
    rows = []
    for family in samples:
        for shock in family.shocks:
            for method, shares in family.lines("variance_shares", shock).items():
                last = (100 * shares.isel(horizon=-1)).to_pandas()
                horizon = int(shares["horizon"][-1])
                rows += [
                    {"variable": variable, "shock": shock, "sample": span(family.periods)}
                    | {"method": method, "converged": family.converged, "horizon": horizon}
                    | last.loc[variable, ["q50", "q16", "q84"]].to_dict()
                    for variable in family.variables
                ]
    data, first = pd.DataFrame(rows), samples[0]
    cells: dict[str, dict[tuple[str, str], str]] = {}
    for row in data.itertuples():
        heading = row.sample + ", each draw" * (row.method == PER_DRAW)
        heading += " (not converged)" * (not row.converged)
        text = f"{row.q50:.1f} ({row.q16:.1f}, {row.q84:.1f})"
        cells.setdefault(heading, {})[row.variable, row.shock] = text
    order = pd.MultiIndex.from_product(
        [data["variable"].unique(), data["shock"].unique()], names=["Variable", "Shock"]
    )
    caption = (
        f"Percent of the forecast error variance at {data['horizon'].iloc[0]} "
        f"{period_name(first.periods)}s that each shock explains: median and 68% band, "
        f"{first.system}."
    )
    frame = pd.DataFrame(cells).reindex(order).reset_index()
    frame["Variable"] = frame["Variable"].mask(frame["Variable"].duplicated())
    formats = dict.fromkeys(cells, "")
    return Table(f"variance-shares-{number}", caption, frame, formats, number > 1, data)


def section(subject: Subject) -> Section | None:
    blocks: list[Block] = []
    findings: list[str] = []
    if (model := featured_hierarchy(subject)) and model.effects:
        table, finding = shares_table(model, model.effects)
        blocks, findings = [table, *shares_by_run(subject, model.shocks[0])], [finding]
    for number, samples in enumerate(by_system(families_of(subject)[0]), 1):
        if not ((family := samples[0]).variables and family.shocks):
            continue
        if family.is_second_stage:
            blocks.append(_of_second_stages(samples, number))
            continue
        if family.first.has_factors:
            tables, found = _of_uncertainty(family)
            blocks, findings = blocks + tables, findings + found
        for at, var in enumerate(family.charted, 1):
            stem = f"variance-shares-{number}" + f"-{at}" * (at > 1)
            blocks += _of_one_var(family, var, stem, number > 1 or bool(var.own_shocks))
    return Section("Variance shares", blocks, findings) if blocks else None
