"""The hivar kernels behind the model protocol."""

import copy
from collections.abc import Callable, Mapping
from typing import Self

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.kernels.checks import NotFinite
from macrovol.kernels.hivar import structures
from macrovol.kernels.hivar.sweep import residuals_of, sweep
from macrovol.models.hivar import states
from macrovol.models.hivar.design import Design
from macrovol.models.hivar.identification import identification_notes, spread
from macrovol.models.hivar.outputs import declare_coords, declare_outputs, places
from macrovol.models.hivar.priors import make_prior
from macrovol.models.hivar.settings import HivarSettings
from macrovol.models.protocol import NOTHING, Array, Fit, State, broken_step, values_of
from macrovol.models.scaling import Scaling, converted
from macrovol.models.unit_free import Scalable


class Hivar(Scalable):
    def __init__(self, settings: HivarSettings, data: xr.Dataset) -> None:
        self.settings = settings
        self.design = design = Design(settings, data)
        self.prior = make_prior(design, data)
        self.panel = design.panel(values_of(data, "y"))
        self.outputs = declare_outputs(design)
        self.coords = declare_coords(design, data)
        self.notes = identification_notes(design)
        self.metropolis_steps = [] if self.prior.orthonormal else ["scale"]
        slopes = sum(blocks.members.size * len(blocks.lags) for blocks in design.blocks)
        self.sweep_seconds = 3e-4 + 1e-9 * slopes * design.periods

    def start(self, rng: Generator) -> State:
        return states.start(rng, self.design, self.panel)._asdict()

    def carry_over(self, fresh: State, earlier: State) -> State:
        state = super().carry_over(fresh, earlier)
        if self.prior.orthonormal:
            state["shocks"] = states.orthonormalized(state["shocks"], self.panel.excluded)
        return state

    def draw_prior(self, rng: Generator, given: Mapping[str, Array] = NOTHING) -> State:
        state = states.draw_prior(rng, self.design, self.panel, self.prior)
        states.assign(self.design, state, given)
        for blocks in self.design.blocks if "covariance" in given else ():
            states.noise_roots(state, blocks.members)  # refuses one that is not positive definite
        return state._asdict()

    def advance(self, rng: Generator, state: State, warmup: bool) -> Array:
        try:
            return sweep(rng, self.panel, self.prior, structures.State(**state))
        except NotFinite as error:
            raise broken_step(error, self.coords) from None

    def record(self, state: State) -> Mapping[str, Array]:
        turn = self._alignment(state["impacts"])
        shocks, impacts = turn @ state["shocks"], turn @ state["impacts"]
        aligned = structures.State(shocks, impacts, state["coefficients"], state["covariance"])
        values = {name: array[at] for name, (array, at) in places(self.design, aligned).items()}
        squares = (shocks @ shocks.T @ impacts * impacts).sum(axis=0)
        values["common_variance"] = squares / self.design.periods
        return {name: values[name] for name in self.outputs}

    def _alignment(self, impacts: Array) -> Array:
        """The rotation that settles what no prior does, so that draws can be summarised.

        Unnamed shocks go to the principal axes of their impacts, the strongest first. A shock
        whose sign is free raises its instrument, or else has cubed impacts with a positive sum.
        """
        named, instruments = len(self.settings.named), self.design.instruments
        scaled, turn = impacts / self.design.scales, np.eye(len(impacts))
        turn[named:, named:] = np.linalg.eigh(scaled[named:] @ scaled[named:].T)[1].T[::-1]
        scaled = turn @ scaled
        relevance = scaled[:, instruments].sum(axis=1)
        lean = np.where(relevance != 0, relevance, (scaled * scaled * scaled).sum(axis=1))
        lean[np.delete(self.prior.impact_mean, instruments, axis=1).any(axis=1)] = 1
        lean[self._centered] = 1
        turn[lean < 0] *= -1
        return turn

    @property
    def _centered(self) -> list[int]:
        return [s for s, name in enumerate(self.settings.named) if name in self.settings.centered]

    def centered_on(self, truth: Mapping[str, Array]) -> Self:
        """The same model, with the priors of the `centered` shocks around their true impacts."""
        if not (rows := self._centered):
            return self
        impacts = np.asarray(truth["impacts"], dtype=float).T
        even_share = np.sqrt((impacts**2).mean(axis=0))
        mean, sd = self.prior.impact_mean.copy(), self.prior.impact_sd.copy()
        moved = np.zeros(mean.shape, dtype=bool)
        moved[rows], moved[:, self.design.instruments] = True, False
        named = moved[: len(impacts)]
        # A series that no shock moves would get a prior s.d. of 0, which the moves cannot use.
        mean[moved], sd[moved] = impacts[named], spread(impacts, even_share).clip(min=1e-6)[named]
        other = copy.copy(self)
        other.prior = self.prior._replace(impact_mean=mean, impact_sd=sd)
        return other

    def fit(self, draw: Mapping[str, Array]) -> Fit:
        """The residuals are whole forecast errors, common shocks included."""
        state, own = states.empty(self.design), self.design.aggregates
        states.assign(self.design, state, {k: v for k, v in draw.items() if "coefficients" in k})
        slopes = draw["aggregate_coefficients"][:, 1:]
        return Fit(residuals_of(self.panel, state).T, slopes=slopes, slope_series=own)

    def rescaled(self, values: Mapping[str, Array], scaling: Scaling) -> dict[str, Array]:
        design = self.design

        def regression(rows: Array) -> Callable[[Array], Array]:
            return lambda x: scaling.regression(x, rows, design.sources[rows, : x.shape[1]])

        return converted(
            values,
            aggregate_coefficients=regression(design.aggregates),
            sector_coefficients=regression(design.others),
            covariance=lambda x: design.rescaled_covariance(x, scaling),
            common_variance=lambda x: x * scaling.scale**2,
            impacts=scaling.rows,
            unnamed_impacts=scaling.rows,
            aggregate_impacts=lambda x: x * scaling.scale[design.aggregates, None],
        )

    def simulate(self, rng: Generator, state: State) -> Array:
        return states.simulate(rng, self.panel, structures.State(**state))

    def observe(self, y: Array) -> Self:
        other = copy.copy(self)
        other.panel = self.design.panel(y)
        return other
