"""`data.missing = "keep"`: a VAR whose sweep draws the missing cells too."""

import copy
from abc import abstractmethod
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.kernels.tails.cells import Cells, Residuals, draw_cells, log_likelihood
from macrovol.kernels.tails.collapsed import draw_tails_of_cells
from macrovol.kernels.tails.states import Tails
from macrovol.models.gaps import GAPS, Gaps
from macrovol.models.levels import in_levels
from macrovol.models.protocol import (
    NOTHING,
    Array,
    Fit,
    Model,
    NumericalError,
    Output,
    State,
)
from macrovol.models.scaling import Scaling, converted
from macrovol.models.structural.form import System, residuals_of
from macrovol.models.unit_free import Scalable
from macrovol.models.walk import Walk

OUTPUT = Output(("cell",), "a value that the data lack, as the model has its series", max_rhat=1.05)
SLACK = 1e-8  # the variance of a known sum, in residual variances, which keeps the band
HIDDEN = 0.2  # the share of its cells that a series lacks, for its parameters to take further steps
STEPS, FIRST_STEP = 6, 0.05  # of those a sweep, and their s.d. before any is learnt
INITIAL_SPREAD = 9.0  # the prior variance of a cell in the initial lags, likewise


class Whitening(NamedTuple):
    """`rows` A (n, n) makes the system's residuals independent, with `precisions` (T, n).

    With `tails`, `own` is the shock that each series moves most, whatever the tails' states.
    """

    system: System
    rows: Array
    precisions: Array
    tails: Tails | None = None
    own: Array | None = None


class Completable(Model):
    """A VAR on complete data. Built on data with gaps, it has a first guess at them in `y`."""

    y: Array
    lags: int
    variances: Array  # σ², from the observed data

    @abstractmethod
    def whitening(self, state: State) -> Whitening: ...

    @abstractmethod
    def tied(self, state: State, series: int) -> Array:
        """The parameters that a series' cells pin down, and that pin those in turn: its own lags,
        the size of its shock, and how that goes with the others'. They are free of units."""

    @abstractmethod
    def retied(self, state: State, series: int, values: Array) -> tuple[State, float]:
        """The parts of the state that these values change, and the log of their prior density."""


def cells_of(gaps: Gaps, lags: int, variances: Array, center: Array, spread: Array) -> Cells:
    """`center` and `spread` are the mean and the variance of each cell, were it an initial lag."""
    rows, before = gaps.rows, np.append(0, gaps.missing.sum(axis=1).cumsum())
    number, sums = gaps.missing.cumsum().reshape(gaps.missing.shape) - 1, list(gaps.sums())
    members = [number[each.rows, each.series] for each in sums]
    reach = (before[lags + 1 :] - before[: -lags - 1]).max()
    return Cells(
        rows=rows,
        series=gaps.series,
        prior_mean=center,
        prior_precision=(rows < lags) / spread,
        before=before,
        width=int(max([reach, *(each[-1] - each[0] + 1 for each in members)])),
        starts=np.cumsum([0, *map(len, members)]),
        members=np.concatenate([np.empty(0, np.int64), *members]),
        weights=np.concatenate([np.empty(0), *(each.weights for each in sums)]),
        totals=np.array([each.total for each in sums], float),
        firmness=np.array([1 / (SLACK * variances[each.series]) for each in sums], float),
    )


def structural_residuals(whitening: Whitening, y: Array) -> Residuals:
    """E = A (y − its fitted values), as (T, n), with the effects A and −A Bₗ of a cell on them."""
    system, rows = whitening.system, whitening.rows
    effects = rows @ np.concatenate([np.eye(len(rows))[None], -system.slopes])
    return Residuals(
        residuals_of(system, y) @ rows.T,
        np.ascontiguousarray(whitening.precisions),
        np.ascontiguousarray(effects.mT),
    )


