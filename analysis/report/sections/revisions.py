"""What a new vintage changed: the new observations, past estimates, and the inputs."""

import numpy as np
import pandas as pd

from macrovol.analysis import charts
from macrovol.analysis.report.blocks import Block, Chart, Section, Table, counted
from macrovol.analysis.report.subject import Subject
from macrovol.analysis.revisions import (
    LEAST_REVISION,
    published_vintages,
    revised_inputs,
    uncertainty_path,
)
from macrovol.storage.errors import StoreError
from macrovol.storage.run import COMPLETE, Run

RECENT_PERIODS = 36
MOST_ROWS = 8
NOISE = 3  # Monte Carlo errors; a change within them may be chance


def _earlier(subject: Subject) -> tuple[str, Run] | None:
    """The vintage that was published before this one, if its run is still stored."""
    name, month = subject.record["name"], subject.record["as_of"]
    vintages = published_vintages(subject.store, name) if "study_hash" in subject.record else []
    for vintage in reversed([vintage for vintage in vintages if vintage < month]):
        try:
            run = subject.store[f"{name}@{vintage}"]
        except StoreError:
            continue
        if run.status == COMPLETE and "log_uncertainty" in run.drawn:
            return vintage, run
    return None


def _chart(
    now: pd.DataFrame, before: pd.DataFrame, moves: pd.DataFrame, names: list[str], converged: bool
) -> Chart:
    legend = [names[0], "90% band", names[1], f"±{NOISE} Monte Carlo errors"]
    sheet = charts.Sheet((2, 1), 1.5, legend, converged=converged)
    top, bottom = (sheet.figure.add_subplot(sheet.grid[row, 0]) for row in (0, 1))
    recent = now.iloc[-RECENT_PERIODS:]
    x = charts.years(recent.index)
    band = top.fill_between(x, recent["low"], recent["high"], color=charts.BAND, alpha=0.2, lw=0)
    (new,) = top.plot(
        x, recent["median"], color=charts.INK, marker="o", markevery=[-1], ms=3, clip_on=False
    )
    (old,) = top.plot(x, before["median"].reindex(recent.index), color=charts.ACCENT, ls="--")
    top.set_title("Uncertainty in recent periods")
    charts.time_axis(top, recent.index)

    x, noise = charts.years(moves.index), NOISE * moves["Monte Carlo error"]
    chance = bottom.fill_between(x, -noise, noise, color=charts.PALETTE[2], alpha=0.6, lw=0)
    bottom.plot(x, moves["Change"], color=charts.INK, lw=0.8)
    bottom.set_title("Change in past estimates")
    charts.time_axis(bottom, moves.index)
    caption = "The posterior median in the two vintages, and their difference. Recessions are grey."
    return Chart("revisions", caption, sheet.finish([new, band, old, chance]))


def section(subject: Subject) -> Section | None:
    lead = subject.lead
    if not (lead and lead.has("log_uncertainty") and (found := _earlier(subject))):
        return None
    (vintage, earlier), run, month = found, subject.run(lead), subject.record["as_of"]
    component = str(run.posterior["component"].values[0])
    now, before = uncertainty_path(run), uncertainty_path(earlier)
    if now.index.freq != before.index.freq or not now.index.isin(before.index).any():
        return None

    moves = pd.DataFrame({vintage: before["median"], month: now["median"]}).dropna()
    moves["Change"] = moves[month] - moves[vintage]
    moves["Monte Carlo error"] = np.hypot(now["error"], before["error"])
    beyond = moves["Change"].abs() > NOISE * moves["Monte Carlo error"]
    largest = moves.loc[moves["Change"].abs().nlargest(MOST_ROWS).index]
    last, added = now.iloc[-1], now[now.index > before.index[-1]]
    findings = [
        f"In {now.index[-1]}, {component} uncertainty is {last['median']:.2f} (90% band "
        f"{last['low']:.2f} to {last['high']:.2f}). The vintage {vintage} ended at "
        f"{before['median'].iloc[-1]:.2f}, in {before.index[-1]}.",
        f"{beyond.sum()} of {len(moves)} past estimates moved by more than {NOISE} Monte Carlo "
        f"errors. The largest change is {largest['Change'].iloc[0]:+.2f}, in {largest.index[0]}.",
    ]

    def dated(frame: pd.DataFrame) -> pd.DataFrame:
        return frame.set_axis(frame.index.astype(str)).rename_axis("Period").reset_index()

    blocks: list[Block] = [
        f"The vintage {month} beside {vintage}, for {component} uncertainty. Past estimates move "
        "because inputs are revised, and because new data informs the parameters, the controls "
        "and the path just before it.",
        _chart(now, before, moves, [f"Vintage {month}", f"Vintage {vintage}"], lead.converged),
    ]
    if len(added):
        headings = ["Median", "5%", "95%", "Monte Carlo error"]
        new = dated(added.set_axis(headings, axis=1))
        blocks.append(Table("new-periods", "New observations.", new, {headings[-1]: ".3f"}))
    formats = dict.fromkeys(moves, ".3f")
    blocks.append(Table("moved", "The past estimates that moved most.", dated(largest), formats))
    inputs = revised_inputs(run, earlier)
    caption = f"Inputs revised by more than {LEAST_REVISION} s.d., after their transformations."
    if len(inputs):
        formats = {"Values revised": ".0f"}
        blocks.append(Table("revised-inputs", caption, inputs, formats, folded=len(inputs) > 30))
    else:
        blocks.append("No series was revised.")
    sources = {
        source: label
        for source, label in run.attrs["vintages"].items()
        if earlier.attrs["vintages"].get(source) != label
    }
    listed = ", ".join(f"{source} {label}" for source, label in sources.items())
    blocks.append(f"{counted(len(sources), 'source')} changed{': ' if sources else ''}{listed}.")
    return Section("Revisions", blocks, findings)
