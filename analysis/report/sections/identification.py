"""Identified shocks: each scheme in words, its responses beside others', and their evidence."""

import pandas as pd
import xarray as xr

from macrovol.analysis import charts
from macrovol.analysis.report import paging, response_charts
from macrovol.analysis.report.blocks import Block, Chart, Section, Table
from macrovol.analysis.report.families import Family
from macrovol.analysis.report.multiples import MOST_PANELS
from macrovol.analysis.report.quantities import Peak, standing
from macrovol.analysis.report.schemes import Comparison, IdentifiedVar, comparisons_of
from macrovol.analysis.report.sections.decompositions import decomposition_charts
from macrovol.analysis.report.subject import Subject, period_name, span
from macrovol.models.structural.identification.wording import sentences

MOST_SCHEMES, MOST_FINDINGS = 12, 4
INTRODUCTION = (
    "These shocks are identified by restrictions, and by no order of the series. Each is of one "
    "standard deviation, and responses are in the series' own units. The draws are resampled by "
    "their weights, and the effective draws say how many independent weights they are worth."
)
STRENGTH = {"instrument_f": "F", "instrument_robust_f": "White's F", "instrument_r2": "R², %"}


def _variable(var: IdentifiedVar) -> tuple[str, str]:
    """What to chart, and what a caption must add."""
    variable = var.usual_responses
    return variable, " Differenced series are cumulated to levels." * (variable != "responses")


def _series(var: IdentifiedVar) -> list[str]:
    return paging.chosen(var.subject, "series", var.labels["series"])


def _heading(shock: str) -> str:
    return charts.label(f"The {shock} shock", 70)


def _overview(schemes: list[IdentifiedVar]) -> Table:
    rows = []
    for var in schemes:
        attrs = var.structural.attrs
        rows.append(
            {"Run": var.label, "Verdict": var.structural.verdict}
            | {"Draws": attrs["chains"] * attrs["draws"]}
            | {"Effective draws": attrs["scores"]["effective_draws"]}
            | {"Passing, %": 100 * attrs["scores"]["share_passing"]}
        )
    caption = (
        "The schemes. The last column is the share of all rotations that meet a scheme; or, where "
        "it leaves only one rotation, the share of draws."
    )
    formats = {"Draws": ",.0f", "Effective draws": ",.0f", "Passing, %": ".3g"}
    return Table("schemes", caption, pd.DataFrame(rows), formats)


def _overlays(comparison: Comparison, shock: str, stem: str, folded: bool) -> list[Block]:
    """The first scheme's bands, with as many other lines on each chart as have a colour."""
    var = next(each for each in comparison.identified if shock in each.shocks)
    variable, remark = _variable(var)
    (name, main), *others = comparison.lines(variable, shock).items()
    caption = (
        f"Responses to the {shock} shock, by {period_name(var.periods)}, in the run {name}, "
        f"{span(var.periods)}.{remark}" + " Lines are other schemes." * bool(others)
    )
    beside = paging.pages([key for key, _ in others], len(response_charts.COLOURS)) or [[]]
    sheets = [(x, y) for x in beside for y in paging.pages(_series(var), MOST_PANELS)]
    blocks: list[Block] = []
    for page, (names, series) in enumerate(sheets, 1):
        lines = {name: main} | {key: line for key, line in others if key in names}
        figure = response_charts.panels(
            lines, series, var.converged, 3, period_name(var.periods), _heading(shock)
        )
        blocks.append(
            Chart(*paging.numbered(stem, caption, page, len(sheets)), figure, folded or page > 1)
        )
    return blocks


def _shares(comparison: Comparison, shocks: list[str], stem: str) -> Table:
    first, rows = comparison.identified[0], []
    lines = {shock: comparison.lines("variance_shares", shock) for shock in shocks}
    horizon = min(int(x["horizon"][-1]) for each in lines.values() for x in each.values())
    for shock, by_run in lines.items():
        for name, shares in by_run.items():
            at = 100 * shares[["q50", "q16", "q84"]].sel(horizon=horizon, series=_series(first))
            rows.append(at.to_dataframe().reset_index().assign(shock=shock, run=name))
    data = pd.concat(rows)[["run", "shock", "series", "horizon", "q50", "q16", "q84"]]
    texts = [f"{x.q50:.1f} ({x.q16:.1f}, {x.q84:.1f})" for x in data.itertuples()]
    table = data.assign(text=texts).pivot_table(
        "text", ["shock", "series"], "run", aggfunc="first", sort=False
    )
    frame = table.rename_axis(index=["Shock", "Series"], columns=None).reset_index()
    caption = (
        f"Percent of the forecast error variance at {horizon} {period_name(first.periods)}s that "
        "each shock explains: median and 68% band."
    )
    return Table(stem, caption, frame, dict.fromkeys(table.columns, ""), data=data)


