"""Forecasts, scenarios and nowcasts."""

from typing import Any

import pandas as pd

from macrovol.analysis.report import paging
from macrovol.analysis.report.blocks import Block, Chart, Section, Table, band_text
from macrovol.analysis.report.fans import Fan, fans
from macrovol.analysis.report.outlooks import Outlook, featured_first, few_periods
from macrovol.analysis.report.response_charts import COLOURS
from macrovol.analysis.report.subject import Entry, Subject, span
from macrovol.models.structural.forecasts.scenarios import UNCONDITIONAL
from macrovol.storage.lookup import FORECAST, NOWCAST

MOST_PANELS, MOST_PAGES, MOST_RUNS, MOST_FINDINGS = 12, 3, 10, 3
INTRODUCTION = (
    "The bands hold the uncertainty about the parameters and about the shocks to come. A series "
    "that the model takes in logs is shown as its growth on a year before."
)
SCENARIOS = (
    "The scenarios. Strain is how large the shocks must be, in all, to bring one about, in "
    "standard deviations. Plausibility is the chance that the model's own future strays as far."
)


def _charts(
    own: Outlook, others: dict[str, tuple[Outlook, str]], stem: str, caption: str, folded: bool
) -> list[Block]:
    """The unconditional bands, under these runs' scenarios."""
    beside = paging.pages(list(others), len(COLOURS)) or [[]]
    by_series = paging.pages(own.series, MOST_PANELS)[: paging.most_pages(own.subject, MOST_PAGES)]
    sheets, blocks = [(x, y) for x in beside for y in by_series], list[Block]()
    for page, (names, series) in enumerate(sheets, 1):
        panels = {}
        for name in series:
            lines = {"": own.summary(name, UNCONDITIONAL)}
            for key in names:
                if own.is_like(other := others[key][0], name):
                    lines[key] = other.summary(name, others[key][1], own.measure(name))
            panels[own.title(name)] = Fan(own.past(name), lines)
        figure = fans(panels, "Forecast", own.entry.converged)
        blocks.append(
            Chart(*paging.numbered(stem, caption, page, len(sheets)), figure, folded or page > 1)
        )
    return blocks + paging.left_out("The fan charts", series=paging.beyond(own.series, by_series))


def _table(own: Outlook, stem: str, folded: bool) -> Table:
    rows, frames, columns = [], [], few_periods(own.periods)
    for series in own.series:
        for scenario in (UNCONDITIONAL, *own.scenarios):
            summary, labels = own.summary(series, scenario), {"Series": own.title(series)}
            labels |= {"Scenario": scenario} if own.scenarios else {}
            rows.append(
                labels | {str(own.periods[at]): band_text(summary.isel(time=at)) for at in columns}
            )
            frame = summary.drop_vars(["mean", "sd"]).to_dataframe().reset_index()
            frames.append(frame.assign(time=own.periods.astype(str), measure=own.measure(series)))
    data = pd.concat(frames).dropna(subset="q50")
    data = data[["scenario", "series", "measure", "time", *(x for x in data if x.startswith("q"))]]
    formats = {str(own.periods[at]): "" for at in columns}
    caption = f"The forecasts of the run {own.label}: median and 68% band."
    return Table(stem, caption, pd.DataFrame(rows), formats, folded or len(rows) > 40, data)


def _scenarios(own: Outlook, stem: str, folded: bool) -> Table:
    rows = []
    for stated in own.entry.model["outlook"]["scenarios"]:
        found = own.found.sel(scenario=stated["name"])
        rows.append(
            {
                "Scenario": stated["name"],
                "Fixes": ", ".join(stated["paths"] | stated["listed"])
                + " (soft)" * bool(stated["sd"]),
                "Through": ", ".join(stated["shocks"]) or "any shock",
                "Values": float(found["conditions"]),
                "Effective draws": float(found["effective_draws"]),
                "Strain": float(found["strain"]),
                "Plausibility, %": 100 * float(found["plausibility"]),
            }
        )
    formats = {"Values": ".0f", "Effective draws": ",.0f", "Plausibility, %": ".3g"}
    return Table(stem, SCENARIOS, pd.DataFrame(rows), formats, folded)


