"""For each classification of an svmvar: the history of the series in doubt, and each series' own
part of its volatility."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from macrovol.analysis import charts
from macrovol.analysis.report.blocks import Block, Chart, Section
from macrovol.analysis.report.multiples import decomposition_figure, multiples
from macrovol.analysis.report.subject import Entry, Subject

MOST_RUNS, MOST_SERIES = 3, 8
QUANTILES = (5, 16, 50, 84, 95)


def _decomposition(subject: Subject, entry: Entry, number: int) -> list[Block]:
    series = entry.model["unclassified"][:MOST_SERIES]
    if not (series and (effects := subject.effects(entry))):
        return []
    window = slice(*subject.record.get("report", {}).get("window", [None]))
    means = subject.run(effects).group("moments")["decomposition_mean"]
    parts = means.isel(part=slice(1, None)).sel(time=window, series=series).load()
    if parts.sizes["time"] < 2 or parts.isnull().all():
        return []
    caption = (
        "What the shocks to each uncertainty added to the unclassified series, run "
        f'{entry.marked_label}. "var" is all other shocks, and "interaction" is how uncertainty '
        "changed their size."
    )
    figure = decomposition_figure(parts, effects.converged)
    return [Chart(f"unclassified-decomposition-{number}", caption, figure, number > 1)]


def _volatilities(subject: Subject, entry: Entry, number: int) -> Chart:
    """From the moments of η, since its draws run to gigabytes."""
    moments = subject.run(entry).group("moments")
    mean, sd = (moments[f"idiosyncratic_log_variance_{each}"].load() for each in ("mean", "sd"))
    summary = xr.Dataset({f"q{q}": np.exp((mean + ndtri(q / 100) * sd) / 2) for q in QUANTILES})
    sheet, placed = multiples(summary["series"].values, charts.BANDS, entry.converged, 4)
    for name, axes in placed.items():
        handles = charts.draw_bands(axes, summary.sel(series=name))
        handles[0].set(linewidth=0.6)
        charts.time_axis(axes, summary.indexes["time"])
        axes.locator_params("x", nbins=4)
        # The first periods' bands are the prior's, and would flatten all the rest.
        own = summary.sel(series=name)
        highest = 1.1 * max(float(own["q50"].max()), float(own["q95"].quantile(0.99)))
        axes.set_ylim(0, min(highest, axes.get_ylim()[1]))
    caption = (
        f"Each series' own volatility, exp(η / 2), run {entry.marked_label}. The bands take the "
        "posterior of η to be normal."
    )
    return Chart(f"own-volatilities-{number}", caption, sheet.finish(handles), folded=True)


def section(subject: Subject) -> Section | None:
    blocks: list[Block] = []
    for number, entry in enumerate(subject.of_kind("svmvar")[:MOST_RUNS], 1):
        blocks += [*_decomposition(subject, entry, number), _volatilities(subject, entry, number)]
    return Section("Series by classification", blocks) if blocks else None
