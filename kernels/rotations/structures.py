"""What the search is given. A VAR has n shocks to turn, k of them named, after K that stay.

A rotation is the named shocks' unit columns q₁ … qₖ of an orthogonal Q. Whatever has `starts` is in
the order of the shocks, and shock j's part runs from `starts[j]` to `starts[j + 1]`.
"""

from typing import NamedTuple

from macrovol.kernels.jit import Indices, Matrix, Vector

SUM, LARGEST, SMALLEST, OVERWHELMING = range(4)  # what an event says of its shock


class Inequalities(NamedTuple):
    """Each shock's restrictions, each of which is some rows of A q > b."""

    starts: Indices  # of the restrictions
    row_starts: Indices  # of each restriction's rows
    bounds: Vector  # b
    spread_of: Indices  # a row that bounds a correlation is divided by √(q′Vq): which V, or −1
    zero_starts: Indices  # of the rows of C q = 0


class Events(NamedTuple):
    """Clauses that involve several shocks. One holds if any of its events does.

    An event's window is the rows `first` to `last` of a draw's `narrative`. For a role, as many
    rows from `path` hold its series' responses, from the longest horizon down to the impact.
    """

    starts: Indices  # of each clause's events
    shock: Indices  # among all K + n
    role: Indices
    first: Indices
    last: Indices
    path: Indices
    low: Vector  # the bounds of a SUM
    high: Vector
    weighed: Indices  # (groups, 4): the clauses from and to, and the rows from and to, of each ω


class Draws(NamedTuple):
    """What the restrictions come to in each reduced-form draw, which is the first axis."""

    rows: Matrix  # A (rows, n)
    spreads: Matrix  # V (any, n, n)
    zeros: Matrix  # C (zeros, n)
    given: Matrix  # (any, n): the first columns, where something else than a search fixes them
    narrative: Matrix  # (any, K + n): shocks and responses before any rotation


class Particles(NamedTuple):
    """The rotations in the making. They run along the last axis, which fills vector registers.

    Candidate t is particle t, and candidate `tries` + t is the same with its newest column negated.
    """

    columns: Matrix  # (k, n, tries)
    weights: Vector  # of the 2 · tries candidates
    centres: Matrix  # (k, n, tries), the means of the normal vectors; or empty, for zero


class Tally(NamedTuple):
    """Counts of candidates, which every draw adds to."""

    passed: Vector  # by restriction, and then by clause
    tested: Vector  # by shock, and last for the clauses
    survived: Vector  # the same
