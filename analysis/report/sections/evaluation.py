"""An evaluation: the league table, and how the forecasts fared through time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.analysis.evaluation.league import (
    ALL,
    JOINT,
    losses_of,
    ranking,
    usual_lag,
    usual_period,
)
from macrovol.analysis.evaluation.scoring import CONVERGED
from macrovol.analysis.report import paging, score_charts
from macrovol.analysis.report.blocks import Block, Chart, Section, Table, counted, figure_text
from macrovol.analysis.report.subject import Entry, Subject, period_name, span
from macrovol.storage.lookup import EVALUATION, LEAGUE
from macrovol.storage.run import ORIGINS

MOST_SERIES, MOST_LINES = 6, 6
LEVELS = (0.1, 0.05, 0.01)
STARS = "Stars mark Diebold-Mariano p-values under 10%, 5% and 1%."
TITLES = {
    "series": "",
    "level": ", level",
    "growth": ", change on the period before",
    "yearly-growth": ", change on a year before",
}


def _starred(value: float, p: float, pattern: str) -> str:
    return figure_text(value, pattern) + "*" * sum(p < level for level in LEVELS)


def _p_text(p: float) -> str:
    return "" if np.isnan(p) else " (p < 0.001)" if p < 0.001 else f" (p = {p:.2g})"


@dataclass(eq=False)
class Race:
    subject: Subject
    entry: Entry

    @cached_property
    def table(self) -> xr.Dataset:
        return self.subject.run(self.entry).group("scores").load()

    @cached_property
    def ranked(self) -> pd.DataFrame:
        return ranking(self.table)

    @property
    def against(self) -> str:
        return str(self.ranked.attrs["against"])

    @cached_property
    def members(self) -> dict[str, xr.Dataset]:
        """The best first."""
        ids = self.entry.model["reads"]
        return {x: self.subject.store.run(ids[x]).group(ORIGINS) for x in self.ranked.index}

    @cached_property
    def losses(self) -> xr.Dataset:
        return losses_of(self.members)

    @cached_property
    def origins(self) -> pd.PeriodIndex:
        return self.losses.indexes["origin"].to_period(self.subject.sample(self.entry).freq)

    @cached_property
    def titles(self) -> dict[str, str]:
        """Of the series that are shown."""
        measures = next(iter(self.members.values()))["measure"].to_series()
        every = list(map(str, measures.index))
        shown = paging.chosen(self.subject, "series", every) or every[:MOST_SERIES]
        return {name: name + TITLES[measures[name]] for name in shown}

    @property
    def horizons(self) -> list[int]:
        """Those that have scores: all of a few, or else the first, the middle and the last."""
        counts = self.table["count"].sel(period=ALL).sum("series").to_series()
        every = [int(horizon) for horizon in counts.index[counts > 0]]
        return sorted({every[0], every[len(every) // 2], every[-1]})

    def ahead(self, horizon: int) -> str:
        return f"{counted(horizon, period_name(self.origins))} ahead"

    def scores(self, **labels: object) -> xr.Dataset:
        return self.table.sel(model=self.ranked.index.to_numpy(object)).sel(labels)


def _league(race: Race, horizon: int, score: str, name: str, folded: bool) -> Table:
    """The benchmark's row has its own scores, and the others' are relative to those."""
    period = usual_period(race.table)
    own, rows = race.scores(period=period, horizon=horizon, against=race.against), []
    for label in race.ranked.index:
        row, is_benchmark = own.sel(model=label), label == race.against
        texts = {"Model": f"{label} (own scores)" if is_benchmark else label}
        for series in race.titles:
            cell = row.sel(series=series)
            ratio = _starred(float(cell[f"{score}_ratio"]), float(cell[f"{score}_p"]), ".2f")
            texts[f"{series} "] = figure_text(float(cell[score]), "#.3g") if is_benchmark else ratio
        gain = _starred(float(row[f"{JOINT}_gain"]), float(row[f"{JOINT}_p"]), "+.2f")
        texts["Joint log score"] = figure_text(float(row[JOINT])) if is_benchmark else gain
        rows.append(texts)
    frame = pd.DataFrame(rows) if score == "crps" else pd.DataFrame(rows).iloc[:, :-1]
    gains = " The joint log score is a difference, and above 0 is better." * (score == "crps")
    caption = (
        f"{score.upper()} over that of {race.against}, {race.ahead(horizon)}, on "
        f"{counted(int(own['count'].max()), 'forecast')} ({period}). Below 1 is better."
        f"{gains} {STARS}"
    )
    data = own.drop_dims("quantile").to_dataframe(["model", "series"]).reset_index()
    return Table(name, caption, frame, dict.fromkeys(frame.columns[1:], ""), folded, data)


def _by_period(race: Race, against: str, name: str, folded: bool) -> Table:
    own, rows = race.scores(against=against), []
    periods = [str(x) for x in own["period"].values if own["count"].sel(period=x).any()]
    for horizon in race.horizons:
        gains, tests = (own[f"{JOINT}_{x}"].sel(horizon=horizon).to_series() for x in ("gain", "p"))
        rows += [
            {"Horizon": str(horizon), "Model": label}
            | {f"{x} ": _starred(gains[label, x], tests[label, x], "+.2f") for x in periods}
            for label in race.ranked.index.drop(against)
        ]
    caption = f"The mean joint log score less that of {against}, by period. {STARS}"
    frame, read = pd.DataFrame(rows), [JOINT, f"{JOINT}_gain", f"{JOINT}_p", "joint_count"]
    data = own[read].to_dataframe().reset_index()
    return Table(name, caption, frame, dict.fromkeys(frame.columns[2:], ""), folded, data)


def _coverage(race: Race, horizon: int) -> Table:
    period = usual_period(race.table)
    own = race.scores(period=period, horizon=horizon, series=list(race.titles))
    inner, outer = (own[f"coverage_{band}"].to_pandas() * 100 for band in (68, 90))
    texts = inner.map(figure_text, pattern=".0f") + " / " + outer.map(figure_text, pattern=".0f")
    frame = texts.where(inner.notna()).add_suffix(" ").rename_axis("Model").reset_index()
    caption = f"The percent of outcomes in the 68% and 90% bands, {race.ahead(horizon)} ({period})."
    data = own[["coverage_68", "coverage_90"]].to_dataframe().reset_index()
    return Table("coverage", caption, frame, dict.fromkeys(frame.columns[1:], ""), data=data)


def _every_score(race: Race) -> Table:
    """The page has the means, and the exported file each quantile's score too."""
    own = race.scores().drop_dims("against")
    means = own.drop_dims("quantile").to_dataframe(["period", "horizon", "series", "model"])
    losses = own["quantile_score"].to_series().unstack("quantile").add_prefix("quantile_score_")
    data = means.join(losses).reset_index().dropna(subset="crps")
    shown = data[(data["period"] == ALL) & data["series"].isin(race.titles)]
    shown = shown[shown["horizon"].isin(race.horizons)]
    headings = {"rmse": "RMSE", "crps": "CRPS", "log_score": "Log score", "count": "Forecasts"}
    headings = {x: x.capitalize() for x in ("horizon", "series", "model")} | headings
    formats = dict.fromkeys(["RMSE", "CRPS"], "#.3g") | dict.fromkeys(
        ["Horizon", "Forecasts"], ".0f"
    )
    frame, caption = shown[list(headings)].rename(columns=headings), "Mean scores, in all periods."
    return Table("scores", caption, frame, formats, True, data)


