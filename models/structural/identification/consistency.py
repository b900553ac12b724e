"""Refuse a scheme that no VAR could meet, or that leaves a shock's sign open."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linprog

from macrovol.models.protocol import ModelError
from macrovol.models.structural.identification import wording
from macrovol.models.structural.identification.narratives import Clause, Placed
from macrovol.models.structural.identification.restrictions import (
    CORRELATION,
    RESPONSE,
    VALUE,
    Column,
    Restriction,
    Row,
    Term,
    between,
)

LEAST_SLACK = 1e-12


def _can_hold(restrictions: Sequence[Restriction]) -> bool:
    """With every term free, the most by which all rows can exceed their bounds is positive."""
    rows = [row for each in restrictions for row in each.rows]
    zeros = {term for each in restrictions for term in each.zeros}
    terms = list({term for row in rows for term in row.terms} - zeros)
    if not rows:
        return True
    shortfalls = np.array([[*(-row.terms.get(term, 0) for term in terms), 1] for row in rows])
    limits = [(None, None)] * len(terms) + [(None, 1)]
    best = linprog([0] * len(terms) + [-1], shortfalls, [-x.bound for x in rows], bounds=limits)
    return not best.success or -best.fun > LEAST_SLACK


def _clash(restrictions: Sequence[Restriction]) -> list[Restriction]:
    """Some of them that cannot all hold, none of which can be spared."""
    needed = list(restrictions)
    for each in restrictions:
        if not _can_hold(rest := [other for other in needed if other is not each]):
            needed = rest
    return needed


def _stated(column: Column) -> list[Restriction]:
    """With the sign that an instrument or a max-share gives."""
    stated = list(column.restrictions)
    if column.instrument is not None:
        positive = between([Term(CORRELATION, column.instrument)], 0, None)
        stated.append(Restriction("it rises with its instrument", positive))
    if column.max_share:
        positive = between([column.max_share], 0, None)
        stated.append(Restriction("max_share raises its series at that horizon", positive))
    return stated


def _mirrored(each: Restriction) -> Restriction:
    """What it asks of a shock whose negative meets it."""
    rows = (Row({term: -value for term, value in x.terms.items()}, x.bound) for x in each.rows)
    return each._replace(rows=tuple(rows))


def _is_possible(each: Placed, stated: Sequence[Restriction]) -> bool:
    terms = [Term(VALUE, period) for period in each.window]
    return _can_hold([*stated, Restriction("", between(terms, each.event.above, each.event.below))])


def _require_roles_apart(roles: Sequence[Placed]) -> None:
    for one, other in itertools.combinations(roles, 2):
        is_alike = (one.event.role == "smallest") == (other.event.role == "smallest")
        is_shared = (one.window, one.series) == (other.window, other.series)
        if is_shared and is_alike != (one.shock == other.shock):
            first, second = (f'"{x.shock}: {wording.of_event(x.event)}"' for x in (one, other))
            raise ModelError(f"In identify.shocks, {first} contradicts {second}. Remove one.")


def _require_moved(roles: Sequence[Placed], columns: Sequence[Column]) -> None:
    zeros = {column.name: column.zeros for column in columns}
    for each in (x for x in roles if x.event.role != "smallest"):
        assert each.series is not None
        terms = (Term(RESPONSE, each.series, step) for step in range(len(each.window)))
        if all(term in zeros[each.shock] for term in terms):
            raise ModelError(
                f'identify.shocks.{each.shock} is contradictory: "{wording.of_event(each.event)}" '
                "cannot hold, since the shock leaves that series unmoved. Remove one of the two."
            )


def _require_shares_left(columns: Sequence[Column]) -> None:
    """h + 1 shocks explain all of a series' forecast error at horizon h."""
    for at, column in enumerate(columns):
        same = [x.name for x in columns[:at] if x.max_share == column.max_share]
        if column.max_share and len(same) > column.max_share.horizon:
            raise ModelError(
                f"identify.shocks.{column.name} has the max_share of {', '.join(same)}, and "
                "nothing is left for it to explain. Give it another series or a longer horizon."
            )


def require_consistent(columns: Sequence[Column], clauses: Sequence[Clause]) -> None:
    stated = {column.name: _stated(column) for column in columns}
    for name, own in stated.items():
        if not _can_hold(own):
            listed = " and ".join(f'"{each.words}"' for each in _clash(own))
            raise ModelError(
                f"identify.shocks.{name} is contradictory: no shock can meet {listed}. Remove or "
                "loosen a restriction."
            )
        if _can_hold([*own, *map(_mirrored, own)]):
            raise ModelError(
                f"identify.shocks.{name} has nothing to fix its sign: a shock and its negative "
                "could both pass. Name a series that it raises, with rises."
            )
    for clause in clauses:
        if not (clause.is_own or any(_is_possible(x, stated[x.shock]) for x in clause.events)):
            raise ModelError(
                f'identify.either is contradictory: "{clause.words}" cannot hold beside the '
                "shocks' own events. Remove or loosen one."
            )
    roles = [x.events[0] for x in clauses if x.has_role and len(x.events) == 1]
    _require_roles_apart(roles)
    _require_moved(roles, columns)
    _require_shares_left(columns)
