"""Monte Carlo experiments: what became of the replications, their scores, and their ranks."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from macrovol.analysis import calibration, charts
from macrovol.analysis.report.blocks import Block, Chart, Section, Table, figure_text
from macrovol.analysis.report.multiples import multiples
from macrovol.analysis.report.subject import Entry, Subject
from macrovol.analysis.scores import CONVERGED, DRAW_CORRELATION, compared, p_values, score_variable

MOST_CHARTED, MOST_LABELS, MOST_CURVES, MOST_FINDINGS = 8, 6, 25, 8
HEADINGS = {
    "bias": "Bias",
    "rmse": "RMSE",
    "coverage_68": "68% coverage",
    "coverage_90": "90% coverage",
    "correlation": "Correlation",
    DRAW_CORRELATION: "A draw's correlation",
}


def _outcomes(entries: list[Entry]) -> Table:
    columns = {"replications": "Replications", "failed": "Failed", "unconverged": "Not converged"}
    frame = pd.DataFrame(
        {"Experiment": entry.label, "Truth": entry.attrs["settings"]["montecarlo"]["truth"]}
        | {heading: entry.attrs["scores"][key] for key, heading in columns.items()}
        | {"Seconds": entry.attrs["seconds"]}
        for entry in entries
    )
    given = [bool(entry.attrs["settings"]["montecarlo"]["values"]) for entry in entries]
    simulated = (entry.attrs["settings"]["montecarlo"]["simulate"] for entry in entries)
    economies = [each.get("kind") == "multisector" for each in simulated]
    frame["Truth"] = frame["Truth"].mask(given, "given values").mask(economies, "an economy")
    formats = dict.fromkeys([*columns.values(), "Seconds"], ",.0f")
    return Table("experiments", "What became of the replications.", frame, formats)


def _rows(entry: Entry, scores: xr.Dataset) -> list[tuple[str, str, xr.DataArray]]:
    """A variable with a few labels gets a row for each, and a larger one a row for all."""
    rows = []
    for name in entry.attrs["scored"]:
        dims = scores[name].dims[2:]
        if len(dims) == 1 and scores.sizes[dims[0]] <= MOST_LABELS:
            parts = zip(scores[dims[0]].values, scores[name].transpose(dims[0], ...), strict=True)
            rows += [(entry.label, f"{name}[{label}]", part) for label, part in parts]
        else:
            rows.append((entry.label, name, scores["overall"].sel(variable=name)))
    return [row for row in rows if row[2].notnull().any()]


def _scores(rows: list[tuple[str, str, xr.DataArray]]) -> Table:
    shown, data = [], []
    for label, name, scores in rows:
        names, cells = {"Experiment": label, "Variable": name}, scores.to_pandas()
        texts = {
            heading: f"{figure_text(value, '.3f')} ({figure_text(error, '.3f')})"
            for key, heading in HEADINGS.items()
            if key in cells.index
            for value, error in [cells.loc[key]]
            if np.isfinite(value)
        }
        shown.append(names | texts)
        data.append(names | {f"{key} {what}": x for (key, what), x in cells.stack().items()})
    frame = pd.DataFrame(shown)
    frame["Experiment"] = frame["Experiment"].mask(frame["Experiment"].duplicated())
    caption = "Scores of the posterior medians and intervals, with Monte Carlo standard errors."
    formats = dict.fromkeys(HEADINGS.values(), "")
    return Table("scores", caption, frame, formats, len(frame) > 60, pd.DataFrame(data))


def _converged_only(entry: Entry, results: xr.Dataset) -> list[dict[str, object]]:
    chosen = results.isel(replication=results["outcome"].values == CONVERGED)
    if not (entry.attrs["scores"]["unconverged"] and chosen.sizes["replication"]):
        return []
    return [
        {"Experiment": entry.label, "Variable": name}
        | score_variable(chosen, name, False, True)[:5, 0].to_series().rename(HEADINGS).to_dict()
        for name in entry.attrs["scored"]
    ]


def _ranks(entry: Entry, results: xr.Dataset) -> Figure:
    """For each variable, the elements that are furthest from uniform."""
    legend = ["Least uniform element", "Others", "Band that allows for all the tests"]
    sheet, placed = multiples(entry.attrs["scored"], legend, entry.converged, columns=3)
    grid = np.r_[0, calibration.GRID, 1]
    for name, axes in placed.items():
        rank = compared(results, name)[2]
        p, ranks = p_values(rank).values.ravel(), rank.values.reshape(len(rank), -1)
        tests = max(1, np.isfinite(p).sum())
        low, high = calibration.band(len(rank), calibration.LEVEL / len(placed) / tests)
        axes.fill_between(
            grid, np.r_[0, low, 1] - grid, np.r_[0, high, 1] - grid, color=charts.SHADE, lw=0
        )
        for place, element in enumerate(np.argsort(p)[: min(MOST_CURVES, np.isfinite(p).sum())]):
            gap = np.r_[0, calibration.ecdf(ranks[:, element]), 1] - grid
            colour = charts.BAND if place else charts.ACCENT
            axes.plot(grid, gap, color=colour, lw=0.4 if place else 1.1, zorder=2 + (not place))
    lines = [Line2D([], [], color=colour) for colour in (charts.ACCENT, charts.BAND)]
    return sheet.finish([*lines, Patch(color=charts.SHADE)])


def _paths(entry: Entry, results: xr.Dataset) -> Figure | None:
    """True and estimated paths in the replication of median error."""
    if not (names := [n for n in entry.attrs["scored"] if "time" in results[f"{n}_truth"].dims]):
        return None
    truth, estimate, _ = compared(results, names[0])
    errors = ((estimate - truth) ** 2).mean(truth.dims[1:]).values
    typical = int(np.argsort(errors)[len(errors) // 2])
    true, found = (x[typical].values.reshape(truth.sizes["time"], -1).T for x in (truth, estimate))
    labels = truth[truth.dims[2]].values if truth.ndim == 3 else range(1, len(true) + 1)
    titles = [f"{names[0]}, {label}" for label in labels][:MOST_LABELS]
    sheet, placed = multiples(titles, ["Truth", "Posterior median"], entry.converged, columns=1)
    for axes, one, other in zip(placed.values(), true, found, strict=False):
        lines = axes.plot(one, color="0.55", lw=0.9) + axes.plot(other, color=charts.INK, lw=0.9)
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    return sheet.finish(lines)


def _finding(entry: Entry) -> str:
    scores, name = entry.attrs["scores"], entry.attrs["scored"][0]
    if "calibrated" in scores:
        verdict = "passes" if scores["calibrated"] else "FAILS"
        return f"{entry.label} {verdict} calibration: p = {scores['uniformity_p']:.2g}."
    if "uniformity_p" in scores:
        return f"{entry.label} has too few converged replications for a verdict on calibration."
    found = [
        f"{words} {figure_text(scores[f'{name}.{key}'], pattern)}"
        for key, words, pattern in (
            ("rmse", "an RMSE of", ".3f"),
            ("coverage_90", "90% intervals that cover", ".0%"),
            ("correlation", "a correlation with the truth of", ".2f"),
        )
        if f"{name}.{key}" in scores
    ]
    return f"In {entry.label}, {name} has {', '.join(found) or 'no scores'}."


def section(subject: Subject) -> Section | None:
    if not (entries := [entry for entry in subject.complete if entry.stage == "montecarlo"]):
        return None
    warnings.simplefilter("ignore", RuntimeWarning)  # fixed elements have no statistics
    blocks: list[Block] = [
        "Each replication draws true parameters, simulates data from them, and fits the model. A "
        "failed one has no scores. One that did not converge is scored, since a user would have "
        "got that answer too.",
        _outcomes(entries),
    ]
    entries = [e for e in entries if e.attrs["scores"]["failed"] < e.attrs["replications"]]
    rows = [row for e in entries for row in _rows(e, subject.run(e).group("scores").load())]
    blocks += [_scores(rows)] if rows else []
    converged = []
    for number, entry in enumerate(entries, 1):
        results = subject.run(entry).group("replications")
        converged += _converged_only(entry, results)
        if number > MOST_CHARTED:
            continue
        if "uniformity_p" in entry.attrs["scores"]:
            caption = (
                f"Calibration of {entry.label}: the distribution function of the true values' "
                "ranks, less the uniform one. A calibrated sampler stays in the band in "
                f"{1 - calibration.LEVEL:.0%} of experiments or more."
            )
            blocks.append(Chart(f"ranks-{number}", caption, _ranks(entry, results)))
        elif figure := _paths(entry, results):
            caption = f"The replication of median error in {entry.label}, by period."
            blocks.append(Chart(f"paths-{number}", caption, figure, folded=number > 1))
    if converged:
        caption, frame = "Scores of the converged replications alone.", pd.DataFrame(converged)
        formats = dict.fromkeys(HEADINGS.values(), ".3f")
        blocks.append(Table("converged-scores", caption, frame, formats, folded=True))
    if len(entries) > MOST_CHARTED:
        blocks.append(f"The charts are of the first {MOST_CHARTED} experiments.")
    return Section("Monte Carlo", blocks, [_finding(entry) for entry in entries[:MOST_FINDINGS]])
