"""The effects of uncertainty in a VAR whose volatility factors enter its mean."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from macrovol.analysis.charts import ACCENT
from macrovol.analysis.inputs import inputs_of
from macrovol.analysis.report.blocks import Block, Chart, Section, Table, figure_text
from macrovol.analysis.report.multiples import MOST_PANELS, decomposition_figure, response_panels
from macrovol.analysis.report.outside import shock_correlations
from macrovol.analysis.report.subject import Entry, Subject, period_name, table_horizon
from macrovol.models.bvar.settings import uncertainty_name
from macrovol.models.units import Units

MOST_DECOMPOSED = 8


def _cumulated(subject: Subject, entry: Entry) -> pd.Series:
    """How often a run's level responses cumulate each series. A year's growth counts a half."""
    run, model = subject.run(entry), entry.model.get("of", entry.model)
    data = run.group("constant_data").assign(y=run.group("observed_data")["y"]).load()
    units = Units(data, model["growth_rates"])
    return pd.Series(units.differences + units.yearly / 2, data["series"].values)


def _two_steps(subject: Subject, effects: Entry, shocks: list[str]) -> dict[str, Entry]:
    """By shock, a second-stage VAR on the same data and periods, whose levels are cumulated alike.

    Whatever another model calls its first component, that stands for the first of these shocks.
    """
    own = inputs_of(subject.run(effects)).iloc[effects.model["of"]["lags"] :]
    cumulated = _cumulated(subject, effects)
    found: dict[str, Entry] = {}
    for entry in (e for e in subject.having("level_responses") if e.stage == "var"):
        names = {uncertainty_name(entry.model["components"][0]): shocks[0]}
        names |= {uncertainty_name(shock): shock for shock in shocks}
        if (shock := names.get(entry.model["shocks"][0])) and shock not in found:
            other, alike = inputs_of(subject.run(entry)), _cumulated(subject, entry)
            same = own.index.equals(other.index) and cumulated.equals(alike.reindex(own.columns))
            if same and np.allclose(own, other[own.columns]):
                found[shock] = entry
    return found


def _responses(summary: xr.Dataset, two_step: xr.Dataset | None, converged: bool) -> Figure:
    also = ["Two steps: median and 68% band"] if two_step else []
    sheet, placed, handles = response_panels(summary, converged, also)
    for name, axes in placed.items() if two_step else ():
        assert two_step
        other = two_step.sel(series=name, horizon=slice(int(summary["horizon"][-1])))
        for key, style in (("q50", "-"), ("q16", ":"), ("q84", ":")):
            axes.plot(other["horizon"].values, other[key].values, style, color=ACCENT, lw=0.9)
    return sheet.finish([*handles, *(Line2D([], [], color=ACCENT, lw=0.9) for _ in also)])


def _finding(at: xr.Dataset, shock: str, unit: str) -> str:
    median = at["q50"].to_series()
    extremes = " to ".join(
        f"{figure_text(median[name])} ({name})" for name in (median.idxmin(), median.idxmax())
    )
    return (
        f"{int(at['horizon'])} {unit}s after a shock to {shock} uncertainty, the 68% band of the "
        f"level is below zero for {int((at['q84'] < 0).sum())} of {len(median)} series, and above "
        f"it for {int((at['q16'] > 0).sum())}. The medians run from {extremes}."
    )


def _stability(subject: Subject, effects: Entry) -> str:
    run = subject.run(effects)
    unstable = float((run.select("largest_root") >= 1).mean())
    return (
        f"The linear dynamics have a root of 1 or more in {unstable:.1%} of the draws. A path "
        "simulated onwards from the end of the sample can also explode through its variance: "
        f"{float(run.select('explodes').mean()):.1%} of them did. No draw is rejected, so "
        "responses are summarised by quantiles."
    )


def _decomposition(subject: Subject, effects: Entry) -> list[Block]:
    parts = subject.run(effects).select("decomposition_mean").drop_sel(part="initial").load()
    spread = parts.std("time").to_pandas().rename_axis(index="Series", columns=None)
    caption = (
        "Historical decomposition: posterior means, less the part due to initial values. “var” is "
        "the VAR's own shocks at the variances that no shock to uncertainty would have given."
    )
    if share := float(subject.run(effects).select("decomposition_explodes").mean()):
        caption += f" It leaves out the {share:.1%} of draws whose parts explode."
    if parts.sizes["series"] > MOST_DECOMPOSED:
        caption += f" These are the first {MOST_DECOMPOSED} series."
    figure = decomposition_figure(parts.isel(series=slice(MOST_DECOMPOSED)), effects.converged)
    about = "The standard deviation over time of each part's posterior mean."
    return [
        Chart("decomposition", caption, figure),
        Table("decomposition-sizes", about, spread.reset_index(), folded=True),
    ]


def _known_shocks(subject: Subject, effects: Entry) -> list[Block]:
    shocks = subject.summary(effects, "uncertainty_shocks")
    if (known := shock_correlations(subject, shocks)).empty:
        return []
    caption = (
        "Correlations of the posterior median shocks to uncertainty with known shocks. A p-value "
        "is for the slope on the known shock, with a prewhitened quadratic-spectral variance."
    )
    formats = {f"p ({name})": ".3f" for name in shocks["component"].values}
    return [Table("known-shocks", caption, known, formats)]


def section(subject: Subject) -> Section | None:
    runs = subject.having("uncertainty_responses")
    if not runs:
        return None
    featured = subject.lead and subject.effects(subject.lead)
    effects = featured if featured and featured in runs else runs[0]
    summary, periods = subject.summary(effects, "level_responses"), subject.sample(effects)
    unit, horizon = period_name(periods), table_horizon(periods)
    others = _two_steps(subject, effects, list(summary["shock"].values))
    text = (
        f"These are from the run {effects.marked_label}. A shock is of one standard deviation, and "
        "independent of the VAR's own shocks. Responses are in each series' own units, and "
        "cumulated where the series is a difference, so in percent of the level for 100 times a "
        f"log growth. Horizons are in {unit}s."
    )
    if summary.sizes["series"] > MOST_PANELS:
        text += f" A chart has the first {MOST_PANELS} series."
    if labels := " and ".join(other.marked_label for other in others.values()):
        text += (
            f" The two-step responses, from {labels}, treat an estimate of uncertainty "
            "as data in a homoskedastic VAR. Their shock is of one standard deviation of that "
            "estimate's own residual, and their band leaves out its estimation error."
        )
    blocks: list[Block] = [text]
    findings, tables = [], {}
    for number, shock in enumerate(summary["shock"].values, 1):
        traced = summary.sel(shock=shock)
        if not traced["sd"].any():
            continue  # the factor is not in the mean
        other = others.get(shock)
        beside = subject.summary(other, "level_responses").isel(shock=0) if other else None
        figure = _responses(traced, beside, effects.converged)
        caption = f"Responses to a shock to {shock} uncertainty."
        blocks.append(Chart(f"uncertainty-responses-{number}", caption, figure))
        at = traced.sel(horizon=min(horizon, int(traced["horizon"][-1])))
        findings.append(_finding(at, shock, unit))
        tables[shock] = at[["q50", "q16", "q84"]].reset_coords(drop=True).to_pandas()
    if tables:
        frame = pd.concat(tables, names=["Shock", "Series"]).set_axis(
            ["Median", "16%", "84%"], axis=1
        )
        caption = f"Responses of the levels after {int(at['horizon'])} {unit}s."
        blocks.append(Table("uncertainty-responses", caption, frame.reset_index(), folded=True))
    blocks.append(_stability(subject, effects))
    blocks += _decomposition(subject, effects) + _known_shocks(subject, effects)
    return Section("Effects of uncertainty", blocks, findings)
