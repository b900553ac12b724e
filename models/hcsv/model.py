"""The hcsv kernels behind the model protocol."""

import copy
from collections.abc import Mapping
from typing import Self

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.kernels.checks import NotFinite
from macrovol.kernels.hcsv import structures
from macrovol.kernels.hcsv.collapsed import PROPOSALS, draw_collapsed
from macrovol.kernels.hcsv.likelihood import log_densities
from macrovol.kernels.hcsv.signs import flip_signs
from macrovol.kernels.hcsv.sweep import sweep
from macrovol.models.hcsv import states
from macrovol.models.hcsv.assessment import information_criteria, runaway_problems
from macrovol.models.hcsv.design import make_design, with_values
from macrovol.models.hcsv.outputs import declare_outputs
from macrovol.models.hcsv.priors import make_prior
from macrovol.models.hcsv.settings import HcsvSettings
from macrovol.models.protocol import NOTHING, Array, Assessment, Fit, Model, State, broken_step


class Hcsv(Model):
    restarted = ("adapted",)

    def __init__(self, settings: HcsvSettings, data: xr.Dataset) -> None:
        self.design = design = make_design(settings, data)
        self.prior = prior = make_prior(settings, design)
        self.panel, self.sign_flips = design.panel, settings.sign_flips and prior.free_rotation
        self.cells = structures.Cells(
            *np.empty((len(structures.Cells._fields), *self.panel.values.shape))
        )
        self.factor_moves = settings.factor_moves and prior.volatile_factors
        self.outputs = declare_outputs(design, prior, self.factor_moves)
        self.notes = design.notes
        factors = [design.series[anchor] for anchor in design.anchors]
        self.coords = {
            "time": data["time"].values,
            "series": design.series,
            "control": design.controls,
            "group": design.groups,
            "component": design.components,
            "lagged_component": design.components,
            "factor": factors,
            "lagged_factor": factors,
        }
        steps = {
            "uncertainty": (structures.UNCERTAINTY, True),
            "transition": (structures.TRANSITION, True),
            "intercepts": (structures.INTERCEPTS, prior.intercept_sd > 0),
            "volatility_loadings": (structures.VOLATILITY_LOADINGS, prior.estimated_loadings),
            "factor_volatility": (structures.FACTOR_VOLATILITY, prior.volatile_factors),
        }
        self.metropolis_steps = [name for name, (_, used) in steps.items() if used]
        self._used_steps = np.array([place for place, used in steps.values() if used])
        cell_nanoseconds = 12 + len(prior.loading_mean) + 17 * np.isfinite(prior.degrees_of_freedom)
        cell_nanoseconds += 150 * prior.estimated_loadings
        periods, size = self.panel.values.shape
        self.sweep_seconds = 1e-9 * periods * (3000 + size * float(cell_nanoseconds))
        self.sweep_seconds += 2e-8 * periods * len(factors) ** 2 * PROPOSALS * self.factor_moves
        self._acceptance = np.zeros(len(steps))

    def start(self, rng: Generator) -> State:
        return states.start(rng, self.design, self.prior)._asdict()

    def draw_prior(self, rng: Generator, given: Mapping[str, Array] = NOTHING) -> State:
        return states.draw_prior(rng, self.design, self.prior, given)._asdict()

    def advance(self, rng: Generator, state: State, warmup: bool) -> Array:
        arrays = structures.State(**state)
        try:
            sweep(rng, self.panel, self.prior, arrays, self.cells, warmup, self._acceptance)
        except NotFinite as error:
            raise broken_step(error, self.coords) from None
        if self.factor_moves:
            draw_collapsed(rng, self.panel, self.prior, arrays, self.cells)
        if self.sign_flips:
            flip_signs(rng, self.panel, self.prior, arrays)
        return self._acceptance[self._used_steps]

    def _mean_and_log_variance(self, state: State) -> tuple[Array, Array]:
        regressors = np.hstack([self.panel.controls[1:], state["factors"][1:]])
        log_variance = state["log_uncertainty"][1:] @ state["volatility_loadings"]
        log_variance += state["intercepts"]
        return regressors @ state["loadings"], log_variance

    def record(self, state: State) -> Mapping[str, Array]:
        fitted, log_variance = self._mean_and_log_variance(state)
        log_density = log_densities(
            (self.panel.values - fitted).ravel(),
            log_variance.ravel(),
            self.prior.degrees_of_freedom,
        ).reshape(fitted.shape)
        log_likelihood = np.vdot(log_density, self.panel.observed)
        outlier_scales = 1 / state["outlier_weights"]
        missing = self.panel.observed == 0
        log_density[missing] = outlier_scales[missing] = np.nan
        controls, path = len(self.design.controls), state["log_uncertainty"][1:]
        values = {
            "log_uncertainty": path,
            "total_log_uncertainty": path @ self.panel.totals.T,
            "transition": state["transition"],
            "variance": state["variance"],
            "fitted": fitted,
            "log_variance": log_variance,
            "log_density": log_density,
            "density": np.exp(log_density),
            "log_likelihood": np.asarray(log_likelihood),
            "control_loadings": state["loadings"][:controls].T,
            "factors": state["factors"][1:],
            "factor_loadings": state["loadings"][controls:].T,
            "factor_transition": state["factor_transition"],
            "factor_log_variance": state["factor_log_variance"][1:],
            "factor_volatility_variance": state["factor_variance"],
            "factor_variance": state["factor_variance"],
            "intercepts": state["intercepts"][0],
            "volatility_loadings": state["volatility_loadings"].T,
            "outlier_scales": outlier_scales,
        }
        return {name: values[name] for name in self.outputs}

    def simulate(self, rng: Generator, state: State) -> Array:
        fitted, log_variance = self._mean_and_log_variance(state)
        y = rng.normal(fitted, np.exp(log_variance / 2) / np.sqrt(state["outlier_weights"]))
        return np.where(self.panel.observed, y, np.nan)

    def observe(self, y: Array) -> Self:
        other = copy.copy(self)
        other.panel = with_values(self.panel, y)
        return other

    def fit(self, draw: Mapping[str, Array]) -> Fit:
        residuals = np.where(self.panel.observed, self.panel.values - draw["fitted"], np.nan)
        return Fit(residuals, draw["log_variance"], freedom=self.prior.degrees_of_freedom)

    def assess(self, run: xr.DataTree) -> Assessment:
        return Assessment(
            scores=information_criteria(run, self.prior.degrees_of_freedom),
            problems=runaway_problems(run["posterior"].to_dataset()),
        )
