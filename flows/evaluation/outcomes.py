"""What a study's models are scored on: the series, their measures, and the values that came."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from macrovol.flows.errors import StudyError
from macrovol.flows.evaluation.calendar import Vintages, period_of, released
from macrovol.flows.evaluation.entrants import Entrant, naming
from macrovol.flows.planning.panels import Panels
from macrovol.flows.study.evaluate import EvaluateSettings
from macrovol.flows.study.validation import suggest
from macrovol.sources.archive import Archive
from macrovol.sources.errors import listing, quoted

REBASED = 2  # a revision of the recent level, in s.d.s of the series' changes
RECENT = 20


def measures_of(design: EvaluateSettings, entrants: Sequence[Entrant]) -> dict[str, str]:
    """By scored series. Across vintages an index in logs gets rebased, so its growth is scored."""
    lists = {each.label: each.series() for each in entrants}
    shared = [x for x in lists[entrants[0].label] if all(x in own for own in lists.values())]
    for name in design.series:
        for label in (label for label, own in lists.items() if name not in own):
            raise StudyError(
                f'evaluate.series names "{name}", which the run "{label}" does not forecast. '
                f"{suggest(name, lists[label])}"
            )
    if not (names := list(dict.fromkeys(design.series)) or shared):
        raise StudyError("The specifications have no series in common. Evaluate them apart.")
    if isinstance(design.measure, str):
        return dict.fromkeys(names, design.measure)
    for name in design.measure.keys() - set(names):
        raise StudyError(
            f'evaluate.measure names "{name}", which is not scored. {suggest(name, names)}'
        )
    transforms = entrants[0].newest["transform"].to_series()
    is_revised = design.real_time or design.outcome != "latest"
    usual = {x: "growth" if is_revised and transforms[x] == "log" else "series" for x in names}
    return usual | dict(design.measure)


def newest_values(
    entrants: Sequence[Entrant], panels: Panels, measures: Mapping[str, str]
) -> pd.DataFrame:
    """Scores compare only if every specification is scored on the same numbers."""
    design, tables = entrants[0].design, []
    for entrant in entrants:
        ends = (period_of(x, entrant.frequency, "end") for x in design.origins[1:])
        last = next((end + design.horizons[-1] for end in ends), None)
        with naming(entrant.label):
            tables.append(entrant.observed(panels, measures, last))
    first = tables[0]
    for entrant, table in zip(entrants, tables, strict=True):
        pair = f'The runs "{entrants[0].label}" and "{entrant.label}"'
        if table.index.freq != first.index.freq:
            raise StudyError(f"{pair} have different frequencies. Evaluate them apart.")
        differs = (
            (table.reindex_like(first) - first).abs() > 1e-6 * (first.std() + first.abs())
        ).any()
        if differs.any():
            raise StudyError(
                f"{pair} have different values of {quoted(differs.index[differs])}, so their "
                "scores would not compare. If they transform it differently, set "
                'evaluate.measure = "growth". Or give them the same scale and source, or list '
                "others in evaluate.series."
            )
    return first


def outcomes_of(
    entrant: Entrant,
    panels: Panels,
    measures: Mapping[str, str],
    newest: pd.DataFrame,
    origins: pd.PeriodIndex,
    vintages: Vintages | None,
) -> tuple[np.ndarray, list[str]]:
    """(origin, horizon, series), in the chosen release, and any notes."""
    design, notes = entrant.design, list[str]()
    due = pd.PeriodIndex(sorted({x + horizon for x in origins for horizon in design.horizons}))
    table = newest.reindex(due)

    def values_in(month: str) -> pd.DataFrame:
        archive = Archive(panels.archive.root, panels.archive.offline)  # which keeps no other
        return entrant.observed(Panels(archive, panels.folder, month), measures, due[-1])

    if vintages and isinstance(design.outcome, int):
        issued = {x: vintages.issued[y] for x, y in entrant.sources(panels).items() if x in table}
        table, notes = released(design.outcome, table, issued, values_in)
    elif vintages and design.outcome != "latest":
        if (month := str(design.outcome)[:7]) not in vintages.months:
            raise StudyError(
                f'evaluate.outcome is "{design.outcome}", a vintage that the archive lacks. It has '
                f"{listing(vintages.months[::-1], 14)}."
            )
        table = values_in(month).reindex(due)
    values = np.stack([table.loc[origins + horizon] for horizon in design.horizons], axis=1)
    if not np.isfinite(values).any():
        raise StudyError(
            f"No forecast has an outcome yet in the release {design.outcome!r}. Choose earlier "
            "origins, shorter horizons or another evaluate.outcome."
        )
    return values, notes


def rebased(past: pd.DataFrame, newest: pd.DataFrame) -> list[str]:
    """The series whose recent values in an old vintage lie far to one side of today's."""
    revisions = (past - newest.reindex_like(past)).iloc[-RECENT:]
    changes = past.apply(lambda column: column.dropna().diff().std())
    return list(past.columns[revisions.median().abs() > REBASED * changes])
