"""An svmvar draw in the common form: its reduced form, with P = B₀⁻¹ for the series' shocks."""

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.models.protocol import Array, Draw, drawn_outputs
from macrovol.models.structural.factors import FactorAdapter
from macrovol.models.structural.form import Future, System, sizes_of, with_factors
from macrovol.models.svmvar.design import COMPONENTS, make_design
from macrovol.models.svmvar.outputs import declare_outputs
from macrovol.models.svmvar.processes import classes_ahead, idiosyncratic_ahead
from macrovol.models.svmvar.settings import SvmvarSettings


def system_of(draw: Draw) -> System:
    impact = np.linalg.inv(draw["contemporaneous"])
    slopes, effects = (
        (impact @ draw[name].reshape(len(impact), -1)).reshape(draw[name].shape)
        for name in ("coefficients", "uncertainty_effects")
    )
    series = System(impact @ draw["intercepts"], slopes.transpose(1, 0, 2), impact)
    return with_factors(series, effects, draw["persistence"], draw["feedback"])


def loadings_of(macro: Array) -> Array:
    """(T, n, 2), from the classes (T, n)."""
    return np.stack([macro, 1 - macro], axis=-1)


class SvmvarAdapter(FactorAdapter):
    paths = ("idiosyncratic_log_variance",)
    system = staticmethod(system_of)

    def __init__(self, settings: SvmvarSettings, data: xr.Dataset) -> None:
        super().__init__(data, settings.lags, COMPONENTS)
        self.design = make_design(settings, data)
        self.reads = drawn_outputs(declare_outputs(self.design))

    def factor_path(self, draw: Draw) -> Array:
        return np.vstack([draw["initial_log_uncertainty"], draw["log_uncertainty"]])

    def factor_variances(self, draw: Draw) -> Array:
        return draw["variance"]

    def loadings(self, draw: Draw) -> Array:
        macro = np.tile(self.design.macro, (self.design.periods, 1))
        if self.design.searched.size:
            macro[:, self.design.searched] = draw["is_macro"]
        return loadings_of(macro)

    def log_variances(self, draw: Draw) -> Array:
        common = np.einsum("tik,tk->ti", self.loadings(draw), draw["log_uncertainty"])
        return np.asarray(common + draw["idiosyncratic_log_variance"])

    def future(self, rng: Generator, draws: Draw, horizon: int) -> Future:
        latest, searched = draws["last_idiosyncratic_log_variance"], self.design.searched
        macro = np.tile(self.design.macro, (len(latest), horizon, 1))
        if self.design.markov:
            staying, classes = draws["staying_probability"], draws["is_macro"][:, -1]
            macro[..., searched] = classes_ahead(rng, staying, classes, horizon)
        elif searched.size:
            macro[..., searched] = draws["is_macro"][:, None]
        own = idiosyncratic_ahead(rng, draws, latest, horizon)
        common = np.repeat(np.sqrt(draws["variance"])[:, None], horizon, axis=1)
        return Future(np.concatenate([common, sizes_of(own)], axis=2), loadings_of(macro))
