"""A vintage's forecast beside the last, why it changed, and how the earlier ones have fared."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.analysis.report.blocks import Block, Chart, Section, Table, counted, figure_text
from macrovol.analysis.report.fans import Fan, fans
from macrovol.analysis.report.outlooks import UNITS, Outlook, featured_first, few_periods
from macrovol.analysis.report.sections import forecasts
from macrovol.analysis.report.subject import Entry, Subject, period_name
from macrovol.models.structural.forecasts.scenarios import UNCONDITIONAL
from macrovol.storage.lookup import TRACK

CHANGES = (
    "Why the medians changed. The last model is given the revised values, and then the new "
    "observations too. Re-estimation is the step to the new model, with its new volatilities. "
    "Noise is what remains, which is mostly the medians' simulation error."
)
MOST_ROWS = 24


@dataclass(eq=False)
class Record:
    subject: Subject
    entry: Entry

    @property
    def months(self) -> list[str]:
        return list(self.entry.model["reads"])[-2:]

    def outlook(self, month: str) -> Outlook:
        return Outlook(self.subject, self.subject.entry(self.entry.model["reads"][month]))

    @cached_property
    def now(self) -> Outlook:
        return self.outlook(self.months[1])

    @cached_property
    def moves(self) -> pd.DataFrame:
        """A row for each shown series and period: the two medians, and any parts between them."""
        if "changes" not in (run := self.subject.run(self.entry)).groups:
            return pd.DataFrame()
        found, frames = run.group("changes").load(), []
        periods = found.indexes["time"].to_period(self.now.periods.freq)
        for name in (name for name in self.now.series if name in found["series"]):
            own = found.sel(series=name, measure=self.now.measure(name))
            frame = pd.DataFrame(own["medians"].transpose("time", ...).to_pandas())
            frame["Change"] = frame[self.months[1]] - frame[self.months[0]]
            if "changes" in own:
                frame = frame.join(
                    own["changes"].transpose("time", ...).to_pandas().rename(columns=str.capitalize)
                )
            labels = {"Series": self.now.title(name), "Period": periods.astype(str)}
            frames.append(pd.DataFrame(labels).join(frame.reset_index(drop=True)))
        if not frames:
            return pd.DataFrame()
        moves = pd.concat(frames).dropna(subset="Change")
        return moves.assign(is_shown=moves.index.isin(few_periods(periods)))


def _beside(record: Record) -> list[Block]:
    (last, month), now = record.months, record.now
    before = record.outlook(last)
    if not before.entry.attrs or record.moves.empty:
        return []
    panels = {
        now.title(name): Fan(
            now.past(name),
            {"": now.summary(name, UNCONDITIONAL)}
            | {f"Vintage {last}": before.summary(name, UNCONDITIONAL, now.measure(name))},
        )
        for name in now.series[: forecasts.MOST_PANELS]
        if name in before.series
    }
    moves = record.moves.drop(columns="is_shown")
    shown, is_split = moves[record.moves["is_shown"]], moves.columns[-1] != "Change"
    caption = CHANGES if is_split else "The two forecasts' medians."
    figure = fans(panels, f"Vintage {month}", now.entry.converged)
    return [
        Chart("forecast-beside-last", f"The forecast of {month}, and that of {last}.", figure),
        Table("forecast-changes", caption, shown, folded=len(shown) > 40, data=moves),
    ]


def _due(record: Record) -> list[Block]:
    scores = record.subject.run(record.entry).group("scores").load()
    scores = scores.sel(series=[x for x in record.now.series if x in scores["series"]])
    median = scores["percentiles"].sel(percentile=50, drop=True)
    read = ["target", "outcome", "error", "crps", "pit", "covered_68", "covered_90"]
    every = xr.merge([scores[read], median.rename("median")]).to_dataframe(
        ["series", "horizon", "vintage"]
    )
    if (data := every.dropna(subset="crps").reset_index()).empty:
        return ["No earlier forecast has come due yet."]
    measures = scores["scored_measure"].to_series()
    data["series"] = [name + UNITS[measures[name]] for name in data["series"]]
    means = data.assign(squares=data["error"] ** 2).groupby(["series", "horizon"], sort=False)
    means = means.agg(
        **{
            "Forecasts": ("crps", "size"),
            "Mean error": ("error", "mean"),
            "RMSE": ("squares", lambda squares: np.sqrt(squares.mean())),
            "CRPS": ("crps", "mean"),
            "In 68% band": ("covered_68", "sum"),
            "In 90% band": ("covered_90", "sum"),
        }
    )
    means = means.rename_axis(["Series", "Horizon"]).reset_index()
    horizons = np.unique(means["Horizon"])
    means = means[means["Horizon"].isin(horizons[[0, len(horizons) // 2, -1]])]
    headings = {"series": "Series", "target": "Period", "vintage": "Made in", "median": "Median"}
    headings |= {"outcome": "Outcome", "error": "Error", "crps": "CRPS", "pit": "PIT"}
    newest = data[data["target"] == data.groupby("series")["target"].transform("max")]
    newest = newest.groupby("series", sort=False).head(3)[list(headings)].rename(columns=headings)
    caption = (
        f"The track record of {counted(data['vintage'].nunique(), 'earlier vintage')}, on this "
        f"vintage's data. The horizon is in {period_name(record.now.periods)}s after the sample."
    )
    counts = dict.fromkeys(["Horizon", "Forecasts", "In 68% band", "In 90% band"], ".0f")
    return [
        Table(
            "forecasts-due",
            "The last forecasts of each series' newest outcome. The PIT is the chance that they "
            "gave to a lower value.",
            newest,
            folded=len(newest) > MOST_ROWS,
            data=data,
        ),
        Table("track-record", caption, means, counts, len(means) > MOST_ROWS),
    ]


def _record(subject: Subject) -> Record | None:
    return next((Record(subject, entry) for entry in featured_first(subject, TRACK)), None)


def findings(subject: Subject) -> list[str]:
    """On the first series, at the last period that both forecasts have."""
    if not (record := subject.once(_record)) or record.moves.empty:
        return []
    moves = record.moves[record.moves["is_shown"]]
    if moves.empty:
        return []
    row = moves[moves["Series"] == moves["Series"].iloc[0]].iloc[-1].drop("is_shown")
    parts = ", ".join(
        f"{name.lower()} {figure_text(x, '+.2f')}" for name, x in row.iloc[5:].items()
    )
    return [
        f"Since {record.months[0]}, the forecast for {row['Period']} of {row['Series']} has gone "
        f"from {figure_text(row.iloc[2])} to {figure_text(row.iloc[3])}{': ' * bool(parts)}{parts}."
    ]


def section(subject: Subject) -> Section | None:
    if not (record := subject.once(_record)):
        return None
    blocks = [*_beside(record), *record.entry.convergence["cautions"], *_due(record)]
    return Section("The forecast since the last vintage", blocks, findings(subject))
