"""A shock's own restrictions, as linear statements about its responses, values and correlations.

Each of those terms is itself linear in the shock's column q of the rotation, but for the division
of a covariance by the shock's s.d.
"""

from collections.abc import Mapping
from typing import NamedTuple

from macrovol.models.protocol import ModelError
from macrovol.models.structural.identification import wording
from macrovol.models.structural.identification.names import Names
from macrovol.models.structural.identification.scheme import Event, Horizons, Response, Shock

RESPONSE, VALUE, CORRELATION = "response", "value", "correlation"
FOREVER = -1  # the horizon of the long run


class Term(NamedTuple):
    """A series' response at a horizon, the shock's value in a period, or its correlation."""

    kind: str
    place: int  # of the series, the period or the outside series
    horizon: int = 0


class Row(NamedTuple):
    """Σ coefficient · term > bound."""

    terms: Mapping[Term, float]
    bound: float


class Restriction(NamedTuple):
    words: str
    rows: tuple[Row, ...] = ()
    zeros: tuple[Term, ...] = ()


class Column(NamedTuple):
    """All that a scheme says of one shock alone."""

    name: str
    restrictions: list[Restriction]
    instrument: int | None
    max_share: Term | None

    @property
    def inequalities(self) -> list[Restriction]:
        return [each for each in self.restrictions if each.rows]

    @property
    def zeros(self) -> list[Term]:
        return list(dict.fromkeys(term for each in self.restrictions for term in each.zeros))

    @property
    def is_given(self) -> bool:
        """Whether a formula gives it, sign and all."""
        return self.instrument is not None or self.max_share is not None


def _steps(horizons: Horizons) -> range:
    first, last = (FOREVER, FOREVER) if isinstance(horizons, str) else horizons
    return range(first, last + 1)


def _sides(above: float | str | None, below: float | str | None) -> list[tuple[int, float | str]]:
    return [(sign, bound) for sign, bound in ((1, above), (-1, below)) if bound is not None]


def between(terms: list[Term], above: float | None, below: float | None) -> tuple[Row, ...]:
    """Bounds on the terms' sum."""
    return tuple(Row(dict.fromkeys(terms, s), s * float(b)) for s, b in _sides(above, below))


def _sign_of(key: str, shock: Shock, series: str, horizon: int) -> int:
    """Of a ratio's denominator, which the inequality is multiplied by."""
    for each in shock.on_responses:
        if each.series == series and not each.per and horizon in _steps(each.horizons):
            for sign, bound in _sides(each.above, each.below):
                if isinstance(bound, float) and sign * bound >= 0:
                    return sign
    when = "in the long run" if horizon == FOREVER else f"at horizon {horizon}"
    raise ModelError(
        f'identify.{key} divides by the response of "{series}", which has no sign {when}. Give it '
        "one there, with rises or falls."
    )


def _on_response(key: str, each: Response, shock: Shock, names: Names) -> Restriction:
    def term(series: str, horizon: int) -> Term:
        return Term(RESPONSE, names.series(key, series), horizon)

    rows, steps = [], _steps(each.horizons)
    for horizon in steps:
        own = term(each.series, horizon)
        for sign, bound in _sides(each.above, each.below):
            if isinstance(bound, str):
                rows.append(Row({own: sign, term(bound, horizon): -sign}, 0.0))
            elif each.per:
                per = term(each.per, horizon)
                sign *= _sign_of(key, shock, each.per, horizon)
                rows.append(Row({own: sign, per: -sign * bound}, 0.0))
            else:
                rows.append(Row({own: sign}, sign * bound))
    zeros = () if rows else tuple(term(each.series, horizon) for horizon in steps)
    return Restriction(wording.of_response(each), tuple(rows), zeros)


def on_event(key: str, each: Event, names: Names) -> Restriction:
    """It has no rows if it gives a role, which no one shock decides."""
    terms = [Term(VALUE, period) for period in names.window(key, *each.window)]
    return Restriction(wording.of_event(each), between(terms, each.above, each.below))


def _column(name: str, shock: Shock, names: Names) -> Column:
    key = f"shocks.{name}"
    for setting in ("rises", "falls", "unmoved"):
        for series in getattr(shock, setting):
            names.series(f"{key}.{setting}", series)
    found = [_on_response(f"{key}.responses", each, shock, names) for each in shock.on_responses]
    found += [on_event(f"{key}.events", each, names) for each in shock.events if not each.role]
    for each in shock.correlations:
        term = Term(CORRELATION, names.outside(f"{key}.correlations", each.outside))
        rows = between([term], each.above, each.below)
        found.append(Restriction(wording.of_correlation(each), rows))
    instrument = max_share = None
    if shock.instrument:
        instrument = names.outside(f"{key}.instrument", shock.instrument)
    if most := shock.max_share:
        max_share = Term(RESPONSE, names.series(f"{key}.max_share", most.series), most.horizon)
    return Column(name, list({each.words: each for each in found}.values()), instrument, max_share)


def ordered_columns(shocks: Mapping[str, Shock], names: Names) -> list[Column]:
    """The instrument's first, then those by max-share, then the others by falling number of zeros.

    The j-th must be orthogonal to those before it, which leaves room for n − j zeros.
    """
    columns = [_column(name, shock, names) for name, shock in shocks.items()]
    columns.sort(
        key=lambda x: (x.instrument is None, not x.is_given, -len(x.zeros) * (not x.is_given))
    )
    size = len(names.all_series)
    if len(columns) > size:
        raise ModelError(
            f"identify.shocks names {len(columns)} shocks, and a VAR of {size} series has only "
            f"{size}. Remove some."
        )
    for place, column in enumerate(columns):
        if len(column.zeros) > (room := size - 1 - place):
            before = ", ".join(each.name for each in columns[:place])
            raise ModelError(
                f"identify.shocks.{column.name} has {len(column.zeros)} zeros, and among {size} "
                f"series there is room for {room}{f' after the shocks {before}' * bool(place)}. "
                "Remove some."
            )
    return columns
