"""Which uncertainty the series in doubt follow, and the evidence for the model's two features."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from macrovol.analysis import charts
from macrovol.analysis.report.blocks import Block, Chart, Section, Table, figure_text
from macrovol.analysis.report.multiples import multiples
from macrovol.analysis.report.subject import Entry, Subject

MOST_CHARTED = 12
RELIABLE_DRAWS = 20  # effective ones, which give a standard error near 0.2 in logs
RESTRICTIONS = {"no_effects": "No uncertainty in the means", "fixed_classes": "The fixed classes"}


def _chances_figure(chances: pd.DataFrame, converged: bool) -> Figure:
    legend = ["Probability of the macro class", "US recessions"]
    sheet, placed = multiples(chances.columns[:MOST_CHARTED], legend, converged, columns=1)
    for name, axes in placed.items():
        charts.reference_line(axes, 0.5)
        axes.plot(charts.years(chances.index), chances[name].to_numpy(), color=charts.INK, lw=0.7)
        charts.time_axis(axes, chances.index)
        axes.set(ylim=(0, 1), yticks=[0, 0.5, 1])
    return sheet.finish([Line2D([], [], color=charts.INK), Patch(color=charts.SHADE)])


def _classes(subject: Subject, entries: list[Entry]) -> tuple[list[Block], list[str]]:
    tables = []
    charted: list[Block] = []
    findings: dict[bool, str] = {}  # for the first run of each kind
    for entry in entries:
        run = subject.run(entry)
        draws = run.select("is_macro").load()
        varying = "time" in draws.dims
        by_chain = draws.mean(["draw", "time"] if varying else "draw").to_pandas()
        groups = run.group("constant_data")["group"].to_series()
        columns = {
            "Run": entry.marked_label,
            "Fixed class": groups[by_chain.columns],
            "Macro": by_chain.mean(),
            "Lowest chain": by_chain.min(),
            "Highest chain": by_chain.max(),
        }
        tables.append(pd.DataFrame(columns).rename_axis("Series").reset_index())
        listed = ", ".join(f"{name} {chance:.2f}" for name, chance in by_chain.mean().items())
        what = "share of time in" if varying else "probability of"
        findings.setdefault(
            varying, f"In {entry.marked_label}, the {what} the macro class: {listed}."
        )
        if varying and not charted:
            chances = draws.mean(["chain", "draw"]).to_pandas()
            caption = (
                f"The probability of the macro class in each period, run {entry.marked_label}."
            )
            if chances.shape[1] > MOST_CHARTED:
                caption += f" These are the first {MOST_CHARTED} series."
            charted.append(Chart("classes", caption, _chances_figure(chances, entry.converged)))
    text = (
        "An unclassified series takes the common part of its volatility from macro or from "
        "financial uncertainty. Every chain starts from random classes, so chains that agree have "
        "forgotten their start."
    )
    caption = "Posterior probabilities of the macro class, averaged over time where classes vary."
    table = Table("class-probabilities", caption, pd.concat(tables, ignore_index=True))
    return [text, table, *charted], list(findings.values())


def reading(log_factor: float, effective: float, largest: float) -> str:
    """What a Savage-Dickey estimate shows. `largest` is the highest log ratio among its draws."""
    if not effective:
        return "Not reliably estimated: no draw has these classes, which is evidence against them"
    side = "for" if log_factor > 0 else "against"
    error = effective**-0.5
    if effective >= RELIABLE_DRAWS:
        verdict = f"evidence {side} it" if abs(log_factor) > 2 * error else "no evidence either way"
        return f"{figure_text(log_factor)} ± {error:.2f}: {verdict}"
    if largest < 0:
        return "Not reliably estimated: every draw is evidence against it"
    return f"Not reliably estimated: it leans {side} it, but on very few draws"


def _bayes_factors(subject: Subject, entries: list[Entry]) -> list[Block]:
    rows = []
    for entry in entries:
        scores, stats = entry.attrs["scores"], subject.run(entry).group("sample_stats")
        for name, restriction in RESTRICTIONS.items():
            if (effective := scores.get(f"effective_draws_{name}")) is not None:
                ratios = stats.get(f"log_ratio_{name}")
                largest = np.inf if ratios is None else float(ratios.max())
                estimate = scores.get(f"log_bayes_factor_{name}", -np.inf)
                words = reading(estimate, effective, largest)
                rows.append((entry.marked_label, restriction, effective, words))
    text = (
        "A Savage-Dickey Bayes factor compares a restricted model with the run's own, so a "
        "negative log is evidence against the restriction. It is an average of ratios over the "
        "draws. Where a few draws make up nearly all of it, it tends to be far too low, and more "
        f"draws barely help. So a number is given only from {RELIABLE_DRAWS} effective draws."
    )
    frame = pd.DataFrame(
        rows, columns=["Run", "Restriction", "Effective draws", "Log Bayes factor"]
    )
    caption = "Bayes factors in natural logs, with Monte Carlo standard errors."
    return [text, Table("bayes-factors", caption, frame, {"Effective draws": ",.1f"})]


def section(subject: Subject) -> Section | None:
    if not (entries := subject.of_kind("svmvar")):
        return None
    searched = [entry for entry in entries if entry.has("is_macro")]
    blocks, findings = _classes(subject, searched) if searched else ([], [])
    return Section("Classes and Bayes factors", blocks + _bayes_factors(subject, entries), findings)
