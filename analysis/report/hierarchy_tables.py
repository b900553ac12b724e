"""The tables of a Hierarchical VAR's paper: averaged variance shares, and episodes."""

import pandas as pd

from macrovol.analysis.report.blocks import Block, Table
from macrovol.analysis.report.hierarchy import Hierarchy, hierarchies
from macrovol.analysis.report.subject import Entry, Subject

MOST_VARIANTS = 40
SHARES = {"variance_shares": "", "realized_variance_shares": ", at realised variances"}


def shares_table(model: Hierarchy, effects: Entry) -> tuple[Table, str]:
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


def shares_by_run(subject: Subject, shock: str) -> list[Block]:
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


def episodes_table(model: Hierarchy, effects: Entry) -> Table:
    summary = model.subject.summary(effects, "counterfactuals")
    frame = summary["mean"].isel(aggregate=0).to_pandas()
    caption = (
        f"The change in the level of {model.aggregates[0]} from peak to trough, the change that "
        "was forecast at the peak, and what each later shock added: posterior means."
    )
    shown = frame.rename_axis("Episode").reset_index(allow_duplicates=True)
    data = summary.to_dataframe().reset_index()
    return Table("counterfactuals", caption, shown, dict.fromkeys(frame, ".1f"), data=data)