def _nowcasts(subject: Subject, entry: Entry) -> list[Block]:
    """The values of the last year that differ between draws."""
    run = subject.run(entry)
    time, periods = run.posterior.indexes["time"], subject.sample(entry)
    recent = slice(str(time[time > time[-1] - pd.DateOffset(years=1)][0].date()), None)
    series, level = (
        run.summary(name, time=recent).to_dataframe(["time", "series"])
        for name in ("nowcasts", "level_nowcasts")
    )
    observed = run.group("observed_data")["y"].to_series().reindex(series.index)
    cells = series.index[observed.isna() & series["q50"].notna()]
    rows = [
        {
            "Series": name,
            "Period": str(date.to_period(periods.freq)),
            "As the model takes it": band_text(series.loc[date, name]),
            "Level": band_text(level.loc[date, name]),
        }
        for date, name in sorted(cells, key=lambda cell: cell[::-1])
    ]
    caption = (
        "The values of the last year that the data lack, in the run "
        f"{entry.label.rpartition('/')[0]}: median and 68% band. A quarter is under its last month."
    )
    formats = dict.fromkeys(["As the model takes it", "Level"], "")
    return [Table("nowcasts", caption, pd.DataFrame(rows), formats, len(rows) > 20)] * bool(rows)


def _finding(own: Outlook) -> str:
    last = few_periods(own.periods)[-1]
    texts = {
        own.title(name): band_text(own.summary(name, UNCONDITIONAL).isel(time=last))
        for name in own.series[:MOST_FINDINGS]
    }
    listed = "; ".join(f"{title}: {text}" for title, text in texts.items() if text)
    return f"The forecast of {own.label} for {own.periods[last]}, with 68% bands. {listed}."


def _scenario_finding(own: Outlook, stated: dict[str, Any]) -> str:
    """On the series that it leaves free."""
    last, name = few_periods(own.periods)[-1], stated["name"]
    fixed = list(stated["paths"] | stated["listed"])
    texts = []
    for series in [x for x in own.series if x not in fixed][:MOST_FINDINGS]:
        under, plain = (own.summary(series, x).isel(time=last) for x in (name, UNCONDITIONAL))
        if text := band_text(under):
            texts.append(f"{own.title(series)}: {text}, against {band_text(plain).split()[0]}")
    chance = float(own.found["plausibility"].sel(scenario=name))
    return (
        f'The scenario "{name}" fixes {", ".join(fixed)}, and has a plausibility of {chance:.0%}.'
        + f" In it, for {own.periods[last]}: {'; '.join(texts)}." * bool(texts)
    )


def _own_blocks(own: Outlook, suffix: str, folded: bool) -> list[Block]:
    caption = f"The forecast of the run {own.label}, {span(own.periods)}."
    blocks = [
        *_charts(own, {}, f"forecast{suffix}", caption, folded),
        _table(own, f"forecasts{suffix}", folded),
    ]
    if own.scenarios:
        lines = {name: (own, name) for name in own.scenarios}
        caption = f"The scenarios of the run {own.label}, as lines over its forecast."
        blocks += _charts(own, lines, f"scenarios{suffix}", caption, folded)
        blocks.append(_scenarios(own, f"scenario-strain{suffix}", folded))
    if share := own.entry.attrs["scores"]["share_explosive"]:
        blocks.append(
            f"In {own.label}, {share:.1%} of the draws have a root of 1 or more, as is usual "
            "for series in levels. They are kept, so read quantiles and not means."
        )
    return blocks


def findings(subject: Subject) -> list[str]:
    return [_finding(Outlook(subject, entry)) for entry in featured_first(subject, FORECAST)[:1]]


def section(subject: Subject) -> Section | None:
    every = [Outlook(subject, entry) for entry in featured_first(subject, FORECAST)]
    nowcasts = [
        x for entry in featured_first(subject, NOWCAST)[:1] for x in _nowcasts(subject, entry)
    ]
    if not every:
        return Section("Nowcasts", nowcasts) if nowcasts else None
    lead, *others = every[:MOST_RUNS]
    blocks = [INTRODUCTION, *_own_blocks(lead, "", False), *nowcasts]
    alike = [x for x in others if any(lead.is_like(x, name) for name in lead.series)]
    if alike:
        lines = {each.label: (each, UNCONDITIONAL) for each in alike}
        caption = f"The other specifications' forecasts, as lines over that of {lead.label}."
        blocks += _charts(lead, lines, "forecast-variants", caption, False)
    for number, other in enumerate(others, 2):
        is_shown = other in alike and not other.scenarios
        blocks += (
            [_table(other, f"forecasts-{number}", True)]
            if is_shown
            else _own_blocks(other, f"-{number}", True)
        )
    if omitted := [each.label for each in every[MOST_RUNS:]]:
        blocks.append(f"A query gets the forecasts that are not shown: {', '.join(omitted)}.")
    stated = lead.entry.model["outlook"]["scenarios"][:MOST_FINDINGS]
    return Section(
        "Forecasts", blocks, [_finding(lead), *(_scenario_finding(lead, x) for x in stated)]
    )
