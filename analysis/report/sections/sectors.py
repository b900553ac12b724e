"""The sectors of a Hierarchical VAR: what they add to the prior, and how well it fits them."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from macrovol.analysis import charts
from macrovol.analysis.inputs import scale_of
from macrovol.analysis.lead_lag import extreme_sectors, high_less_low, lead_correlations
from macrovol.analysis.report.blocks import Block, Chart, Section, Table
from macrovol.analysis.report.hierarchy import Hierarchy, featured_hierarchy
from macrovol.analysis.report.multiples import multiples
from macrovol.analysis.report.subject import Entry, Subject
from macrovol.models.protocol import Array

REACH = 8  # of leads and lags
MOST_POINTS = 500  # on a chart of pairs
NORMAL_95 = 1.645
ACROSS_SECTORS = ("Median sector", "Middle 68% of sectors", "Middle 90%")


def _prior_and_posterior(model: Hierarchy) -> Figure:
    shock, variables = model.shocks[0], model.variables()
    run = model.subject.run(model.entry)
    prior = scale_of(run) * model.constants["impact_prior_mean"].sel(shock=shock)
    posterior = scale_of(run) * run.summary("impacts", shock=shock)["q50"].squeeze()
    legend, labels = ["A sector", "No change"], ("Prior median", "Posterior median")
    sheet, grid = multiples(variables, legend, model.converged, 3, labels)
    for axes, series in zip(grid.values(), variables.values(), strict=True):
        x, y = prior.sel(series=series).values, posterior.sel(series=series).values
        points = axes.scatter(x, y, s=7, color=charts.BAND, alpha=0.7, lw=0)
        line = axes.axline((0, 0), slope=1, color=charts.ACCENT, lw=0.8)
        axes.margins(0.04)
    return sheet.finish([points, line])


def across_sectors(values: xr.DataArray, dim: str) -> xr.Dataset:
    """Quantiles along `dim`, for bands that `ACROSS_SECTORS` names."""
    across = values.quantile([0.05, 0.16, 0.5, 0.84, 0.95], dim)
    return across.assign_coords(quantile=["q5", "q16", "q50", "q84", "q95"]).to_dataset("quantile")


def _responses(model: Hierarchy, effects: Entry) -> Figure:
    means = model.subject.run(effects).group("moments")["sector_responses_mean"].isel(shock=0)
    variables, labels = model.variables(), (f"{model.unit.capitalize()}s", "")
    sheet, grid = multiples(variables, ACROSS_SECTORS, model.converged, 3, labels)
    for axes, series in zip(grid.values(), variables.values(), strict=True):
        chosen = means.sel(sector_series=series).load()
        charts.horizon_axis(axes, 5)
        handles = charts.draw_bands(axes, across_sectors(chosen, "sector_series"))
    return sheet.finish(handles)


def _checks(model: Hierarchy, effects: Entry) -> dict[str, Array]:
    """By title, rows of the data's correlations and their predicted 5%, 50% and 95% points.

    A variable is compared with the aggregate that its series correlate with most.
    """
    actual = model.y.loc[model.shock_periods].corr()
    predicted = model.subject.summary(effects, "predicted_correlations")
    moments = model.subject.run(effects).group("moments")
    mean, sd = (moments[f"predicted_pair_correlations_{x}"].to_pandas() for x in ("mean", "sd"))
    checks = {}
    for variable, series in model.variables().items():
        aggregate = actual.loc[series, model.aggregates].mean().abs().idxmax()
        band = predicted[["q5", "q50", "q95"]].sel(sector_series=series, aggregate=aggregate)
        rows = [actual.loc[series, aggregate], *band.to_dataarray().values]
        checks[f"{variable}, with {aggregate}"] = np.array(rows)
        if len(paired := mean.index.intersection(series)) > 1:
            above = np.triu_indices(len(paired), 1)
            data, center, spread = (x.loc[paired, paired].values[above] for x in (actual, mean, sd))
            low, high = (np.clip(center + z * spread, -1, 1) for z in (-NORMAL_95, NORMAL_95))
            checks[f"{variable}, between sectors"] = np.array([data, low, center, high])
    return checks


def _predictive(model: Hierarchy, effects: Entry) -> tuple[list[Block], str]:
    checks = _checks(model, effects)
    legend, labels = ["Data", "Model", "90% band"], ("Rank in the data", "Correlation")
    sheet, grid = multiples(checks, legend, model.converged, 2, labels)
    for axes, values in zip(grid.values(), checks.values(), strict=True):
        ranks = np.unique(np.linspace(0, values.shape[1] - 1, MOST_POINTS).astype(int))
        data, low, center, high = values[:, np.argsort(-values[0])[ranks]]
        band = axes.fill_between(ranks + 1, low, high, color=charts.BAND, alpha=0.25, lw=0)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, prune="upper"))
        fitted = axes.plot(ranks + 1, center, color=charts.BAND, lw=0.5)
        observed = axes.plot(ranks + 1, data, color="black")
    inside = [((low <= x) & (x <= high)).mean() for x, low, _, high in checks.values()]
    counts = [values.shape[1] for values in checks.values()]
    frame = pd.DataFrame({"Correlations": list(checks), "Number": counts, "In the band": inside})
    caption = (
        "Correlations in the data, and in samples simulated from the posterior. Bands between "
        "sectors are the mean ± 1.645 standard deviations."
    )
    blocks: list[Block] = [
        Chart("predictive-check", caption, sheet.finish([*observed, *fitted, band])),
        Table(
            "predictive-coverage",
            "The share of the data's correlations inside their 90% predictive band.",
            frame,
            {"Number": ",.0f", "In the band": ".0%"},
        ),
    ]
    share = np.average(inside, weights=counts)
    return blocks, f"{share:.0%} of the sectors' correlations lie in their 90% predictive band."


def _leads(model: Hierarchy) -> list[Block]:
    shock = model.entry.model["named"][model.shocks[0]]
    if (index := model.index) is None:
        return []
    reference = model.aggregates[0]
    own = [
        name for name in model.aggregates if name.casefold() == str(shock["aggregate"]).casefold()
    ]
    series = model.y[list(dict.fromkeys([reference, *own]))].copy()
    for variable, names in model.variables().items():
        by_sector = model.y[names].T.groupby(model.sector_of).mean().T
        series[f"{variable}: high less low"] = high_less_low(by_sector, index)
    reach = min(REACH, len(series) // 4)
    table = lead_correlations(series.dropna(axis=1), series[reference], reach)
    labels = (f"Lead over {charts.label(reference)}, in {model.unit}s", "Correlation")
    sheet, grid = multiples([""], list(table), True, labels=labels)
    axes = grid[""]
    charts.reference_line(axes)
    axes.set_prop_cycle(color=["0.5", charts.INK, charts.ACCENT, *charts.PALETTE[1:]])
    axes.axvline(0, color="0.3", lw=0.5)
    axes.xaxis.set_major_locator(MaxNLocator(9, integer=True))
    caption = (
        f"Correlations with {reference} at leads and lags. High less low is the gap between the "
        f"means of the {len(extreme_sectors(index)[0])} sectors at each end of the index "
        f'"{shock["index"]}". It uses the data alone.'
    )
    frame = table.reset_index()
    return [
        Chart("leads", caption, sheet.finish(axes.plot(table.index, table.values))),
        Table("lead-correlations", "The same correlations.", frame, {"lead": ".0f"}, folded=True),
    ]


def section(subject: Subject) -> Section | None:
    if not ((model := featured_hierarchy(subject)) and model.variables()):
        return None
    blocks, findings = _leads(model), []
    if "impact_prior_mean" in model.constants:
        caption = f"The {model.shocks[0]} shock's impact on each sector, before and after the data."
        blocks.append(Chart("sector-impacts", caption, _prior_and_posterior(model)))
    if model.effects:
        caption = f"The sectors' posterior mean responses to the {model.shocks[0]} shock."
        blocks.append(Chart("sector-responses", caption, _responses(model, model.effects)))
        checks, finding = _predictive(model, model.effects)
        blocks += checks
        findings.append(finding)
    return Section("Sectors", blocks, findings) if blocks else None
