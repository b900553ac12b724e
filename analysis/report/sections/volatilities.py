"""Each series' own volatility in a BVAR-SV, and how much the volatilities have in common."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from macrovol.analysis import charts
from macrovol.analysis.inputs import scale_of
from macrovol.analysis.report.blocks import Block, Chart, Section, Table, figure_text
from macrovol.analysis.report.multiples import multiples
from macrovol.analysis.report.subject import Entry, Subject
from macrovol.models.components import principal_components
from macrovol.storage.selection import as_periods

MOST_COMPONENTS, MOST_RUNS = 5, 8


def _variable(entry: Entry) -> str:
    """An order-invariant model's shocks have no fixed labels, and its residuals do."""
    return "residual_sd" if entry.has("residual_sd") else "volatility"


def _outliers(subject: Subject, entry: Entry) -> list[Block]:
    chances = subject.run(entry).probability("is_outlier", above=0.5)
    sheet, placed = multiples(chances["series"].values, ["Probability"], entry.converged, columns=4)
    for name, axes in placed.items():
        time = chances.indexes["time"]
        bars = axes.vlines(charts.years(time), 0, chances.sel(series=name), charts.ALARM, lw=0.7)
        charts.time_axis(axes, time)
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=True))
        axes.set_ylim(0, 1)
    caption = (
        f"The probability that a series' shock is an outlier, by date, run {entry.marked_label}."
    )
    likely = chances.to_pandas().set_axis(as_periods(time)) > 0.5
    dates = {name: ", ".join(map(str, likely.index[likely[name]])) for name in likely}
    table = pd.DataFrame({"Series": dates.keys(), "Periods": dates.values()})
    return [
        Chart("outliers", caption, sheet.finish([bars])),
        Table(
            "outlier-dates",
            "The periods that are more likely outliers than not.",
            table,
            folded=True,
        ),
    ]


def _volatilities(subject: Subject, entry: Entry) -> Figure:
    summary = subject.summary(entry, _variable(entry)) * scale_of(subject.run(entry))
    sheet, placed = multiples(summary["series"].values, charts.BANDS, entry.converged, columns=4)
    for name, axes in placed.items():
        handles = charts.draw_bands(axes, summary.sel(series=name))
        charts.time_axis(axes, summary.indexes["time"])
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=True))
    return sheet.finish(handles)


def _medians(subject: Subject, entry: Entry) -> pd.DataFrame:
    return 2 * np.log(subject.summary(entry, _variable(entry))["q50"].to_pandas())


def _beside_factor(subject: Subject, entry: Entry, first: pd.Series) -> tuple[Chart, str] | None:
    """The first component, put on the scale of a GFSV run's factor."""
    if not (factors := subject.of_kind("gfsv")):
        return None
    summary = subject.summary(factors[0], "uncertainty").isel(component=0)
    factor = 2 * summary["q50"].to_series().map(np.log)
    correlation = factor.corr(first) if len(factor.index.intersection(first.index)) > 2 else np.nan
    if np.isnan(correlation):
        return None
    matched = np.exp((factor.mean() + factor.std() * (first - first.mean()) / first.std()) / 2)
    legend = [*charts.BANDS, "First principal component", "US recessions"]
    sheet = charts.Sheet((1, 1), 2.2, legend, converged=entry.converged and factors[0].converged)
    axes = sheet.figure.add_subplot(sheet.grid[0, 0])
    handles = charts.draw_bands(axes, summary)
    line = axes.plot(charts.years(matched.index), matched.to_numpy(), color=charts.ACCENT)
    charts.time_axis(axes, factor.index)
    caption = (
        f"Uncertainty in the run {factors[0].label}, and the first component of {entry.label} with "
        "its logarithm's mean and spread matched."
    )
    figure = sheet.finish([*handles, *line, Patch(color=charts.SHADE)])
    sentence = f" It correlates {figure_text(correlation)} with the factor of {factors[0].label}."
    return Chart("first-component", caption, figure), sentence


def section(subject: Subject) -> Section | None:
    if not (entries := subject.of_kind("bvar-sv")[:MOST_RUNS]):
        return None
    lead = entries[0]
    what = "residual" if lead.has("residual_sd") else "structural shock"
    what += " without its tails" * (lead.has("is_outlier") or lead.has("degrees_of_freedom"))
    caption = (
        f"The standard deviation of each series' {what}, in the series' own units, run "
        f"{lead.marked_label}."
    )
    blocks: list[Block] = [Chart("volatilities", caption, _volatilities(subject, lead))]
    for entry in subject.having("is_outlier")[:1]:
        blocks += _outliers(subject, entry)
    medians = {entry.id: _medians(subject, entry) for entry in entries}
    if medians[lead.id].shape[1] < 2:
        return Section("Volatilities", blocks)

    found = {key: principal_components(paths.to_numpy()) for key, paths in medians.items()}
    table = pd.DataFrame(
        {
            "Run": entry.marked_label,
            "Covariance": entry.model["covariance"],
            "Component": at + 1,
            "Share": share,
            "Ahn-Horenstein ratio": found[entry.id].ratios[at],
        }
        for entry in entries
        for at, share in enumerate(found[entry.id].shares[:MOST_COMPONENTS])
    )
    blocks += [
        "The principal components are of the standardised posterior medians of the log variances. "
        "A component's Ahn-Horenstein ratio is its share over the next one's, and the largest "
        "ratio estimates the number of factors. The shares lean on the prior: a full covariance of "
        "volatility shocks pulls the paths together, and a diagonal one does not. So a high share "
        "is not the data's verdict alone. Compare the two with model.covariance.",
        Table(
            "components", "Commonality in volatility.", table, {"Component": ".0f", "Share": ".3f"}
        ),
    ]
    listed = "; ".join(
        f"{found[e.id].shares[0]:.0%} in {e.marked_label} ({e.model['covariance']} covariance)"
        for e in entries
    )
    finding = f"The first principal component's share of the log variances is {listed}."
    paths = medians[lead.id]
    first = pd.Series(found[lead.id].first(paths.to_numpy()), paths.index)
    if beside := _beside_factor(subject, lead, first):
        blocks.append(beside[0])
        finding += beside[1]
    return Section("Volatilities", blocks, [f"{finding} The share leans on the prior."])
