"""Impulse responses of every VAR: to a model's own shocks, and to Cholesky shocks."""

import pandas as pd
import xarray as xr

from macrovol.analysis import charts
from macrovol.analysis.report import paging, response_charts
from macrovol.analysis.report.blocks import Block, Chart, Section, Table, figure_text
from macrovol.analysis.report.families import PER_DRAW, Family, by_system, families_of
from macrovol.analysis.report.multiples import MOST_PANELS
from macrovol.analysis.report.quantities import Peak, standing, unit_of
from macrovol.analysis.report.subject import Subject, period_name, table_horizon
from macrovol.analysis.report.two_steps import two_steps
from macrovol.analysis.report.vars import Var

MOST_ROWS, MOST_COLUMNS, MOST_FINDINGS = 12, 6, 4
LEADING_PAGES, OTHER_PAGES = 6, 2  # of a grid, unless the study chooses what to show


def _variable(family: Family) -> str:
    is_held = all(var.holder("level_responses") for var in family.members)
    return family.first.usual_responses if is_held else "responses"


def _remarks(family: Family) -> str:
    """What a caption must add."""
    text = " Differenced series are cumulated to levels." * (_variable(family) != "responses")
    for var in family.members:
        if date := var.settings.get("shock_date"):
            text += f" In {var.label}, the series' shocks have their sizes of {date}."
    return text


def _stability(var: Var) -> list[Block]:
    subject, effects = var.subject, var.effects
    roots = "aggregate_root" if effects and effects.has("aggregate_root") else "largest_root"
    if not (holder := var.holder(roots)):
        return []
    unstable = float((subject.run(holder).select(roots) >= 1).mean())
    text = (
        f"In the run {var.label}, the VAR has a root of 1 or more in {unstable:.1%} of the draws."
    )
    if effects and effects.has("explodes"):
        text += (
            " A path simulated onwards from the end of the sample can also explode through its "
            f"variance: {float(subject.run(effects).select('explodes').mean()):.1%} of them did."
        )
    if effects and effects.has("explosive_sectors"):
        share = float(subject.run(effects).probability("explosive_sectors", above=0))
        text += f" At least one sector is explosive in {share:.0%}."
    return [f"{text} No draw is rejected, so responses are summarised by quantiles."]


def _level_finding(var: Var, at: xr.Dataset, shock: str, variable: str) -> str:
    """The extremes are among the series in percent, if several are."""
    units = {str(name): unit_of(var, str(name), variable) for name in at["series"].values}
    medians = at["q50"].to_series()
    percents = pd.Series({k: x.factor * medians[k] for k, x in units.items() if x.name == "%"})
    if len(percents) > 1:
        ranked, sign = percents, "%"
        among = f" of the {len(percents)} in percent" * (len(percents) < len(units))
    else:
        ranked, sign, among = medians, "", ", in the series' own units,"
    ends = ranked.idxmin(), ranked.idxmax()
    extremes = " to ".join(f"{figure_text(ranked[name])}{sign} ({name})" for name in ends)
    return (
        f"{int(at['horizon'])} {period_name(var.periods)}s after a one-standard-deviation shock to "
        f"{shock} uncertainty, the 68% band of the "
        f"{'response' if variable == 'responses' else 'level'} is below zero for "
        f"{int((at['q84'] < 0).sum())} of {len(medians)} series, and above it for "
        f"{int((at['q16'] > 0).sum())}. The medians{among} run from {extremes}.{standing(var)}"
    )


def _own_shocks(family: Family) -> tuple[list[Block], list[str]]:
    """A chart for each, with a panel for each series."""
    var, variable, unit = family.first, _variable(family), period_name(family.periods)
    beside = two_steps(family.subject, var) if variable != "responses" and var.has_factors else {}
    blocks: list[Block] = []
    if labels := " and ".join(other.marked_label for other in beside.values()):
        blocks.append(
            f"The two-step responses, from {labels}, treat an estimate of uncertainty as data in a "
            "homoskedastic VAR. Their shock is of one standard deviation of that estimate's own "
            "residual, and their band leaves out its estimation error."
        )
    findings, tables, sheets = [], {}, paging.pages(family.variables, MOST_PANELS)
    for number, shock in enumerate(var.own_shocks, 1):
        by_run = family.lines(variable, shock) if shock in family.shocks else {}
        if not by_run or not (traced := next(iter(by_run.values())))["sd"].any():
            blocks += [f"Shocks to {shock} uncertainty move no series' mean."] * bool(by_run)
            continue
        lines = {var.label: traced}
        if shock in beside and (other := beside[shock].summary(variable)):
            lines["Two steps"] = other.isel(shock=0)
        stem = f"{'uncertainty' if var.has_factors else 'shock'}-responses-{number}"
        what = f"a shock to {shock} uncertainty" if var.has_factors else f"the {shock} shock"
        heading = charts.label(f"Responses to {what}", 70)
        text = f"Responses to {what}, by {unit}, in the run {var.label}.{_remarks(family)}"
        drawn = [(stem, text, lines, number > 1 and not var.has_factors)]
        if len(by_run) > 1:
            drawn.append(
                (f"{shock}-responses-by-run", f"{text} Lines are other runs.", by_run, True)
            )
        for stem, text, each, folded in drawn:
            for page, series in enumerate(sheets, 1):
                converged = family.converged if folded else var.converged
                figure = response_charts.panels(each, series, converged, 5, unit, heading)
                blocks.append(
                    Chart(
                        *paging.numbered(stem, text, page, len(sheets)), figure, folded or page > 1
                    )
                )
        if var.has_factors:
            horizon = min(table_horizon(family.periods), int(traced["horizon"][-1]))
            at = traced.sel(horizon=horizon, series=family.variables)
            findings.append(_level_finding(var, at, shock, variable))
            tables[shock] = at[["q50", "q16", "q84"]].reset_coords(drop=True).to_pandas()
    if tables:
        frame = pd.concat(tables, names=["Shock", "Series"])
        frame = frame.set_axis(["Median", "16%", "84%"], axis=1).reset_index()
        caption = f"Responses after {horizon} {unit}s.{_remarks(family)}"
        name = "uncertainty-responses"
        blocks.append(Table(name, caption, frame, folded=True))
    return blocks, findings


