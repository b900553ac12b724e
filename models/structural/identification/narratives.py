"""The events that no one shock decides: roles, and the lists under `either`."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from macrovol.kernels.rotations import structures
from macrovol.models.protocol import Array
from macrovol.models.structural.identification import wording
from macrovol.models.structural.identification.names import Names, place_of
from macrovol.models.structural.identification.scheme import Event, Scheme

ROLES = {
    None: structures.SUM,
    "largest": structures.LARGEST,
    "smallest": structures.SMALLEST,
    "overwhelming": structures.OVERWHELMING,
}


class Placed(NamedTuple):
    event: Event
    shock: str
    window: range
    series: int | None  # that it explains


class Clause(NamedTuple):
    """It holds if any of its events does. Its shock has met one that `is_own` already."""

    words: str
    events: list[Placed]
    is_own: bool

    @property
    def periods(self) -> set[int]:
        return {period for each in self.events for period in each.window}

    @property
    def has_role(self) -> bool:
        return any(each.event.role for each in self.events)


def _placed(key: str, event: Event, shock: str, names: Names) -> Placed:
    series = None if event.explains is None else names.series(key, event.explains)
    return Placed(event, shock, names.window(key, *event.window), series)


def clauses_of(scheme: Scheme, names: Names) -> Iterator[Clause]:
    for name, shock in scheme.shocks.items():
        for event in dict.fromkeys(shock.events):
            placed = _placed(f"shocks.{name}.events", event, name, names)
            yield Clause(f"{name}: {wording.of_event(event)}", [placed], is_own=not event.role)
    for alternatives in dict.fromkeys(scheme.either):
        for each in alternatives:
            place_of("either", each.shock, list(scheme.shocks), "identified shocks")
        events = [_placed("either", each, each.shock, names) for each in alternatives]
        yield Clause(f"either {wording.of_either(alternatives)}", events, is_own=False)


def _groups(clauses: Sequence[Clause]) -> list[list[Clause]]:
    """As many as share no period."""
    groups: list[list[Clause]] = []
    for clause in clauses:
        near = [group for group in groups if any(x.periods & clause.periods for x in group)]
        groups = [group for group in groups if group not in near]
        groups.append([*(each for group in near for each in group), clause])
    return groups


def _indices(values: object) -> Array:
    return np.array(values, np.int64)


class Narratives:
    """Those clauses as the kernel takes them. `shocks` names the columns of the whole rotation.

    Only a group with a role has a chance ω that depends on the draw. It is that of all its events,
    so there the shocks' own events come along.
    """

    def __init__(self, every: Sequence[Clause], shocks: Sequence[str], weighs: bool) -> None:
        self.clauses: list[Clause] = []
        self.periods: list[int] = []
        weighed, firsts = [], []
        for group in _groups(every):
            is_weighed = weighs and any(clause.has_role for clause in group)
            group = [clause for clause in group if is_weighed or not clause.is_own]
            periods = sorted({period for clause in group for period in clause.periods})
            clause, row = len(self.clauses), len(self.periods)
            weighed += [[clause, clause + len(group), row, row + len(periods)]] * is_weighed
            firsts += [row + periods.index(x.window[0]) for each in group for x in each.events]
            self.clauses, self.periods = self.clauses + group, self.periods + periods

        events = [each for clause in self.clauses for each in clause.events]
        self.responses: list[tuple[int, int]] = []  # the horizon and the series of each
        paths = []
        for each in events:
            paths.append(-1 if each.series is None else len(self.periods) + len(self.responses))
            if each.series is not None:
                self.responses += [(each.window[-1] - t, each.series) for t in each.window]
        self.events = structures.Events(
            starts=_indices(np.cumsum([0, *(len(clause.events) for clause in self.clauses)])),
            shock=_indices([shocks.index(each.shock) for each in events]),
            role=_indices([ROLES[each.event.role] for each in events]),
            first=_indices(firsts),
            last=_indices(firsts) + _indices([len(each.window) - 1 for each in events]),
            path=_indices(paths),
            low=np.array([-np.inf if x.event.above is None else x.event.above for x in events]),
            high=np.array([np.inf if x.event.below is None else x.event.below for x in events]),
            weighed=_indices(weighed).reshape(-1, 4),
        )

    def table(self, shocks: Array, responses: Array) -> Array:
        """(draws, rows, S), from all the shocks (draws, T, S) and responses (draws, h, n, S)."""
        horizons, series = _indices(self.responses).reshape(-1, 2).T
        rows = [shocks[:, _indices(self.periods)], responses[:, horizons, series]]
        return np.ascontiguousarray(np.concatenate(rows, axis=1))
