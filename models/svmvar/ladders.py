"""Paths of models from a run's own to a restricted one, whose neighbours can be compared.

Rung 0 is the run's model. Each rung has a posterior kernel q, whose integral is its marginal
likelihood, and a draw from a rung gives ln(q′ / q) for the rung q′ on either side.
"""

import copy
from abc import ABC, abstractmethod

import numpy as np
from numpy.random import Generator

from macrovol.kernels.svmvar.bridge import slide
from macrovol.kernels.svmvar.cholesky import precondition
from macrovol.kernels.svmvar.equations import precisions_of
from macrovol.kernels.svmvar.markov import filter_classes, log_ratio_of_class
from macrovol.kernels.svmvar.structures import Prior, State, common_part, residuals_of
from macrovol.kernels.svmvar.switching import tolls_of
from macrovol.models.protocol import Array
from macrovol.models.svmvar.model import Svmvar

HIGHEST_TOLL = 8.0  # a period's log likelihood ratio of two classes is seldom more


class Ladder(ABC):
    """`positions` has one more entry than there are rungs, if the restriction is not a rung."""

    name: str
    positions: Array

    def __init__(self, model: Svmvar) -> None:
        self.model = model

    @abstractmethod
    def prior_at(self, position: float) -> Prior: ...

    def enter(self, position: float, state: State) -> None:  # noqa: B027
        """Bring a state of the run's own model to this rung."""

    @abstractmethod
    def log_kernels(self, state: State, positions: Array) -> Array:
        """ln q at these positions, up to one constant. The state is of the middle one's rung."""

    def sampler(self, rung: int) -> Svmvar:
        sampler = copy.copy(self.model)
        sampler.prior = self.prior_at(self.positions[rung])
        return sampler

    def sample(
        self, rng: Generator, rung: int, start: dict[str, Array], warmup: int, draws: int
    ) -> Array:
        """(draws, 2): the log ratios to the rung before and to the next; 0 where there is none."""
        sampler, arrays = self.sampler(rung), {name: x.copy() for name, x in start.items()}
        state, ratios = State(**arrays), np.empty((draws, 2))
        self.enter(self.positions[rung], state)
        precondition(sampler.data, sampler.prior, state)
        nearby = self.positions.take([rung - 1, rung, rung + 1], mode="clip")
        for sweep in range(-warmup, draws):
            sampler.advance(rng, arrays, sweep < 0)
            if sweep >= 0:
                before, here, after = self.log_kernels(state, nearby)
                ratios[sweep] = before - here, after - here
        return ratios


class Effects(Ladder):
    """Toward A = 0. A position τ multiplies the prior s.d. of every effect of uncertainty."""

    name = "no_effects"

    def __init__(self, model: Svmvar, rungs: int) -> None:
        super().__init__(model)
        self.positions = np.linspace(1, 0, rungs + 1) ** 2

    def prior_at(self, position: float) -> Prior:
        sd = self.model.prior.coefficient_sd.copy()
        sd[:, : self.model.data.effects] *= position
        return self.model.prior._replace(coefficient_sd=sd)

    def enter(self, position: float, state: State) -> None:
        state.coefficients[:, : self.model.data.effects] *= position

    def log_kernels(self, state: State, positions: Array) -> Array:
        """With each equation's effects and intercept integrated out.

        For their regressors X, prior s.d.s S, precisions W and the rest r of the series, that is
        ½ b′K⁻¹b − ½ ln|K|, with K = I + S X W X′ S and b = S X W r.
        """
        data, count = self.model.data, len(state.macro)
        residuals, weights = residuals_of(data, state), precisions_of(state)
        columns = [*range(data.effects), -count - 1]
        x = data.design[columns]
        grams = (weights[:, None] * x) @ x.T
        pulls = (weights * (residuals + state.coefficients[:, columns] @ x)) @ x.T
        sd = np.array([self.prior_at(each).coefficient_sd[:, columns] for each in positions])
        precision = np.eye(len(x)) + sd[..., None] * grams * sd[..., None, :]
        linear = (sd * pulls)[..., None]
        explained = (linear * np.linalg.solve(precision, linear)).sum(axis=(-2, -1))
        return np.asarray(0.5 * (explained - np.linalg.slogdet(precision)[1]).sum(axis=1))


class Tolls(Ladder):
    """From Markov classes toward the fixed ones. A position κ weights a path of classes by
    exp(−κ n), where n counts its periods outside the fixed class."""

    name = "fixed_classes"

    def __init__(self, model: Svmvar, rungs: int) -> None:
        super().__init__(model)
        lowest = min(4 / model.design.periods, 1)
        self.positions = np.r_[0, np.geomspace(lowest, HIGHEST_TOLL, rungs - 1), np.inf]

    def prior_at(self, position: float) -> Prior:
        return self.model.prior._replace(toll=float(position))

    def log_kernels(self, state: State, positions: Array) -> Array:
        """With the classes summed out. At κ = ∞ the one path left has a prior probability of 1."""
        series, residuals = self.model.prior.unclassified, residuals_of(self.model.data, state)
        squares = residuals[series] ** 2 * np.exp(-state.idiosyncratic[series, 1:])
        h, totals = state.log_uncertainty[-squares.shape[1] :].T.copy(), np.zeros(len(positions))
        for at, position in enumerate(positions):
            tolls = tolls_of(self.prior_at(position if position < np.inf else 0))
            for row, staying, toll, macro in zip(
                squares, state.staying, tolls, self.model.prior.reference, strict=True
            ):
                totals[at] += filter_classes(row, h, 0.0, 0.0, staying, toll)[0]
                if position == np.inf:
                    totals[at] += log_ratio_of_class(row, h, staying, int(macro == 0))
        return totals


class Weights(Ladder):
    """From one choice of time-invariant classes to the fixed ones. At a position λ, a series'
    weight on macro uncertainty has gone that share of the way."""

    name = "fixed_classes"

    def __init__(self, model: Svmvar, rungs: int, classes: Array) -> None:
        super().__init__(model)
        self.positions, self.classes = np.linspace(0, 1, rungs), classes
        self.series, self.change = model.prior.unclassified, model.prior.reference - classes

    def prior_at(self, position: float) -> Prior:
        return self.model.prior._replace(unclassified=self.series[:0])

    def enter(self, position: float, state: State) -> None:
        weights = self.classes + position * self.change
        self._slide(state, weights - state.macro[self.series, 0])
        state.macro[self.series] = weights[:, None]

    def log_kernels(self, state: State, positions: Array) -> Array:
        """η and μ give way to the weights, by a translation that the opposite step undoes."""
        own = ("idiosyncratic", "processes")
        copies = (state._replace(**{k: getattr(state, k).copy() for k in own}) for _ in positions)
        steps = np.outer(positions - positions[1], self.change)
        return np.array(list(map(self._slide, copies, steps)))

    def _slide(self, state: State, steps: Array) -> float:
        residuals, prior = residuals_of(self.model.data, state), self.model.prior.series
        macro, financial = state.log_uncertainty[-residuals.shape[1] :].T
        total = 0.0
        for i, step in zip(self.series[steps != 0].tolist(), steps[steps != 0], strict=True):
            common, change = common_part(state, state.macro[i]), step * (macro - financial)
            own = state.idiosyncratic[i], state.processes[i]
            total += slide(prior, i, residuals[i], common, change, *own)
        return total