def _cholesky_shocks(family: Family, stem: str, is_leading: bool) -> list[Block]:
    """Grids of series and shocks, page by page."""
    subject, own, variable = family.subject, family.first.own_shocks, _variable(family)
    shocks = [name for name in family.shocks if name not in own]
    most = paging.most_pages(subject, LEADING_PAGES if is_leading and not own else OTHER_PAGES)
    down = paging.pages(family.variables, MOST_ROWS)[:most]
    across = paging.pages(shocks, MOST_COLUMNS)[: most // len(down)]
    caption = f"Impulse responses: {family.title}.{_remarks(family)}"
    blocks: list[Block] = []
    for columns in across:
        lines = {shock: family.lines(variable, shock) for shock in columns}
        for each in lines.values():
            if PER_DRAW in each and len(each) > 1:
                each["A VAR for each draw"] = each.pop(PER_DRAW)
        for series in down:
            rows = [*series, *[None] * family.is_second_stage]
            figure = response_charts.grid(
                lines, rows, period_name(family.periods), family.converged
            )
            name, text = paging.numbered(stem, caption, len(blocks) + 1, len(across) * len(down))
            blocks.append(Chart(name, text, figure, folded=bool(own) or not is_leading))
    missing = {"shocks": paging.beyond(shocks, across)}
    missing["series"] = paging.beyond(family.variables, down) if shocks else []
    return [*blocks, *paging.left_out(f"The charts of the {family.system}", **missing)]


def _caveat(var: Var) -> str:
    """What a Cholesky shock's effects rest on."""
    if var.entry.stage != "var":
        return f" This rests on the order of the series.{standing(var)}"
    model, first = var.entry.model, var.subject.entry(var.entry.attrs["parent"]["id"])
    if len(model["components"]) > 1 and first.has("total_log_uncertainty"):
        text = (
            " The shock is to the group's own part, whose split from the common one rests on the "
            "prior and not on the data."
        )
    else:
        text = f" This rests on ordering uncertainty {model.get('order', 'last')}"
        text += ", and treats its estimate as known." if model["uncertainty"] != PER_DRAW else "."
    return text + standing(var)


def _cholesky_findings(family: Family) -> list[str]:
    """Of the first series, and the last shocks: those are what a Cholesky order is there for."""
    series, unit = family.variables[0], period_name(family.periods)
    shocks = [name for name in family.shocks if name != series]
    findings = []
    for shock in (shocks if family.is_second_stage else shocks[::-1])[:MOST_FINDINGS]:
        peak = Peak(var := family.traced_by(shock), "responses", shock, series)
        shares = next(iter(family.lines("variance_shares", shock).values()))
        share = shares["q50"].sel(series=series)[-1]
        text = (
            f"{peak.sentence(f'shock to {shock}', shock)}. The shock explains "
            f"{float(share):.1%} of that series' variance at {int(share['horizon'])} {unit}s."
        )
        for name, other in list(family.lines("responses", shock).items())[1:]:
            if peak.top["horizon"] < other.sizes["horizon"]:
                same = other.sel(series=series, horizon=peak.top["horizon"])
                where = "With a VAR for each draw" if name == PER_DRAW else f"In {name}"
                text += f" {where}, the band is {peak.band(same)}."
        findings.append(text + _caveat(var))
    return findings


def _introduction(families: list[Family], omitted: list[str]) -> str:
    text = (
        "Shocks are of one standard deviation; where that changes over time, its average in the "
        "sample unless a caption names a date. A shock to a series is identified by a Cholesky "
        "factor in the order of the series. Responses are in each series' own units, so in percent "
        "for 100 times a log"
    )
    is_scaled = any(family.first.is_standardized for family in families)
    text += ", unless a caption says otherwise." if is_scaled else "."
    second = [var for family in families if family.is_second_stage for var in family.members]
    if second:
        text += (
            " In a second-stage VAR uncertainty is ordered last unless a caption says otherwise, "
            "and a group's own part comes after the common one."
        )
    if any(var.entry.model["uncertainty"] == PER_DRAW for var in second):
        text += (
            " A VAR on the posterior median treats uncertainty as known. A VAR for each draw "
            "carries the first stage's estimation error into the results."
        )
    if omitted:
        text += f" A query gets the VARs that this report does not chart: {', '.join(omitted)}."
    return text


def section(subject: Subject) -> Section | None:
    families, omitted = families_of(subject)
    if not families:
        return None
    blocks: list[Block] = [_introduction(families, omitted)]
    findings: list[str] = []
    for number, samples in enumerate(by_system(families), 1):
        for at, family in enumerate(samples, 1):
            if not (family.variables and family.shocks):
                blocks.append(f"[report] names no series or no shock of the {family.system}.")
                continue
            if family.first.own_shocks:
                own, found = _own_shocks(family)
                blocks, findings = blocks + own, findings + found
            elif family is next(each for each in families if not each.first.own_shocks):
                findings += _cholesky_findings(family) * (family.is_second_stage or number == 1)
            blocks += _cholesky_shocks(family, f"responses-{number}-{at}", number == 1)
            blocks += [] if family.is_second_stage else _stability(family.first)
    return Section("Responses", blocks, findings)