class Completed(Scalable):
    """Gibbs steps between the `inner` model, on the completed data, and the cells given its state.

    A cell in the initial lags is N(first guess, 9 σ²). For a series in levels, that variance grows
    with each period until its first value.

    Those steps alone crawl where a series is mostly unobserved. So its `tied` parameters also take
    Metropolis steps with all cells integrated out, as the cells' tails do.
    """

    def __init__(self, inner: Completable, data: xr.Dataset) -> None:
        self.inner, self.gaps, self.is_level = inner, Gaps(data), in_levels(data)
        gaps, self.guess = self.gaps, inner.y[self.gaps.missing]
        distance = np.isfinite(gaps.y).argmax(axis=0)[gaps.series] - gaps.rows
        distance = np.where(self.is_level[gaps.series], distance.clip(1), 1)
        self.prior = self.guess, INITIAL_SPREAD * inner.variances[gaps.series] * distance
        self.cells = cells_of(gaps, inner.lags, inner.variances, *self.prior)
        self.coords = inner.coords | {"cell": gaps.labels()}
        self.outputs, self.notes = inner.outputs | {GAPS: OUTPUT}, inner.notes
        self.hidden = np.flatnonzero(gaps.missing.mean(axis=0) > HIDDEN).tolist()
        self.metropolis_steps = [*inner.metropolis_steps, *["tied"] * bool(self.hidden)]
        self.restarted = (*inner.restarted, GAPS)
        band = 1e-9 * inner.y.size * self.cells.width**2
        self.sweep_seconds = inner.sweep_seconds + 4e-4 + 1.5e-6 * len(self.guess) + band
        self.sweep_seconds += len(self.hidden) * (1 + STEPS) * (1.5e-4 + band / 4)

    def _given(self, values: Mapping[str, Array]) -> Completable:
        return self.inner.observe(self.gaps.completed(values))

    def start(self, rng: Generator) -> State:
        cells = {GAPS: rng.normal(self.guess, np.sqrt(self.inner.variances[self.gaps.series]) / 2)}
        return self._with_walks(self._given(cells).start(rng) | cells)

    def _with_walks(self, state: State) -> State:
        for series in self.hidden:
            walk = Walk.start(len(self.inner.tied(state, series)), FIRST_STEP)
            state |= {f"walk_{name}_{series}": values for name, values in walk._asdict().items()}
        return state

    def _log_likelihood(self, inner: Completable, state: State) -> float:
        """With all cells integrated out: T ln |det A|, and that of the structural residuals."""
        whitening = inner.whitening(state)
        residuals = structural_residuals(whitening, inner.y)
        volume = len(residuals.values) * np.linalg.slogdet(whitening.rows)[1]
        return float(volume + log_likelihood(self.cells, residuals, state[GAPS]))

    def _walk(
        self, rng: Generator, inner: Completable, state: State, series: int, warmup: bool
    ) -> float:
        """Random-walk Metropolis on a series' `tied` parameters. Returns the share accepted.

        The target is `_log_likelihood` plus the log prior of `retied`, which has their Jacobian.
        The cells must be drawn again after it. See docs/methods/bvar.md, "Tied parameters".
        """
        walk = Walk(*(state[f"walk_{name}_{series}"] for name in Walk._fields))
        position, accepted = inner.tied(state, series), 0.0
        here = self._log_likelihood(inner, state) + inner.retied(state, series, position)[1]
        for step in walk.steps(rng, STEPS):
            changes, log_prior = inner.retied(state, series, position + step)
            there = self._log_likelihood(inner, state | changes) + log_prior
            if np.log(rng.random()) < there - here:
                position, here, accepted = position + step, there, accepted + 1 / STEPS
                state.update(changes)
        if warmup:
            walk.learn(position, accepted)
        return accepted

    def advance(self, rng: Generator, state: State, warmup: bool) -> Array:
        """The inner sweep, the tied parameters, all cells given the rest, and then their tails.

        See docs/methods/bvar.md, "Gaps".
        """
        inner, x = self._given(state), state[GAPS]
        rates = inner.advance(rng, state, warmup)
        if walked := [self._walk(rng, inner, state, series, warmup) for series in self.hidden]:
            rates = np.append(rates, np.mean(walked))
        whitening = inner.whitening(state)
        residuals = structural_residuals(whitening, inner.y)
        draw_cells(rng, self.cells, residuals, x, 0, x.size)
        if whitening.tails and whitening.own is not None:
            draw_tails_of_cells(rng, self.cells, residuals, whitening.tails, whitening.own, x)
        if not np.isfinite(x).all():
            raise NumericalError("the step that draws the missing values broke down")
        return rates

    def record(self, state: State) -> Mapping[str, Array]:
        return {**self._given(state).record(state), GAPS: state[GAPS]}

    def carry_over(self, fresh: State, earlier: State) -> State:
        """The vintage before may have had other gaps, or none."""
        return self.inner.carry_over(fresh, earlier | {GAPS: fresh[GAPS]})

    def fit(self, draw: Mapping[str, Array]) -> Fit | None:
        if found := self._given(draw).fit(draw):
            missing = self.gaps.missing[self.inner.lags :, : found.residuals.shape[1]]
            return found._replace(residuals=np.where(missing, np.nan, found.residuals))
        return None

    def draw_prior(self, rng: Generator, given: Mapping[str, Array] = NOTHING) -> State:
        """The cells after the initial lags have no prior of their own: `simulate` draws them."""
        mean, variance = self.prior
        cells = {GAPS: rng.normal(mean, np.sqrt(variance))}
        return self._with_walks(self.inner.draw_prior(rng, given) | cells)

    def simulate(self, rng: Generator, state: State) -> Array:
        complete = self._given(state).simulate(rng, state)
        state[GAPS] = complete[self.gaps.missing]
        return self.gaps.observed(complete)

    def observe(self, y: Array) -> Self:
        other = copy.copy(self)
        other.gaps = self.gaps.with_values(y)
        other.guess = other.gaps.guess(self.is_level)[other.gaps.missing]
        other.cells = cells_of(other.gaps, self.inner.lags, self.inner.variances, *self.prior)
        return other

    def rescaled(self, values: Mapping[str, Array], scaling: Scaling) -> dict[str, Array]:
        assert isinstance(self.inner, Scalable)
        by_cell = Scaling(*(each[self.gaps.series] for each in scaling))
        return converted(self.inner.rescaled(values, scaling), gaps=by_cell.series)
