"""Observed controls: a file's columns, or factors of a large panel."""

import pandas as pd

from macrovol.sources import limits
from macrovol.sources.errors import DataError, quoted
from macrovol.sources.factors import mccracken_ng
from macrovol.sources.panels.frequency import convert
from macrovol.sources.panels.selection import Selector, only_table
from macrovol.sources.panels.transforms import published_transform, transform
from macrovol.sources.periods import frequency_of
from macrovol.sources.settings import ControlSettings
from macrovol.sources.tables.table import Table


def load_controls(
    settings: ControlSettings, selector: Selector, sample: pd.PeriodIndex
) -> tuple[pd.DataFrame, str]:
    """The controls at the sample's frequency, lagged, and their origin."""
    loaded = only_table(selector.tables(settings))
    table = selector.use(loaded)
    if settings.factors is None:
        frame = table.checked_frame()
    else:
        count = None if settings.factors == "auto" else int(settings.factors)
        end = sample[-1].asfreq(table.frame.index.freq, "end")
        key = (
            "factors",
            loaded.sha256,
            table.origin,
            settings.model_dump_json(exclude={"lag"}),
            end,
        )
        frame, notes = selector.archive.cached(key, lambda: table_factors(table, count, end))
        selector.notes += notes
    frame = at_frequency(frame, sample, table.origin)
    return frame.set_axis(frame.index + settings.lag), table.origin


def at_frequency(frame: pd.DataFrame, sample: pd.PeriodIndex, origin: str) -> pd.DataFrame:
    frequency = frequency_of(sample)
    return pd.concat([convert(frame[name], frequency, "mean", origin) for name in frame], axis=1)


def table_factors(
    table: Table, count: int | None, end: pd.Period
) -> tuple[pd.DataFrame, list[str]]:
    """McCracken-Ng factors from a table's first period through `end`, and notes on them."""
    names = table.factor_series or list(table.frame)
    coded = bool(table.codes) or table.layout != "table"
    columns, undefined = [], []
    for name in names:
        values = table.series(name).loc[:end]
        kind = published_transform(table, name) if coded else "level"
        try:
            columns.append(transform(values, kind, table.origin))
        except DataError:
            undefined.append(name)
    # The published codes take up to two differences.
    frame = pd.concat(columns, axis=1).iloc[2 if coded else 0 :] if columns else pd.DataFrame()
    if len(frame) < limits.FEWEST_PERIODS:
        raise DataError(
            f"{table.origin} has too little data through {end} to take factors from.\n"
            "Use a later data.end, or other controls."
        )
    scores = mccracken_ng(frame.to_numpy(), count).scores
    if not scores.shape[1]:
        raise DataError(
            f"{table.origin}: the Bai-Ng criterion finds no factor.\n"
            "Ask for a number of factors, or for 0 to do without controls."
        )
    notes = []
    if undefined:
        notes.append(f"The factors leave out {quoted(undefined)}, which cannot be transformed.")
    if count is None:
        notes.append(f"The Bai-Ng criterion chose {scores.shape[1]} for the number of controls.")
    labels = [f"factor {number}" for number in range(1, scores.shape[1] + 1)]
    factors = pd.DataFrame(scores, frame.index, labels)
    return factors.where(frame.notna().any(axis=1), axis=0), notes


def fit_sample(
    frame: pd.DataFrame,
    controls: pd.DataFrame,
    origin: str,
    open_start: bool,
    open_end: bool,
    noun: str = "control",
) -> tuple[pd.DataFrame, list[str]]:
    """Cut the sample's open ends to where the controls are complete, and refuse other lacks."""
    complete = controls.dropna().index.intersection(frame.index)
    fitted = frame
    if len(complete):
        fitted = frame.loc[complete[0] if open_start else None : complete[-1] if open_end else None]
    if len(lacking := fitted.index.difference(complete)):
        row = controls.reindex(lacking).iloc[0]
        more = f" and {len(lacking) - 1} later periods" if len(lacking) > 1 else ""
        raise DataError(
            f'{origin}: {noun} "{row.isna().idxmax()}" has no value for {lacking[0]}{more}.\n'
            f"{noun.capitalize()}s must cover the sample: supply the values, or move data.start or "
            "data.end."
        )
    if len(fitted) == len(frame):
        return fitted, []
    return fitted, [
        f"The sample was cut to run from {fitted.index[0]} to {fitted.index[-1]}, not "
        f"{frame.index[0]} to {frame.index[-1]}, for lack of {noun}s."
    ]
