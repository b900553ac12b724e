"""What the sections on a Hierarchical VAR share: its panel, and a grid of charts."""

import math
import textwrap
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from macrovol.analysis import charts
from macrovol.analysis.report.subject import Entry, Subject, period_name
from macrovol.models.hivar.settings import AGGREGATE, INSTRUMENT, variable_of

MOST_PANELS = 12


class Hierarchy:
    """A run with named shocks. Its first shock and its first aggregate are featured."""

    def __init__(self, subject: Subject, entry: Entry) -> None:
        self.subject, self.entry, self.effects = subject, entry, subject.effects(entry)
        run, periods = subject.run(entry), subject.sample(entry)
        self.constants = run.group("constant_data")
        self.shocks = [str(name) for name in run.posterior["shock"].values]
        self.aggregates = [str(name) for name in run.posterior["aggregate"].values]
        self.y = run.group("observed_data")["y"].to_pandas().set_axis(periods)
        if "scale" in self.constants:
            self.y = self.y * self.constants["scale"].values + self.constants["center"].values
        self.shock_periods = periods[len(periods) - run.posterior.sizes["time"] :]
        self.unit = period_name(periods)
        groups = self.constants["group"].to_series()
        self.sector_of = groups[~groups.str.casefold().isin([AGGREGATE, INSTRUMENT])]
        self.converged = entry.converged

    def variables(self) -> dict[str, list[str]]:
        """The sectors' series by variable, for the three commonest variables that recur."""
        variables = self.sector_of.index.map(variable_of)
        counts = variables.value_counts(sort=False)
        common = counts[counts > 1].nlargest(3).index
        found = {name: list(self.sector_of.index[variables == name]) for name in common}
        return found or ({"all series": list(self.sector_of.index)} if len(variables) else {})


def hierarchies(subject: Subject) -> list[Entry]:
    return [entry for entry in subject.of_kind("hivar") if entry.has("shocks")]


def panels(
    titles: Sequence[str],
    columns: int,
    height: float,
    legend: Sequence[str],
    converged: bool,
    labels: tuple[str, str] = ("", ""),
) -> tuple[charts.Sheet, list[Axes]]:
    """Titled panels in rows. `labels` go under the last row and beside the first column."""
    titles = titles[:MOST_PANELS]
    columns = min(columns, len(titles))
    sheet = charts.Sheet(
        (math.ceil(len(titles) / columns), columns),
        height,
        legend,
        converged=converged,
        margins=(0.45 + 0.17 * bool(labels[1]), 0.22, 0.25 + 0.15 * bool(labels[0])),
    )
    grid = []
    for place, title in enumerate(titles):
        axes = sheet.figure.add_subplot(sheet.grid[divmod(place, columns)])
        axes.set_title(textwrap.shorten(charts.label(title), 104 // columns, placeholder="…"))
        axes.set_xlabel(labels[0] * (place + columns >= len(titles)))
        axes.set_ylabel(labels[1] * (place % columns == 0))
        axes.axhline(0, color="0.3", lw=0.5)
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=3))
        grid.append(axes)
    return sheet, grid
