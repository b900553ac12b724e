"""Uncertainty over time: its bands, each group's total beside its own part, and the peaks."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from macrovol.analysis import charts
from macrovol.analysis.report.blocks import Block, Chart, Section, Table
from macrovol.analysis.report.measures import MOST_ROWS, Measure, measures, panels
from macrovol.analysis.report.subject import Entry, Subject, span
from macrovol.storage.selection import as_periods

MOST_FINDINGS = 4


def uncertainty_figure(subject: Subject, entry: Entry, title: str = "") -> Figure:
    legend = [*charts.BANDS, charts.RECESSIONS]
    sheet, placed = panels(measures(subject, entry), legend, title, entry.converged)
    for axes, each in placed:
        handles = charts.draw_bands(axes, each.summary)
    return sheet.finish([*handles, Patch(color=charts.SHADE)])


def _peak(measure: Measure) -> dict[str, object]:
    summary = measure.summary
    periods, median = as_periods(summary.indexes["time"]), summary["q50"].values
    top = int(median.argmax())
    return {
        "Measure": measure.name,
        "Peak": str(periods[top]),
        "Median": median[top],
        "5%": float(summary["q5"][top]),
        "95%": float(summary["q95"][top]),
        "Sample mean": median.mean(),
        "Latest": median[-1],
        "Its percentile": 100 * (median[:-1] < median[-1]).mean(),
    }


def section(subject: Subject) -> Section | None:
    if not (entries := subject.having("log_uncertainty")):
        return None
    entry = entries[0]
    found = measures(subject, entry)
    periods = as_periods(found[0].summary.indexes["time"])
    peaks = pd.DataFrame(map(_peak, found))

    first, *others = (
        row
        for row, each in zip(peaks.to_dict("records"), found, strict=True)
        if each.part != "own part"
    )
    findings = [
        f"Uncertainty ({first['Measure']}) peaks in {first['Peak']} at {first['Median']:.2f} "
        f"(90% band {first['5%']:.2f} to {first['95%']:.2f}), against a mean of "
        f"{first['Sample mean']:.2f}. In {periods[-1]} it is {first['Latest']:.2f}, higher than in "
        f"{first['Its percentile']:.0f}% of earlier periods. It is an index, which scales the "
        "standard deviation of the shocks that the series share."
    ]
    if any(each.part == "total" for each in found):
        findings[0] += " Its split from the groups' own parts rests on the prior."
    if others:
        highest = sorted(others, key=lambda row: -row["Median"])[:MOST_FINDINGS]
        listed = "; ".join(f"{r['Measure']}, in {r['Peak']} ({r['Median']:.2f})" for r in highest)
        findings.append(f"Other peaks: {listed}.")

    text = "Uncertainty is exp(v / 2), where v is a log variance that many series share."
    if any(each.part == "total" for each in found):
        text += (
            " A group's total is the common component times the group's own part. The data "
            "identify the totals; their split into common and own parts rests on the prior."
        )
    if len({each.component for each in found}) > MOST_ROWS:
        text += f" The chart has the first {MOST_ROWS} components, and the table has all."
    about = f"{span(periods)}, run {entry.marked_label}"
    blocks: list[Block] = [
        text,
        Chart("uncertainty", f"Uncertainty, {about}.", uncertainty_figure(subject, entry)),
        Table(
            "peaks",
            f"The peak and the latest value of each posterior median, {about}.",
            peaks,
            {"Its percentile": ".0f"},
        ),
    ]
    return Section("Uncertainty", blocks, findings)