def _sets(var: IdentifiedVar, stem: str, folded: bool) -> list[Block]:
    variable, remark = _variable(var)
    bounds = var.found.get(variable.replace("responses", "identified_set"))
    if bounds is None or not (summary := var.summary(variable)):
        return []
    if bounds.isnull().all():
        return [
            f"At the posterior mean of {var.label}, no rotation was found that meets the scheme, "
            "so there is no identified set to chart. The scheme holds only in draws away from that "
            "mean, which is a sign that the data are at odds with it."
        ]
    blocks: list[Block] = []
    for number, shock in enumerate(var.shocks, 1):
        sheets = paging.pages(_series(var), MOST_PANELS) * (shock in bounds["shock"].values)
        caption = (
            f"The identified set of the responses to the {shock} shock, in the run {var.label}."
            f"{remark} With the coefficients and covariance at their posterior mean, the dashed "
            "lines are the least and the most that the scheme allows at each horizon. Where the "
            "bands are narrower, that is the work of the prior on rotations, and not of the data."
        )
        for page, series in enumerate(sheets, 1):
            figure = response_charts.within_set(
                summary.sel(shock=shock),
                bounds.sel(shock=shock),
                series,
                var.converged,
                period_name(var.periods),
                _heading(shock),
            )
            name, text = paging.numbered(f"{stem}-{number}", caption, page, len(sheets))
            blocks.append(Chart(name, text, figure, folded or page > 1))
    return blocks


def _evidence(var: IdentifiedVar, suffix: str, folded: bool) -> list[Block]:
    blocks: list[Block] = []
    if "pass_rate" in var.found:
        rates = var.found["pass_rate"]
        frame = pd.DataFrame({"Restriction": rates["restriction"], "Passing, %": 100 * rates})
        caption = (
            f"The share of candidates that meet each restriction in the run {var.label}, of those "
            "that meet the restrictions on the shocks above it. One sign alone passes 50%."
        )
        blocks.append(Table(f"pass-rates-{suffix}", caption, frame, {"Passing, %": ".3g"}, folded))
    if "instrument_f" in var.found:
        frame = var.found[list(STRENGTH)].to_pandas().rename(columns=STRENGTH) * [1, 1, 100]
        caption = (
            f"The instrument's strength in the run {var.label}: each series' residual, at the "
            "posterior mean, regressed on it. Below an F of 10 it is weak."
        )
        frame = frame.rename_axis(index="Series").reset_index()
        blocks.append(Table(f"instrument-{suffix}", caption, frame, folded=folded))
    blocks += _sets(var, f"identified-set-{suffix}", folded)
    family = Family(var.subject, [var])
    if var.holder("decomposition_explodes") and family.variables:
        stem = f"identified-decomposition-{suffix}"
        blocks += decomposition_charts(family, var, var.structural, stem, not folded)
    return blocks


def _finding(var: IdentifiedVar, shock: str, is_alone: bool) -> str:
    stated, series = var.scheme.shocks.get(shock), var.free_series(shock)[0]
    known_by = next(iter(stated.rises or stated.falls), None) if stated else shock
    peak = Peak(var, var.usual_responses, shock, series)
    scheme = "by the restrictions" if is_alone else f"in {var.label}"
    text = f"{peak.sentence(f'{shock} shock', known_by)}, as identified {scheme}."
    bounds = var.found.get(peak.variable.replace("responses", "identified_set"))
    if bounds is not None and shock in bounds["shock"].values:
        ends = bounds.sel(shock=shock, series=series, horizon=peak.top["horizon"])
        if ends.notnull().all():
            allowed = peak.band(xr.Dataset({"q16": ends.min(), "q84": ends.max()}))
            text += (
                f" At the posterior mean the scheme allows {allowed}, and within that range the "
                "result rests on the prior."
            )
    return text + standing(var)


def section(subject: Subject) -> Section | None:
    if not (comparisons := comparisons_of(subject)):
        return None
    every = [var for comparison in comparisons for var in comparison.identified]
    blocks: list[Block] = [INTRODUCTION, _overview(every)]
    shown = every[:MOST_SCHEMES]
    for number, whole in enumerate(comparisons, 1):
        schemes = [var for var in whole.identified if var in shown]
        comparison = Comparison(schemes, whole.cholesky[:MOST_SCHEMES])
        for var in schemes:
            words = [*sentences(var.scheme), *var.structural.attrs["notes"]]
            blocks.append(f"The scheme of the run {var.label}. {' '.join(words)}")
        shocks = list(dict.fromkeys(name for var in schemes for name in var.shocks))
        if shocks and _series(schemes[0]):
            for at, shock in enumerate(shocks, 1):
                blocks += _overlays(comparison, shock, f"identified-{number}-{at}", number > 1)
            blocks.append(_shares(comparison, shocks, f"identified-shares-{number}"))
        for at, var in enumerate(schemes, 1):
            blocks += _evidence(var, f"{number}-{at}", folded=var is not every[0])
    if omitted := [var.label for var in every[MOST_SCHEMES:]]:
        blocks.append(f"A query gets the schemes that are not charted: {', '.join(omitted)}.")
    shocks = every[0].shocks[:MOST_FINDINGS] if _series(every[0]) else []
    findings = [_finding(every[0], shock, len(every) == 1) for shock in shocks]
    return Section("Identified shocks", blocks, findings)
