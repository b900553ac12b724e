"""What each shock has added to each series over the sample, in every VAR."""

import xarray as xr

from macrovol.analysis.report import paging
from macrovol.analysis.report.blocks import Block, Chart, Section, Table
from macrovol.analysis.report.families import Family, families_of
from macrovol.analysis.report.hierarchy import featured_hierarchy
from macrovol.analysis.report.hierarchy_tables import episodes_table
from macrovol.analysis.report.multiples import decomposition_figure
from macrovol.analysis.report.outside import shock_correlations
from macrovol.analysis.report.subject import Entry, Subject
from macrovol.analysis.report.vars import Var

MOST_SERIES = 8  # on a page
LEADING_PAGES, OTHER_PAGES = 3, 1
INTRODUCTION = (
    "A series is the sum of the path that it would have taken with no shocks, and of what each "
    "shock has added. The charts show the posterior means of those additions, in the series' own "
    "units."
)
PAPERS_PARTS = (
    " “var” is the series' shocks at the variances that no shock to uncertainty would have given, "
    "and “interaction” is what those shocks to uncertainty changed in them."
)


def _parts(subject: Subject, holder: Entry) -> xr.DataArray:
    """(time, series, part) in the study's window, less the first part: the path with no shocks."""
    means = subject.run(holder).group("moments")["decomposition_mean"].load()
    window = slice(*subject.record.get("report", {}).get("window", [None]))
    means = means.isel(part=slice(1, None)).sel(time=window)
    return means.rename(aggregate="series") if "aggregate" in means.dims else means


def decomposition_charts(
    family: Family, var: Var, holder: Entry, stem: str, is_leading: bool
) -> list[Block]:
    subject, is_papers = family.subject, holder is var.effects
    parts = _parts(subject, holder).sel(series=family.variables)
    text = f"Historical decomposition, in the run {var.marked_label}."
    if is_papers:
        text += PAPERS_PARTS * var.has_factors
    else:
        parts = paging.pooled(subject, parts, var.own_shocks)
    if holder.has("decomposition_explodes") and (
        share := float(subject.run(holder).select("decomposition_explodes").mean())
    ):
        if share == 1:
            return [f"In every draw of {var.label}, the parts explode: it has no decomposition."]
        text += f" It leaves out the {share:.1%} of draws whose parts explode."
    elif holder.has("aggregate_root") and not holder.has("decomposition_explodes"):
        text += (
            " An earlier release stored it with any explosive draws, which can swamp its later "
            f"years. To renew it, remove the run {holder.id} and run the study again."
        )
    if parts.sizes["time"] < 2:
        return [f"The sample of {var.label} has too little of the window in [report] to chart."]
    most = paging.most_pages(subject, LEADING_PAGES if is_leading else OTHER_PAGES)
    sheets = paging.pages(family.variables, MOST_SERIES)[:most]
    blocks: list[Block] = []
    for page, series in enumerate(sheets, 1):
        figure = decomposition_figure(parts.sel(series=series), var.converged)
        name, caption = paging.numbered(stem, text, page, len(sheets))
        data = parts.sel(series=series).to_dataframe("mean", ["series", "part", "time"])
        folded = page > 1 or not is_leading
        blocks.append(Chart(name, caption, figure, folded, data[["mean"]].reset_index()))
    blocks += paging.left_out("These charts", series=paging.beyond(family.variables, sheets))
    if is_papers and var.has_factors:
        spread = parts.std("time").to_pandas().rename_axis(index="Series", columns=None)
        about = "The standard deviation over time of each part's posterior mean."
        blocks.append(Table(f"{stem}-sizes", about, spread.reset_index(), folded=True))
    return blocks


def _known_shocks(subject: Subject, effects: Entry) -> list[Block]:
    shocks = subject.summary(effects, "uncertainty_shocks")
    if (known := shock_correlations(subject, shocks)).empty:
        return []
    caption = (
        "Correlations of the posterior median shocks to uncertainty with known shocks. A p-value "
        "is for the slope on the known shock, with a prewhitened quadratic-spectral variance."
    )
    formats = {f"p ({name})": ".3f" for name in shocks["component"].values}
    return [Table("known-shocks", caption, known, formats)]


def section(subject: Subject) -> Section | None:
    blocks: list[Block] = []
    shown = [family for family in families_of(subject)[0] if family.variables]
    for number, family in enumerate(shown, 1):
        for at, var in enumerate(family.charted, 1):
            if var.effects:  # the parts as its paper has them come first
                stem = "decomposition" if var.has_factors else "shock-history"
                blocks += decomposition_charts(family, var, var.effects, stem, number == 1)
                blocks += _known_shocks(subject, var.effects) if var.has_factors else []
            if var.structural:
                is_leading = number == 1 and not var.effects
                stem = f"decomposition-{number}-{at}"
                blocks += decomposition_charts(family, var, var.structural, stem, is_leading)
    model = featured_hierarchy(subject)
    if model and model.effects and model.effects.has("counterfactuals"):
        blocks.append(episodes_table(model, model.effects))
    return Section("Historical decompositions", [INTRODUCTION, *blocks]) if blocks else None
