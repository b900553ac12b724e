"""What the BVAR-SV and the GFSV model share: the VAR's mean, its triangle and its log variances."""

import copy
from abc import abstractmethod
from collections.abc import Mapping
from typing import Self

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.kernels.checks import NotFinite
from macrovol.kernels.triangular.structures import (
    Regression,
    Separable,
    Volatility,
    VolatilityPrior,
)
from macrovol.models.bvar.conjugate import draw_wishart_half
from macrovol.models.bvar_sv.adapter import system_of
from macrovol.models.bvar_sv.settings import TriangularSettings
from macrovol.models.checks import checked_values
from macrovol.models.protocol import (
    Array,
    Draw,
    Fit,
    ModelError,
    Output,
    State,
    broken_step,
    labels_of,
    values_of,
)
from macrovol.models.scaling import Scaling, converted
from macrovol.models.spaces import Size, separable_form
from macrovol.models.structural.form import innovations_of
from macrovol.models.unit_free import Scalable
from macrovol.models.var import (
    independent_minnesota,
    lagged,
    regressor_names,
    regressor_sources,
    typical,
)
from macrovol.models.variances import prior_variances

SETTLING_SWEEPS = 20
LARGEST_MEAN = 0.25  # in s.d.s, for a series in a model with no constant
MEAN_OUTPUTS = {
    "coefficients": Output(("regressor", "series"), "Π, with one equation a column"),
    "triangle": Output(("series", "other_series"), "A, which makes the residuals independent"),
    "log_likelihood": Output((), "ln p(y | mean, A, λ)", group="sample_stats"),
}
PROCESS_OUTPUTS = {
    "volatility_intercept": Output(("series",), "γ₀ of a log variance's AR(1)"),
    "volatility_persistence": Output(("series",), "γ₁ of a log variance's AR(1)"),
}


def volatility_of(state: State) -> Volatility:
    return Volatility(*(state[name] for name in Volatility._fields))


