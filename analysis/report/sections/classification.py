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
from macrovol.storage.run import LADDER

MOST_CHARTED, MOST_FINDINGS = 12, 5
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


def _weighed(log_factor: float, error: float, pattern: str) -> str:
    side = "for" if log_factor > 0 else "against"
    verdict = f"evidence {side} it" if abs(log_factor) > 2 * error else "no evidence either way"
    return f"{figure_text(log_factor, pattern)} ± {error:{pattern}}: {verdict}"


def reading(log_factor: float, effective: float) -> str:
    """What a Savage-Dickey estimate shows. On few draws it is too low, so even a very negative one
    is no evidence."""
    if not effective:
        return "Not reliably estimated: no draw has these classes, which is evidence against them"
    if effective >= RELIABLE_DRAWS:
        return _weighed(log_factor, effective**-0.5, ".2f")
    if log_factor > 0:
        return "Not reliably estimated: it leans for it, but on very few draws"
    return "Not reliably estimated: it leans against it, but even that sign may be wrong"


def _bayes_factors(subject: Subject, entries: list[Entry]) -> list[Block]:
    """Of the runs that have no ladder, which would supersede them."""
    rows, complete = [], {entry.label for entry in subject.complete}
    for entry in (each for each in entries if f"{each.label}/{LADDER}" not in complete):
        scores = entry.attrs["scores"]
        for name, restriction in RESTRICTIONS.items():
            if (effective := scores.get(f"effective_draws_{name}")) is not None:
                estimate = scores.get(f"log_bayes_factor_{name}", -np.inf)
                words = reading(estimate, effective)
                rows.append((entry.marked_label, restriction, effective, words))
    text = (
        "A Savage-Dickey Bayes factor compares a restricted model with the run's own, so a "
        "negative log is evidence against the restriction. It is an average of ratios over the "
        "draws. Where a few draws make up nearly all of it, it tends to be far too low, and more "
        f"draws barely help. So a number is given only from {RELIABLE_DRAWS} effective draws. "
        "A study's section [ladder] estimates the others."
    )
    frame = pd.DataFrame(
        rows, columns=["Run", "Restriction", "Effective draws", "Log Bayes factor"]
    )
    caption = "Bayes factors in natural logs, with Monte Carlo standard errors."
    table = Table("bayes-factors", caption, frame, {"Effective draws": ",.1f"})
    return [text, table] if rows else []


def _ladders(subject: Subject) -> tuple[list[Block], list[str]]:
    rows, findings = [], []
    for entry in (each for each in subject.complete if each.stage == LADDER):
        scores, label = entry.attrs["scores"], entry.marked_label.replace(f"/{LADDER}", "")
        for name, restriction in RESTRICTIONS.items():
            if (estimate := scores.get(f"log_bayes_factor_{name}")) is not None:
                rows.append((label, restriction, estimate, scores[f"standard_error_{name}"]))
                findings.append(
                    f"In {label}, the log Bayes factor of {restriction.lower()} is "
                    f"{_weighed(*rows[-1][2:], '.1f')}."
                )
    text = (
        "A ladder of models leads in small steps from a run's own to a restricted one, and each "
        "step's ratio of marginal likelihoods comes from draws on both its sides. Their product is "
        "the restriction's Bayes factor, however far off it is. A negative log is against it."
    )
    frame = pd.DataFrame(rows, columns=["Run", "Restriction", "Log Bayes factor", "Standard error"])
    caption = "Bayes factors from ladders, in natural logs, with Monte Carlo standard errors."
    table = Table("ladder-bayes-factors", caption, frame, dict.fromkeys(frame.columns[2:], ".1f"))
    return ([text, table] if rows else []), findings[:MOST_FINDINGS]


def section(subject: Subject) -> Section | None:
    if not (entries := subject.of_kind("svmvar")):
        return None
    searched = [entry for entry in entries if entry.has("is_macro")]
    blocks, findings = _classes(subject, searched) if searched else ([], [])
    ladders, weighed = _ladders(subject)
    blocks += ladders + _bayes_factors(subject, entries)
    return Section("Classes and Bayes factors", blocks, findings + weighed)