def _origins(subject: Subject) -> list[Block]:
    entries = [entry for entry in subject.complete if entry.stage == EVALUATION]
    columns = {"origins": "Origins", "failed": "Failed", "unconverged": "Not converged"}
    rows, troubles = [], []
    for entry in entries:
        own = subject.run(entry).group(ORIGINS)
        rows.append(
            {"Model": entry.label}
            | {heading: entry.attrs["scores"][key] for key, heading in columns.items()}
            | {"Highest R-hat": entry.convergence["rhat"] or np.nan}
            | {"Least ESS": entry.convergence["ess_bulk"] or np.nan}
            | {"Seconds": entry.attrs["seconds"]}
        )
        if not entry.converged and "reads" not in entry.model:
            frame = own[["status", "problem"]].to_dataframe().query(f"status != {CONVERGED!r}")
            dates = frame.index.to_period(subject.sample(entry).freq).astype(str)
            troubles += [(entry.label, *row) for row in frame.set_axis(dates).itertuples()]
    formats = dict.fromkeys([*columns.values(), "Least ESS", "Seconds"], ",.0f")
    caption = (
        "What became of the origins. One that failed in any model is left out for all. One that "
        'did not converge is kept, and the period "converged" leaves it out.'
    )
    listed = pd.DataFrame(troubles, columns=["Model", "Origin", "Status", "Problem"])
    return [
        Table("origins", caption, pd.DataFrame(rows), formats | {"Highest R-hat": ".3f"}),
        *[Table("troubled-origins", "The origins in trouble.", listed, folded=True)]
        * len(troubles[:1]),
    ]


