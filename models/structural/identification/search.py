"""A scheme on one VAR: from reduced-form draws to a rotation and a weight for each."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from macrovol.kernels.rotations.search import search
from macrovol.kernels.rotations.structures import Draws, Inequalities, Particles, Tally
from macrovol.models.protocol import Array
from macrovol.models.structural import dynamics
from macrovol.models.structural.identification import formulas
from macrovol.models.structural.identification.names import Names
from macrovol.models.structural.identification.narratives import Narratives, clauses_of
from macrovol.models.structural.identification.reduced import Reduced
from macrovol.models.structural.identification.restrictions import (
    CORRELATION,
    FOREVER,
    RESPONSE,
    VALUE,
    Term,
    ordered_columns,
)
from macrovol.models.structural.identification.scheme import Scheme
from macrovol.models.structural.identification.weights import log_structural_weight


class Found(NamedTuple):
    """`rotations` (draws, k, n) has the shocks in the scheme's order. Where none passed, the log
    weight is −∞. `shares` are those of each draw's rotations that pass."""

    rotations: Array
    log_weights: Array
    shares: Array
    tally: Tally


class Responses(NamedTuple):
    """Of the series in their own units, before any rotation."""

    steps: Array  # (draws, h, n, S)
    long_run: Array | None  # (draws, n, S)


def _starts(lengths: list[int]) -> Array:
    return np.cumsum([0, *lengths], dtype=np.int64)


