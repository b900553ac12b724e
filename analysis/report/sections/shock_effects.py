"""What a Hierarchical VAR's shocks do to the aggregates."""

import pandas as pd
from matplotlib.figure import Figure

from macrovol.analysis.report.blocks import Block, Chart, Section, Table
from macrovol.analysis.report.hierarchy import Hierarchy, featured_hierarchy, hierarchies
from macrovol.analysis.report.multiples import decomposition_figure, response_panels
from macrovol.analysis.report.subject import Entry, Subject
from macrovol.models.hivar.settings import NO_SHOCKS

MOST_SHOCKS, MOST_VARIANTS = 12, 40
SHARES = {"variance_shares": "", "realized_variance_shares": ", at realised variances"}


def _responses(model: Hierarchy, effects: Entry, shock: str) -> Figure:
    summary = model.subject.summary(effects, "responses").sel(shock=shock)
    sheet, _, handles = response_panels(summary.rename(aggregate="series"), model.converged)
    return sheet.finish(handles)


def _shares(model: Hierarchy, effects: Entry) -> tuple[Table, str]:
    summary = 100 * model.subject.summary(effects, "variance_shares")
    first, last = effects.model["of"]["share_horizons"]
    horizons = f"{first} to {last} {model.unit}s"
    frame = summary["mean"].to_pandas()
    caption = f"Percent of the forecast error variance at {horizons}: posterior means."
    lead = summary.isel(aggregate=0, source=0)
    finding = (
        f"The {model.shocks[0]} shock explains {float(lead['mean']):.0f}% of the variance of "
        f"{model.aggregates[0]} at {horizons} (90% band {float(lead['q5']):.0f} to "
        f"{float(lead['q95']):.0f})."
    )
    shown = frame.rename_axis("Aggregate").reset_index(allow_duplicates=True)
    data = summary.to_dataframe().reset_index()
    return Table("shock-shares", caption, shown, dict.fromkeys(frame, ".1f"), data=data), finding


def _variants(subject: Subject, shock: str) -> list[Block]:
    """The featured shock's shares in each run that has it."""
    rows = {}
    for entry in hierarchies(subject)[:MOST_VARIANTS]:
        effects = subject.effects(entry)
        for variable, remark in SHARES.items():
            if effects and effects.has(variable):
                summary = 100 * subject.summary(effects, variable)
                if shock in summary["source"]:
                    rows[entry.marked_label + remark] = summary.sel(source=shock).to_dataframe()
    if len(rows) < 2:
        return []
    data = pd.concat(rows, names=["run"]).reset_index()
    data["text"] = [f"{r.mean:.0f} ({r.q5:.0f}–{r.q95:.0f})" for r in data.itertuples()]
    frame = data.pivot(index="run", columns="aggregate", values="text")
    frame = frame.loc[list(rows), data["aggregate"].unique()]
    caption = f"The {shock} shock's percent of variance in each specification: mean and 90% band."
    shown = frame.rename_axis("Run").reset_index(allow_duplicates=True)
    formats = dict.fromkeys(frame, "")
    return [Table("shock-shares-by-run", caption, shown, formats, data=data.drop(columns="text"))]


def _history(model: Hierarchy, effects: Entry) -> Figure:
    means = model.subject.run(effects).group("moments")["decomposition_mean"].load()
    parts = means.drop_sel(part=NO_SHOCKS).rename(aggregate="series")
    return decomposition_figure(parts, model.converged)


def _episodes(model: Hierarchy, effects: Entry) -> Table:
    summary = model.subject.summary(effects, "counterfactuals")
    frame = summary["mean"].isel(aggregate=0).to_pandas()
    caption = (
        f"The change in the level of {model.aggregates[0]} from peak to trough, the change that "
        "was forecast at the peak, and what each later shock added: posterior means."
    )
    shown = frame.rename_axis("Episode").reset_index(allow_duplicates=True)
    data = summary.to_dataframe().reset_index()
    return Table("counterfactuals", caption, shown, dict.fromkeys(frame, ".1f"), data=data)


def _stability(subject: Subject, effects: Entry) -> str:
    run = subject.run(effects)
    text = (
        "Explosive draws are kept. The aggregates' VAR is explosive in "
        f"{float(run.probability('aggregate_root', above=1)):.0%} of them"
    )
    if effects.has("explosive_sectors"):
        share = float(run.probability("explosive_sectors", above=0))
        text += f", and at least one sector in {share:.0%}"
    return f"{text}."


def section(subject: Subject) -> Section | None:
    if not ((model := featured_hierarchy(subject)) and (effects := model.effects)):
        return None
    blocks: list[Block] = [
        f"These results are from the run {model.entry.marked_label}. Shocks are of one standard "
        f"deviation, and responses are in each series' own units. {_stability(subject, effects)}"
    ]
    if len(model.shocks) > MOST_SHOCKS:
        blocks.append(f"Responses are shown for the first {MOST_SHOCKS} shocks.")
    for number, shock in enumerate(model.shocks[:MOST_SHOCKS], 1):
        figure = _responses(model, effects, shock)
        caption = f"Responses to the {shock} shock, by {model.unit}."
        blocks.append(Chart(f"shock-responses-{number}", caption, figure, folded=number > 1))
    shares, finding = _shares(model, effects)
    caption = "Historical decomposition of the aggregates, less their path with no shocks: means."
    blocks += [shares, *_variants(subject, model.shocks[0])]
    blocks.append(Chart("shock-history", caption, _history(model, effects)))
    if effects.has("counterfactuals"):
        blocks.append(_episodes(model, effects))
    return Section("Effects of the shocks", blocks, [finding])
