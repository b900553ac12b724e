"""A chart of one estimate beside each of some outside series."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from macrovol.analysis import charts
from macrovol.analysis.report.blocks import figure_text
from macrovol.analysis.report.multiples import multiples


def standardized_pairs(
    estimate: pd.Series, name: str, others: Mapping[str, pd.Series], converged: bool
) -> Figure:
    """Each pair is standardised over the periods that both have."""
    sheet, placed = multiples(others, [name, "The other series"], converged, columns=2)
    for title, axes in placed.items():
        pair = pd.concat([estimate, others[title]], axis=1, ignore_index=True).dropna()
        years = charts.years(pair.index.to_timestamp())
        own, other = ((pair - pair.mean()) / pair.std()).to_numpy().T
        lines = axes.plot(years, own, color=charts.INK, lw=0.9, zorder=3)
        lines += axes.plot(years, other, color=charts.ACCENT, lw=0.7)
        charts.time_axis(axes, estimate.index.to_timestamp())
        axes.set_title(f"{charts.label(title, 36)} ({figure_text(pair[0].corr(pair[1]))})")
    return sheet.finish(lines)