class Search:
    """`scale` leads from the model's units to the series' own. `fixed` counts the factors.

    The shocks are standard normal in the first `normal` periods, as narrative weights need.
    """

    def __init__(self, scheme: Scheme, names: Names, scale: Array, fixed: int, normal: int) -> None:
        self.scheme, self.names, self.scale, self.fixed = scheme, names, scale, fixed
        self.generalised = [
            names.series("generalised", x) for x in dict.fromkeys(scheme.generalised)
        ]
        self.columns = columns = ordered_columns(scheme.shocks, names)
        order, size = [column.name for column in columns], len(scale)
        self.as_written = [order.index(name) for name in scheme.shocks]
        is_free = [not x.is_given and len(x.zeros) < size - 1 - j for j, x in enumerate(columns)]
        self.set_identified = order[is_free.index(True) :] if any(is_free) else []
        self.tries = scheme.tries if self.set_identified else 1
        self.is_weighted = bool(self.set_identified) and scheme.prior == "joint"

        self.clauses = list(clauses_of(scheme, names))
        self.is_normal = all(max(x.periods) < normal for x in self.clauses)
        weighs = self.is_weighted and scheme.narrative_weights and self.is_normal
        self.narratives = Narratives(self.clauses, [""] * fixed + order, weighs)

        restrictions = [each for column in columns for each in column.inequalities]
        rows = [row for each in restrictions for row in each.rows]
        self.terms = list(dict.fromkeys(term for row in rows for term in row.terms))
        self.zeros = [term for column in columns for term in column.zeros]
        coefficients = [[row.terms.get(term, 0.0) for term in self.terms] for row in rows]
        self.coefficients = np.reshape(coefficients, (len(rows), len(self.terms)))
        self.correlated = [term for term in self.terms if term.kind == CORRELATION]
        firsts = [next(iter(row.terms)) for row in rows]
        self.limits = Inequalities(
            starts=_starts([len(column.inequalities) for column in columns]),
            row_starts=_starts([len(each.rows) for each in restrictions]),
            bounds=np.array([row.bound for row in rows], float),
            spread_of=np.array(
                [self.correlated.index(x) if x in self.correlated else -1 for x in firsts], np.int64
            ),
            zero_starts=_starts([len(column.zeros) for column in columns]),
        )
        read = [*self.terms, *self.zeros, *filter(None, (x.max_share for x in columns))]
        horizons = [term.horizon for term in read] + [h for h, _ in self.narratives.responses]
        self.horizon, self.has_long_run = max([0, *horizons]), FOREVER in horizons

    def _responses(self, reduced: Reduced) -> Responses:
        _, slopes, impact = reduced.system
        scale, series = self.scale[:, None], np.s_[..., self.fixed :, :]
        steps = dynamics.responses(slopes, impact, self.horizon)[series] * scale
        return Responses(steps, reduced.long_run()[series] * scale if self.has_long_run else None)

    def _centred(self, reduced: Reduced, outside: int) -> tuple[Array, Array]:
        """The shocks that turn and an outside series, on its dates and less their means there."""
        dates, values = self.names.known(outside)
        shocks = reduced.steady(dates)[..., self.fixed :]
        return shocks - shocks.mean(axis=1, keepdims=True), values - values.mean()

    def _linear(self, terms: list[Term], reduced: Reduced, responses: Responses) -> Array:
        """(draws, terms, n), whose product with q gives each term."""
        table = np.empty((len(reduced.shocks), len(terms), len(self.scale)))
        for at, (kind, place, horizon) in enumerate(terms):
            if kind == RESPONSE:
                then = responses.long_run if horizon == FOREVER else responses.steps[:, horizon]
                assert then is not None
                table[:, at] = then[:, place, self.fixed :]
            elif kind == VALUE:
                table[:, at] = reduced.shocks[:, place, self.fixed :]
            else:
                shocks, values = self._centred(reduced, place)
                table[:, at] = formulas.unit(values) @ shocks
        return table

    def _given(
        self, rng: Generator | None, reduced: Reduced, responses: Responses, zeros: Array
    ) -> Array:
        given, starts = np.empty((len(zeros), 0, len(self.scale))), self.limits.zero_starts
        for j, column in enumerate(self.columns):
            if column.instrument is not None:
                shocks, values = self._centred(reduced, column.instrument)
                shape = shocks.shape[:2]
                weights = rng.standard_exponential(shape) if rng else np.ones(shape)
                found = formulas.by_instrument(shocks, values, weights)
            elif most := column.max_share:
                path = responses.steps[:, : most.horizon + 1, most.place, self.fixed :]
                closed = np.concatenate([given, zeros[:, starts[j] : starts[j + 1]]], axis=1)
                found = formulas.by_max_share(path, closed)
            else:
                break
            given = np.concatenate([given, found[:, None]], axis=1)
        return given

    def prepare(self, rng: Generator | None, reduced: Reduced) -> tuple[Draws, Responses]:
        """With no generator, an instrument's dates have equal weights."""
        responses, size = self._responses(reduced), len(self.scale)
        zeros = self._linear(self.zeros, reduced, responses)
        spreads = np.empty((len(zeros), len(self.correlated), size, size))
        for at, term in enumerate(self.correlated):
            shocks, _ = self._centred(reduced, term.place)
            spreads[:, at] = shocks.mT @ shocks
        draws = Draws(
            rows=self.coefficients @ self._linear(self.terms, reduced, responses),
            spreads=spreads,
            zeros=zeros,
            given=self._given(rng, reduced, responses, zeros),
            narrative=self.narratives.table(reduced.shocks, responses.steps),
        )
        return draws, responses

    def particles(self, tries: int) -> Particles:
        shape = len(self.columns), len(self.scale), tries
        return Particles(np.empty(shape), np.empty(2 * tries), np.empty((0, *shape[1:])))

    def _tally(self) -> Tally:
        restrictions = self.limits.starts[-1] + len(self.narratives.clauses)
        return Tally(np.zeros(restrictions), *np.zeros((2, len(self.columns) + 1)))

    def run(self, rng: Generator, draws: Draws, particles: Particles, weighs: bool = True) -> Found:
        """The kernel alone, which has the shocks in the order of `columns`."""
        count, events = len(draws.rows), self.narratives.events
        events = events if weighs else events._replace(weighed=events.weighed[:0])
        rotations = np.zeros((count, *particles.columns.shape[:2]))
        found = Found(rotations, np.empty(count), np.empty(count), self._tally())
        search(rng, self.limits, events, draws, particles, found.tally, *found[:3])
        return found

    def __call__(self, rng: Generator, reduced: Reduced, bootstrap: bool = True) -> Found:
        if self.generalised:
            impacts = reduced.system.impact[:, self.fixed :, self.fixed :][:, self.generalised]
            count = len(impacts)
            return Found(formulas.unit(impacts), np.zeros(count), np.ones(count), self._tally())
        draws, responses = self.prepare(rng if bootstrap else None, reduced)
        rotations, log_weights, shares, tally = self.run(rng, draws, self.particles(self.tries))
        if not self.is_weighted:
            log_weights = np.where(shares > 0, 0.0, -np.inf)
        elif self.zeros and self.scheme.zero_weights == "structural":
            zeros = [
                (x, rotations[:, j]) for j, each in enumerate(self.columns) for x in each.zeros
            ]
            log_weights += log_structural_weight(zeros, *responses, reduced.system.slopes.shape[1])
        return Found(rotations[:, self.as_written], log_weights, shares, tally)