def _charts(race: Race, horizon: int, suffix: str, folded: bool) -> list[Block]:
    losses = race.losses.sel(horizon=horizon, series=list(race.titles))
    due, ahead, converged = (
        (race.origins + horizon).to_timestamp(),
        race.ahead(horizon),
        race.entry.converged,
    )
    others = list(race.ranked.index.drop(race.against)[:MOST_LINES])
    is_usual = usual_period(race.table) == ALL
    is_kept = is_usual | (due.year < 2020) | (race.origins.year > 2020)
    losses = losses.where(xr.DataArray(is_kept, dims="origin"))
    own, base = losses.sel(model=others), losses.sel(model=race.against, drop=True)
    gains = {"All series: joint log score": own[JOINT] - base[JOINT]}
    gains |= {
        f"{y}: CRPS": (base["crps"] - own["crps"]).sel(series=x) for x, y in race.titles.items()
    }
    without = "" if is_usual else " 2020 is left out."
    shown = losses["pit"].isel(model=slice(MOST_LINES + 1))
    best = str(race.ranked.index[0])
    past = race.members[best][["percentiles", "outcome"]].sel(horizon=horizon)
    return [
        Chart(
            f"score-gains{suffix}",
            f"Each model's cumulative gain on {race.against}, {ahead}, by the date that is "
            f"forecast. A line rises while its model does better.{without}",
            score_charts.gains(gains, due, converged),
            folded,
        ),
        Chart(
            f"pits{suffix}",
            f"Where the outcomes fell in their forecasts' distributions (PITs), {ahead}. Right "
            "forecasts give level bars. A hump means bands that are too wide, a U bands that are "
            f"too narrow, and a slope a bias.{without}",
            score_charts.pits(shown, horizon + usual_lag(race.members), converged),
            folded,
        ),
        Chart(
            f"past-forecasts{suffix}",
            f"The forecasts of {best}, {ahead}, over the outcomes. An axis may leave out 2020's "
            "extremes.",
            score_charts.past(
                {y: past.sel(series=x) for x, y in race.titles.items()}, due, converged
            ),
            folded,
        ),
    ]


def _introduction(race: Race) -> str:
    design, origins = race.entry.attrs["settings"]["evaluate"], race.origins
    window = design.get("window")
    sample = f"the last {counted(window, period_name(origins))}" if window else "all its past"
    data = "as it was published then" if design.get("real_time") else "in today's vintage"
    outcome = design.get("outcome", "latest")
    release = f"release number {outcome}" if isinstance(outcome, int) else f"the {outcome} vintage"
    return (
        f"Each model was estimated afresh at {counted(len(origins), 'origin')}, {span(origins)}. "
        f"The featured one and the two benchmarks saw {sample}, {data}. The outcomes are those of "
        f"{release}. All models are scored on the same forecasts. The CRPS is the distance from a "
        "forecast's distribution to the outcome, in the series' units, and the log score is the "
        "log of its density there. After logs, a level or a change is 100 times that of the log."
    )


def _finding(race: Race) -> list[str]:
    (label, best), about = next(race.ranked.iterrows()), race.ranked.attrs
    when = f"{race.ahead(about['horizon'])}" + f", {about['period']}" * (about["period"] != ALL)
    if np.isnan(best[f"{JOINT}_gain"]):
        return []
    if label == race.against:
        return [f"No model has a better joint log score than {label}, {when}."]
    return [
        f"The best joint log score, {when}, is that of {label}: {best[f'{JOINT}_gain']:.2f} a "
        f"forecast above {race.against}{_p_text(best[f'{JOINT}_p'])}. Its CRPS is "
        f"{best['crps_ratio']:.2f} times as large, on average over the series. The p-value does "
        "not allow for picking the best of several."
    ]


def section(subject: Subject) -> Section | None:
    if not any(entry.stage == EVALUATION for entry in subject.complete):
        return None
    title = "Forecasts out of sample"
    races = [Race(subject, entry) for entry in subject.complete if entry.stage == LEAGUE]
    if not races or not (race := races[0]).table["count"].any() or len(race.ranked) < 2:
        return Section(title, ["No origin has scores from every model.", *_origins(subject)])
    first, *later = race.horizons
    blocks: list[Block] = [_introduction(race)]
    blocks += [_league(race, x, "crps", f"league-{x}", False) for x in race.horizons]
    blocks += [_league(race, x, "rmse", f"rmse-{x}", True) for x in race.horizons]
    for at, against in enumerate(map(str, race.table["against"].values)):
        blocks.append(_by_period(race, against, "periods" + f"-{at + 1}" * bool(at), bool(at)))
    blocks += [*_charts(race, first, "", False), _coverage(race, first)]
    blocks += [x for horizon in later[-1:] for x in _charts(race, horizon, f"-{horizon}", True)]
    blocks += [_every_score(race), *_origins(subject)]
    if (count := race.table.sizes["series"]) > len(race.titles):
        blocks.append(
            f"This shows {len(race.titles)} of {count} series. Choose with report.series."
        )
    return Section(title, blocks, _finding(race))
