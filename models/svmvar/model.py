"""The svmvar kernels behind the model protocol."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.kernels.checks import NotFinite
from macrovol.kernels.svmvar import structures
from macrovol.kernels.svmvar.sweep import Search, sweep
from macrovol.models.protocol import NOTHING, Array, Assessment, Fit, State, broken_step
from macrovol.models.scaling import Scaling, converted
from macrovol.models.svmvar import states
from macrovol.models.svmvar.adapter import SvmvarAdapter
from macrovol.models.svmvar.assessment import bayes_factors, class_problems
from macrovol.models.svmvar.design import make_data, make_prior
from macrovol.models.svmvar.outputs import declare_coords, declare_outputs, values_in
from macrovol.models.svmvar.settings import SvmvarSettings
from macrovol.models.unit_free import Scalable

BRIDGE_CHANCE = 0.15  # for each series in each sweep


class Svmvar(Scalable):
    restarted = ("sweeps", "log_ratios")

    def __init__(self, settings: SvmvarSettings, data: xr.Dataset) -> None:
        self.adapter = SvmvarAdapter(settings, data)
        self.design = design = self.adapter.design
        self.prior = make_prior(design)
        self.data = make_data(design)
        self.search = Search(design.markov, settings.bridge_steps, BRIDGE_CHANCE)
        self.coords, self.outputs = declare_coords(design, data), declare_outputs(design)
        bridged = 0 if design.markov else design.searched.size
        steps = ["coefficients", "idiosyncratic", "uncertainty"]
        self.metropolis_steps = [*steps, "classes"] if bridged else steps
        count, regressors = len(design.series), len(self.data.design)
        # Nanoseconds a period: the equations, the rounds of Markov classes, and the bridges.
        work = 2000 + count * (200 + 2.2 * regressors) + 3500 * (design.searched.size - bridged)
        work += bridged * BRIDGE_CHANCE * settings.bridge_steps * (700 + 20 * count)
        self.sweep_seconds = 1e-9 * design.periods * work + 1e-3

    def start(self, rng: Generator) -> State:
        return states.start(rng, self.design, self.prior)._asdict()

    def _annealed(self, done: int) -> structures.Prior:
        """The shocks to h can explain part of the means with either sign. Under a tighter prior
        only the better sign is a mode, and a chain follows it as the prior relaxes."""
        if done >= (length := self.design.settings.annealing):
            return self.prior
        sd = self.prior.coefficient_sd.copy()
        sd[:, : self.design.effects] *= 0.5 + 0.5 * done / length
        return self.prior._replace(coefficient_sd=sd)

    def advance(self, rng: Generator, state: State, warmup: bool) -> Array:
        arrays = structures.State(**state)
        prior = self._annealed(int(arrays.sweeps[0])) if warmup else self.prior
        try:
            return np.array(sweep(rng, self.data, prior, self.search, arrays, warmup))
        except NotFinite as error:
            raise broken_step(error, self.coords) from None

    def record(self, state: State) -> Mapping[str, Array]:
        values = values_in(self.design, structures.State(**state))
        return {name: values[name] for name in self.outputs}

    def draw_prior(self, rng: Generator, given: Mapping[str, Array] = NOTHING) -> State:
        return states.draw_prior(rng, self.design, self.prior, given)._asdict()

    def simulate(self, rng: Generator, state: State) -> Array:
        return states.simulate(rng, self.design, structures.State(**state))

    def observe(self, y: Array) -> Self:
        other = copy.copy(self)
        other.design = replace(self.design, y=np.array(y, dtype=float, order="C"))
        other.data = make_data(other.design)
        return other

    def fit(self, draw: Mapping[str, Array]) -> Fit:
        structural = draw["coefficients"].reshape(len(self.design.series), -1)
        slopes = np.linalg.solve(draw["contemporaneous"], structural)
        return Fit(
            self.adapter.form(draw).innovations[:, 2:], self.adapter.log_variances(draw), slopes
        )

    def rescaled(self, values: Mapping[str, Array], scaling: Scaling) -> dict[str, Array]:
        net = scaling.slopes(values["contemporaneous"] - values["coefficients"].sum(axis=1))
        return converted(
            values,
            intercepts=lambda x: scaling.rows(x) + net @ scaling.center,
            contemporaneous=scaling.slopes,
            coefficients=scaling.slopes,
            uncertainty_effects=scaling.rows,
            feedback=scaling.columns,
            idiosyncratic_log_variance=scaling.log_variances,
            last_idiosyncratic_log_variance=scaling.log_variances,
            idiosyncratic_drift=lambda x: scaling.drifts(x, values["idiosyncratic_persistence"]),
        )

    def assess(self, run: xr.DataTree) -> Assessment:
        return Assessment(bayes_factors(run, self.prior.reference), class_problems(run))