class TriangularVar(Scalable):
    """`further_sd` are prior s.d.s, in residual s.d.s, of regressors that a subclass fills in."""

    prior: VolatilityPrior
    restarted = ("warmed",)

    def __init__(self, settings: TriangularSettings, data: xr.Dataset, further_sd: Array) -> None:
        self.lags, self.y = (
            settings.lags,
            checked_values(data, settings.lags, draws_gaps=settings.draws_gaps),
        )
        series = labels_of(data, "series")
        y = values_of(data, "y")
        off_center = np.abs(np.nanmean(y, axis=0)) > LARGEST_MEAN * np.nanstd(y, axis=0)
        if off_center.any() and not settings.constant:
            raise ModelError(
                f'Series "{series[off_center.argmax()]}" does not have mean 0, and the model has '
                "no intercept. Set data.standardize = true, or model.constant = true."
            )
        self.variances = prior_variances(data, self.lags, settings.scales_before_2020(data))
        self.observed = len(series) * self.lags + settings.constant  # regressors
        mean, sd = independent_minnesota(
            self.variances,
            self.lags,
            typical(settings.tightness),
            typical(settings.cross_tightness),
            settings.own_lags(data),
        )
        further = np.outer(np.sqrt(self.variances), further_sd)
        sd = np.hstack([sd[:, : self.observed], further])
        targets, regressors = self._design(self.y, len(further_sd))
        self.regression = Regression(
            targets,
            regressors,
            prior_mean=np.hstack([mean[:, : self.observed], 0 * further]),
            prior_precision=sd**-2.0,
            triangle_sd=settings.triangle_sd,
            separable=Separable(*separable_form(regressors, sd, self.variances, self.lags)),
        )
        self.coords = {
            "time": data["time"].values[self.lags :],
            "series": series,
            "other_series": series,
            "regressor": regressor_names(series, self.lags, settings.constant),
        }
        size = Size(len(series), targets.shape[1], len(regressors))
        by_periods = self.regression.separable.lags > 0
        cell_nanoseconds = 80 + 0.013 * len(series) ** 2  # the log variances, and A
        self.sweep_seconds = (
            5e-5 + size.seconds(by_periods) + 1e-9 * targets.size * cell_nanoseconds
        )

    def _design(self, y: Array, further: int) -> tuple[Array, Array]:
        x, targets = lagged(y, self.lags)
        regressors = np.vstack([x.T[: self.observed], np.zeros((further, len(x)))])
        return targets.T.copy(), np.ascontiguousarray(regressors)

    def observe(self, y: Array) -> Self:
        other = copy.copy(self)
        targets, regressors = self._design(y, len(self.regression.regressors) - self.observed)
        other.y = y
        other.regression = self.regression._replace(targets=targets, regressors=regressors)
        return other

    def innovations(self, draw: Draw) -> Array:
        """Of the series (T, n)."""
        return innovations_of(system_of(draw, self.lags), self.y)

    def fit(self, draw: Draw) -> Fit:
        slopes = draw["coefficients"][: self.lags * self.y.shape[1]].T
        return Fit(self.innovations(draw), draw["log_variance"], slopes)

    def rescaled(self, values: Mapping[str, Array], scaling: Scaling) -> dict[str, Array]:
        count, periods = self.regression.targets.shape
        sources = regressor_sources(count, self.lags)[: self.observed]
        return converted(
            values,
            coefficients=lambda x: scaling.regression(x.T, np.arange(count), sources).T,
            triangle=scaling.slopes,
            log_variance=scaling.log_variances,
            idiosyncratic=scaling.log_variances,
            volatility_intercept=lambda x: scaling.drifts(x, values["volatility_persistence"]),
            residual_sd=lambda x: x * scaling.scale,
            covariance=lambda x: x * np.outer(scaling.scale, scaling.scale),
            factor_effects=scaling.rows,
            feedback=scaling.columns,
            log_likelihood=lambda x: x - periods * np.log(scaling.scale).sum(),
        )

    @abstractmethod
    def sweep(self, rng: Generator, state: State, settle: bool) -> tuple[float, ...]: ...

    def advance(self, rng: Generator, state: State, warmup: bool) -> Array:
        state["warmed"] += warmup
        try:
            rates = self.sweep(rng, state, warmup and bool(state["warmed"][0] <= SETTLING_SWEEPS))
        except NotFinite as error:
            raise broken_step(error, self.coords) from None
        return np.array(rates[: len(self.metropolis_steps)])

    def draw_shared(self, rng: Generator, given: Mapping[str, Array]) -> State:
        """Π, A and the log variances with their parameters, from the prior."""
        regression, prior = self.regression, self.prior
        count, periods = regression.targets.shape
        coefficients = rng.normal(regression.prior_mean, regression.prior_precision**-0.5)
        observed = coefficients[:, : self.observed]
        observed[:] = given.get("coefficients", observed.T).T
        triangle = given.get("triangle", rng.normal(0, regression.triangle_sd, (count, count)))
        if prior.correlated:
            half = draw_wishart_half(rng, prior.scale * np.eye(count), prior.freedom)
            covariance = half.T @ half
        else:
            covariance = np.diag(prior.scale / rng.chisquare(prior.freedom, count))
        covariance = given.get("volatility_covariance", covariance)
        if "volatility_variance" in given:
            covariance = np.diag(given["volatility_variance"])
        intercepts = rng.normal(prior.intercept_mean, prior.intercept_sd)
        slopes = rng.normal(prior.persistence_mean, prior.persistence_sd, (count,))
        intercepts[:] = given.get("volatility_intercept", intercepts)
        slopes[:] = given.get("volatility_persistence", slopes)

        paths = np.linalg.cholesky(covariance) @ rng.standard_normal((count, periods + 1))
        paths[:, 0] = rng.normal(prior.initial_mean, prior.initial_sd)
        for t in range(periods):
            paths[:, t + 1] += intercepts + slopes * paths[:, t]
        return {
            "coefficients": coefficients,
            "triangle": np.tril(triangle, -1) + np.eye(count),
            **Volatility(paths, intercepts, slopes, np.linalg.inv(covariance))._asdict(),
            "warmed": np.zeros(1, dtype=np.int64),
        }

    def start_shared(self, rng: Generator, slopes: Array) -> State:
        """Flat log variances at scattered levels, with a scattered variance of their shocks."""
        count, periods = self.regression.targets.shape
        levels = rng.normal(np.log(self.variances), 0.7)
        precision = np.diag(rng.lognormal(3.5, 0.7, count))
        paths = np.repeat(levels[:, None], periods + 1, axis=1)
        return {
            "coefficients": self.regression.prior_mean.copy(),
            "triangle": np.eye(count),
            **Volatility(paths, (1 - slopes) * levels, slopes, precision)._asdict(),
            "warmed": np.zeros(1, dtype=np.int64),
        }

    def record_shared(self, state: State, log_variance: Array) -> dict[str, Array]:
        """`log_variance` is ln λ (n, T). Any further regressors must be up to date."""
        fitted = state["coefficients"] @ self.regression.regressors
        squares = (state["triangle"] @ (self.regression.targets - fitted)) ** 2
        deviance = np.log(2 * np.pi) + log_variance + squares * np.exp(-log_variance)
        return {
            "log_variance": log_variance.T,
            "coefficients": state["coefficients"][:, : self.observed].T,
            "triangle": state["triangle"],
            "log_likelihood": np.asarray(-0.5 * deviance.sum()),
            "volatility_intercept": state["intercepts"],
            "volatility_persistence": state["persistence"],
        }
