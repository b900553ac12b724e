"""Each headline number in every specification, and the setting that moves it most."""

from collections.abc import Mapping

import pandas as pd

from macrovol.analysis.report.blocks import Block, Chart, Section, Table, figure_text
from macrovol.analysis.report.headlines import Headlines, headlines_of
from macrovol.analysis.report.intervals import MOST_NAMED, intervals
from macrovol.analysis.report.subject import Subject

TITLE = "Robustness"
LONGEST_VALUE, MOST_KEYS = 24, 3
INTRODUCTION = (
    "The dashed lines mark the featured run. A setting's effect is the change in the median when "
    "it alone is changed, or with the settings that a variant changes together with it."
)
Settings = Mapping[str, str]


def _changes(lead: Settings, other: Settings) -> frozenset[str]:
    keys = {key for key in (*lead, *other) if lead.get(key) != other.get(key)}
    if "model.kind" in keys:  # which brings its own settings, and its own defaults for the data
        own = ("model.", "data.standardize", "data.missing")
        keys = {key for key in keys if not key.startswith(own)} | {"model.kind"}
    return frozenset(keys)


def strongest(medians: pd.Series, settings: Mapping[str, Settings]) -> tuple[str, str]:
    """The run that is furthest from the first by the fewest changes, and those changes in words.

    A run whose changes include all of another's is a combination, and says nothing of one setting.
    """
    lead, *others = medians.index
    changes = {run: _changes(settings[lead], settings[run]) for run in others}
    distinct = set(filter(None, changes.values()))
    simple = [run for run, keys in changes.items() if not any(x < keys for x in distinct)]
    run = (medians[simple] - medians[lead]).abs().idxmax()
    values = {key: settings[run].get(key, "") for key in sorted(changes[run])}
    words = [
        f"{k} = {x}" if "." in k and 0 < len(x) <= LONGEST_VALUE else k for k, x in values.items()
    ]
    return run, " with ".join(words) if 0 < len(words) <= MOST_KEYS else f"that of {run}"


def _row(title: str, frame: pd.DataFrame, found: Headlines) -> tuple[dict[str, object], str]:
    """Of the table, and as a finding."""
    frame = frame.dropna()
    medians = frame["q50"]
    run, setting = strongest(medians, found.settings)
    numbers = {"Featured": medians.iloc[0], "Lowest": medians.min(), "Highest": medians.max()}
    row = {"Number": title, **numbers, "Moved most by": setting, "To": medians[run]}
    pattern = ".2f" if medians.abs().max() >= 0.1 else ".2g"
    own, low, high, to = (figure_text(x, pattern) for x in (*numbers.values(), medians[run]))
    text = (
        f"Across {len(frame):,} specifications, {title} has medians from {low} to {high}. "
        f"The setting that moves it most is {setting}: from {own} to {to}."
    )
    below, above = (frame["q84"] < 0).sum(), (frame["q16"] > 0).sum()
    if above < len(frame):
        counts = (f"{count:,}" if count else "none" for count in (below, above))
        text += " Its 68% band is below zero in {} of them, and above zero in {}.".format(*counts)
    return row, text


def _shift(frame: pd.DataFrame) -> float:
    """How far the furthest median is from the first, in halves of the first's 68% band."""
    lead = frame.iloc[0]
    width = lead["q84"] - lead["q16"]
    return float(2 * (frame["q50"] - lead["q50"]).abs().max() / width) if width else 0.0


def _chart(found: Headlines, frames: Mapping[str, pd.DataFrame], converged: bool) -> Chart:
    caption, first = found.caption, next(iter(frames.values()))
    if len(first) > MOST_NAMED:
        order = [first.index[0], *first["q50"].iloc[1:].sort_values().index]
        frames = {title: frame.loc[order] for title, frame in frames.items()}
        caption += " Below the featured run, they are sorted by the first number."
    data = pd.concat(frames, axis=1)
    data.columns = [", ".join(pair) for pair in data.columns]
    frames = {title.removeprefix("the "): frame for title, frame in frames.items()}
    figure = intervals(frames, converged, reference="Featured run")
    return Chart(
        f"robustness-{found.name}", caption, figure, data=data.rename_axis("Run").reset_index()
    )


def section(subject: Subject) -> Section | None:
    if not (subject.lead and (every := headlines_of(subject))):
        return None
    blocks: list[Block] = []
    rows, findings = [], []
    for found in every:
        frames = found.frames()
        blocks.append(_chart(found, frames, subject.lead.converged))
        described = [_row(title, frame, found) for title, frame in frames.items()]
        rows += [row for row, _ in described]
        shifts = list(map(_shift, frames.values()))
        frailest = shifts.index(max(shifts)) if max(shifts) > 1 else 0
        findings += [described[at][1] for at in dict.fromkeys([0, frailest])]
    caption = "The range of each number's median, and the setting that moves it most."
    formats = dict.fromkeys(["Featured", "Lowest", "Highest", "To"], "#.3g")
    table = Table("robustness", caption, pd.DataFrame(rows), formats)
    return Section(TITLE, [*blocks, INTRODUCTION, table], findings)
