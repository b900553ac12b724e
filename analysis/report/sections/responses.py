"""Impulse responses and variance decompositions, of second-stage VARs and of VARs alone."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from macrovol.analysis import charts
from macrovol.analysis.report.blocks import Block, Chart, Section, Table, figure_text
from macrovol.analysis.report.families import PER_DRAW, Family, group_vars, load_family
from macrovol.analysis.report.subject import Subject, period_name, span

MOST_FAMILIES, MOST_ROWS, MOST_COLUMNS, MOST_FINDINGS = 8, 12, 6, 4
DASHED: dict[str, Any] = {"color": charts.ACCENT, "ls": "--", "lw": 0.8}


def _wrapped(name: str, width: int) -> str:
    return textwrap.fill(charts.label(name), width, max_lines=3, placeholder="…")


def _grid(family: Family) -> Figure:
    """Variables down and shocks across, with one scale for each variable."""
    shocks = list(family.shocks)[:MOST_COLUMNS]
    rows: list[str | None] = list(family.variables[:MOST_ROWS])
    if shocks[0] not in family.variables:
        rows.append(None)
    width = 98 // len(shocks) - 3
    titles = [_wrapped(f"Shock to {shock}", width) for shock in shocks]
    both = any(len(methods) > 1 for methods in family.shocks.values())
    sheet = charts.Sheet(
        (len(rows), len(shocks)),
        max(0.64, 2 / len(rows)),
        [*charts.BANDS, *["68% band, a VAR for each draw"] * both],
        converged=family.converged,
        margins=(0.85, 0.22 + 0.14 * max(title.count("\n") for title in titles), 0.38),
        gaps=(0.18, 0.14),
    )
    grid = np.asarray(sheet.grid.subplots(sharex=True, sharey="row", squeeze=False))
    for column, shock in enumerate(shocks):
        main, *others = family.shocks[shock].values()
        horizon = main.responses["horizon"].values
        for axes, variable in zip(grid[:, column], rows, strict=True):
            charts.horizon_axis(axes, 6)
            bands = charts.draw_bands(axes, main.responses.sel(series=variable or shock))
            for other in others:
                band = other.responses.sel(series=variable or shock)
                axes.plot(horizon, band["q16"].values, horizon, band["q84"].values, **DASHED)
        grid[0, column].set_title(titles[column])
        grid[-1, column].set_xlabel(f"{period_name(family.periods).capitalize()}s")
    for axes, variable in zip(grid[:, 0], rows, strict=True):
        axes.set_ylabel(_wrapped(variable or "shocked uncertainty", 12), fontsize=7.5)
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3))
    sheet.figure.align_ylabels(grid[:, 0])
    return sheet.finish([*bands, *[Line2D([], [], **DASHED)] * both])


def _shares(families: list[Family]) -> pd.DataFrame:
    """A row for each variable, shock, sample and method, in percent at the last horizon."""
    rows = []
    for family in families:
        for shock, methods in family.shocks.items():
            for method, traced in methods.items():
                last = (100 * traced.shares.isel(horizon=-1)).to_pandas()
                horizon = int(traced.shares["horizon"][-1])
                rows += [
                    {"variable": variable, "shock": shock, "sample": span(family.periods)}
                    | {"method": method, "converged": family.converged, "horizon": horizon}
                    | last.loc[variable, ["q50", "q16", "q84"]].to_dict()
                    for variable in family.variables
                ]
    return pd.DataFrame(rows)


def _decomposition(families: list[Family], number: int) -> Table:
    """One system, with its samples side by side."""
    data, first = _shares(families), families[0]
    cells: dict[str, dict[tuple[str, str], str]] = {}
    for row in data.itertuples():
        heading = row.sample + ", each draw" * (row.method == PER_DRAW)
        heading += " (not converged)" * (not row.converged)
        text = f"{row.q50:.1f} ({row.q16:.1f}, {row.q84:.1f})"
        cells.setdefault(heading, {})[row.variable, row.shock] = text
    order = pd.MultiIndex.from_product(
        [data["variable"].unique(), data["shock"].unique()], names=["Variable", "Shock"]
    )
    caption = (
        f"Percent of the forecast error variance at {data['horizon'].iloc[0]} "
        f"{period_name(first.periods)}s that each shock explains: median and 68% band, "
        f"{first.system}."
    )
    frame = pd.DataFrame(cells).reindex(order).reset_index()
    frame["Variable"] = frame["Variable"].mask(frame["Variable"].duplicated())
    formats = dict.fromkeys(cells, "")
    return Table(f"variance-shares-{number}", caption, frame, formats, number > 1, data)


def _findings(family: Family) -> list[str]:
    variable, unit = family.variables[0], period_name(family.periods)
    findings = []
    for shock in [name for name in family.shocks if name != variable][:MOST_FINDINGS]:
        traced, *others = family.shocks[shock].values()
        path = traced.responses.sel(series=variable)
        top = path.isel(horizon=int(abs(path["q50"]).values.argmax()))
        digits = ".2f" if float(top["q84"] - top["q16"]) >= 0.05 else ".2g"
        median, low, high = (figure_text(float(top[key]), digits) for key in ("q50", "q16", "q84"))
        share = traced.shares["q50"].sel(series=variable)[-1]
        findings.append(
            f"A shock to {shock} moves {variable} most in {unit} {int(top['horizon'])}, by "
            f"{median}{' of its s.d.' * family.standardized} (68% band {low} to {high}), and "
            f"explains {float(share):.1%} of its variance at {int(share['horizon'])} {unit}s."
        )
        for other in others:
            same = other.responses.sel(series=variable, horizon=top["horizon"])
            low, high = (figure_text(float(same[key]), digits) for key in ("q16", "q84"))
            findings[-1] += f" With a VAR for each draw, the band is {low} to {high}."
    return findings


def section(subject: Subject) -> Section | None:
    if not (groups := group_vars(subject)):
        return None
    families = [load_family(subject, members) for members in groups[:MOST_FAMILIES]]
    text = (
        "Shocks are of one standard deviation, identified by a Cholesky factor in the order of the "
        "rows. Responses are in each variable's own units, so in percent for 100 times a log"
    )
    text += ", unless a caption says otherwise." if any(f.standardized for f in families) else "."
    if any(entry.stage == "var" for entry in subject.having("responses")):
        text += (
            " Uncertainty is ordered last unless a caption says otherwise, and a group's own part "
            "comes after the common one."
        )
    if any(PER_DRAW in methods for family in families for methods in family.shocks.values()):
        text += (
            " A VAR on the posterior median treats uncertainty as known. A VAR for each draw "
            "carries the first stage's estimation error into the results."
        )
    if len(groups) > len(families):
        text += f" These are the first {len(families)} of {len(groups)} sets of VARs."
    if any(len(f.variables) > MOST_ROWS or len(f.shocks) > MOST_COLUMNS for f in families):
        text += f" A chart has the first {MOST_ROWS} variables and {MOST_COLUMNS} shocks."

    systems: dict[tuple[object, ...], list[Family]] = {}
    for family, members in zip(families, groups, strict=False):
        key: tuple[object, ...] = (family.system, members[0].model["horizon"], *family.variables)
        # A table has one column for a sample, so the same VAR on other data starts a new one.
        while any(other.title == family.title for other in systems.get(key, ())):
            key += (None,)
        systems.setdefault(key, []).append(family)
    blocks: list[Block] = [text]
    for number, samples in enumerate(systems.values(), 1):
        for at, family in enumerate(samples, 1):
            caption = f"Impulse responses: {family.title}."
            blocks.append(Chart(f"responses-{number}-{at}", caption, _grid(family), number > 1))
        blocks.append(_decomposition(samples, number))
    return Section("Responses and variance shares", blocks, _findings(families[0]))
