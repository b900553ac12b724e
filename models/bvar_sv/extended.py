"""The BVAR-SV with any of: tails, estimated tightness, and a full A."""

import copy
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.kernels.checks import require_finite
from macrovol.kernels.tails.states import FREEDOM, LARGEST, Tails, draw_tails
from macrovol.kernels.triangular.mean import draw_coefficients, draw_triangle
from macrovol.kernels.triangular.structures import PINNED, Regression, Separable
from macrovol.kernels.triangular.sweeps import draw_volatility
from macrovol.models.bvar_sv import invariant
from macrovol.models.bvar_sv.adapter import rarity_of, student_variances
from macrovol.models.bvar_sv.model import BvarSv
from macrovol.models.bvar_sv.settings import BvarSvSettings
from macrovol.models.bvar_sv.tightness import draw_tightness, groups_of
from macrovol.models.bvar_sv.triangular import volatility_of
from macrovol.models.completed import Whitening
from macrovol.models.protocol import NOTHING, Array, Draw, Fit, Output, State
from macrovol.models.spaces import Size, separable_form
from macrovol.models.var import typical

SERIES, CELL = ("series",), ("time", "series")
BY_GROUP = {
    "own": {"tightness": Output((), "√κ₁, the prior s.d. of an own first lag", max_rhat=1.05)},
    "cross": {
        "cross_tightness": Output((), "√(κ₂ / κ₁), its multiple for other series", max_rhat=1.05)
    },
}
TAILS = {"log_tail_scales": Output(CELL, "ln (o q)², by which tails raise ln λ", kept="moments")}
STUDENT = {"degrees_of_freedom": Output(SERIES, "ν of the shock's Student's t")}
OUTLIERS = {
    "is_outlier": Output(CELL, "1 for an outlier: its mean is the probability", checked=False),
    "outlier_rate": Output(SERIES, "p, the chance of an outlier in a period"),
}
COVARIANCES = {
    "residual_sd": Output(CELL, "of each series' residual, outliers apart", max_rhat=1.05),
    "covariance": Output(("series", "other_series"), "the residuals' mean Σ", max_rhat=1.05),
}
# What a state has for each shock, and a run stores under a label that chains need not agree on.
BY_SHOCK = (
    "triangle",
    "paths",
    "intercepts",
    "persistence",
    "outliers",
    "mixing",
    "rates",
    "freedom",
)
LABELLED = (
    *("log_variance", "volatility_covariance", "volatility_intercept", "volatility_persistence"),
    *("triangle", "degrees_of_freedom", "outlier_rate"),
)


class ExtendedBvarSv(BvarSv):
    def __init__(self, settings: BvarSvSettings, data: xr.Dataset) -> None:
        super().__init__(settings, data)
        self.settings, self.rarity = settings, settings.outliers * rarity_of(data)
        self.is_student = settings.errors == "student-t"
        self.groups = groups_of(settings, *self.regression.prior_mean.shape)
        self.ridge = self.variances / settings.triangle_variance
        wanted = [
            *(BY_GROUP[name] for name in self.groups),
            *[TAILS] * settings.has_tails,
            *[STUDENT] * self.is_student,
            *[OUTLIERS] * settings.outliers,
            *[COVARIANCES] * settings.order_invariant,
        ]
        self.outputs = self.outputs | {k: x for each in wanted for k, x in each.items()}
        count, periods = self.regression.targets.shape
        self.sweep_seconds += 2e-4 + 1e-7 * count * periods * settings.has_tails
        if settings.order_invariant:
            zero = np.zeros(count)
            self.prior = self.prior._replace(
                initial_mean=zero, intercept_mean=zero, intercept_sd=PINNED
            )
            for name in self.outputs.keys() & LABELLED:
                self.outputs[name] = replace(self.outputs[name], max_rhat=None, checked=False)
            self.sweep_seconds += count * (6e-5 + 5e-11 * count**2 * (periods + count))

    def _regression(self, kappas: Array) -> Regression:
        """With these prior variances."""
        regression, precision = self.regression, self.regression.prior_precision.copy()
        for group, kappa in zip(self.groups.values(), kappas, strict=True):
            np.multiply(precision, group.built / kappa, out=precision, where=group.members)
        (count, periods), width = regression.targets.shape, len(regression.regressors)
        if not (self.groups and Size(count, periods, width).favours_periods):
            return regression._replace(prior_precision=precision)
        form = separable_form(regression.regressors, precision**-0.5, self.variances, self.lags)
        return regression._replace(prior_precision=precision, separable=Separable(*form))

    def _tails(self, state: State) -> Tails:
        arrays = {name: state[name] for name in Tails._fields[:4]}
        return Tails(**arrays, rarity=self.rarity, student=self.is_student)

    def _draw_tails(self, rng: Generator, given: Mapping[str, Array]) -> State:
        """p, ν, q² and o from their priors."""
        shape = count, _ = self.regression.targets.shape
        rates, freedom, mixing = np.zeros(count), np.full(count, np.inf), np.ones(shape)
        if self.rarity:
            rates[:] = given.get("outlier_rate", rng.beta(1, self.rarity, count))
        if self.is_student:
            drawn = rng.integers(FREEDOM[0], FREEDOM[1] + 1, count)
            freedom[:] = given.get("degrees_of_freedom", drawn)
            mixing = freedom[:, None] / rng.chisquare(freedom[:, None], shape)
        sizes = rng.integers(2, LARGEST + 1, shape)
        outliers = np.where(rng.random(shape) < rates[:, None], sizes, 1.0)
        return {"outliers": outliers, "mixing": mixing, "rates": rates, "freedom": freedom}

    def start(self, rng: Generator) -> State:
        state = super().start(rng) | self._draw_tails(rng, NOTHING)
        state["kappas"] = rng.lognormal([np.log(x.mean) for x in self.groups.values()], 1.0)
        if self.settings.order_invariant:
            state["triangle"] /= np.sqrt(self.variances)
            state["paths"] -= np.log(self.variances)[:, None]
            state["intercepts"][:] = 0
        return state

    def draw_prior(self, rng: Generator, given: Mapping[str, Array] = NOTHING) -> State:
        kappas = {name: rng.exponential(group.mean) for name, group in self.groups.items()}
        if "own" in kappas and "tightness" in given:
            kappas["own"] = float(given["tightness"]) ** 2
        if "cross" in kappas and "cross_tightness" in given:
            kappas["cross"] = self._own(kappas) * float(given["cross_tightness"]) ** 2
        state = {"kappas": np.array([*kappas.values()], float)}
        other = copy.copy(self)
        other.regression = self._regression(state["kappas"])
        state |= other.draw_shared(rng, given) | self._draw_tails(rng, given)
        if self.settings.order_invariant:
            drawn = rng.normal(0, self.ridge**-0.5, state["triangle"].shape)
            state["triangle"][:] = given.get("triangle", drawn)
        return state

    def _own(self, kappas: Mapping[str, float]) -> float:
        return kappas.get("own", typical(self.settings.tightness) ** 2)

    def precisions(self, state: State) -> Array:
        """1 / (o² q² λ), as (n, T)."""
        return np.asarray(super().precisions(state) / (state["outliers"] ** 2 * state["mixing"]))

    def sweep(self, rng: Generator, state: State, settle: bool) -> tuple[float, ...]:
        """Draw Π, each κ, A, the tails, and then h with its process given E / (o q).

        See docs/methods/bvar.md, "Stochastic volatility".
        """
        coefficients, rows, kappas = state["coefficients"], state["triangle"], state["kappas"]
        regression, precisions = self._regression(kappas), self.precisions(state)
        volatility = volatility_of(state)

        residuals = draw_coefficients(rng, regression, rows, precisions, coefficients)
        require_finite(coefficients.T, "coefficients", "series")
        for at, group in enumerate(self.groups.values()):
            kappas[at] = draw_tightness(
                rng, regression, group, kappas[at], coefficients, rows, precisions, residuals
            )
        if self.settings.order_invariant:
            invariant.draw_rows(rng, residuals, precisions, self.ridge, rows)
            invariant.shift_levels(rng, self.prior, volatility, self.ridge, rows)
        else:
            draw_triangle(rng, residuals, precisions, regression.triangle_sd, rows)
        structural = rows @ residuals
        if self.settings.has_tails:
            draw_tails(rng, structural**2 * super().precisions(state), self._tails(state))
            structural /= state["outliers"] * np.sqrt(state["mixing"])
        return draw_volatility(rng, self.prior, volatility, structural, settle)

    def _entries(self, series: int) -> tuple[Array, Array, Array]:
        if not self.settings.order_invariant:
            return super()._entries(series)
        rows = np.arange(len(self.ridge))
        return rows, np.full(rows.size, series), np.full(rows.size, self.ridge[series])

    def _entry_units(self, rows: Array, columns: Array) -> Array:
        if self.settings.order_invariant:
            return np.asarray(np.sqrt(self.variances[columns]))
        return super()._entry_units(rows, columns)

    def _lag_precisions(self, state: State) -> Array:
        """They are right for the own lags."""
        kappas, precisions = self._kappas(state), super()._lag_precisions(state)
        return precisions * (typical(self.settings.tightness) ** 2 / self._own(kappas))

    def tied(self, state: State, series: int) -> Array:
        """With a full A, the size of a shock is in its entries."""
        return super().tied(state, series)[: -1 if self.settings.order_invariant else None]

    def _kappas(self, state: State) -> dict[str, float]:
        return dict(zip(self.groups, state["kappas"], strict=True))

    def _order(self, state: State) -> Array:
        if self.settings.order_invariant:
            return invariant.shocks_by_series(state["triangle"], state["paths"])
        return np.arange(len(self.variances))

    def whitening(self, state: State) -> Whitening:
        plain = super().whitening(state)
        if not self.settings.has_tails:
            return plain
        return plain._replace(tails=self._tails(state), own=self._order(state))

    def record(self, state: State) -> Mapping[str, Array]:
        order = self._order(state)
        state = state | {name: state[name][order] for name in BY_SHOCK}
        state["precision"] = state["precision"][np.ix_(order, order)]
        impact = np.linalg.inv(state["triangle"])
        state["triangle"] *= np.copysign(1, impact.diagonal())[:, None]
        scales = np.log(state["outliers"] ** 2 * state["mixing"])
        variances = np.exp(state["paths"][:, 1:].T) * student_variances(state["freedom"])
        likelihood = self.record_shared(state, state["paths"][:, 1:] + scales)["log_likelihood"]
        kappas = self._kappas(state)
        values = {
            **super().record(state),
            "log_likelihood": likelihood - len(variances) * np.linalg.slogdet(impact)[1],
            "tightness": np.sqrt(self._own(kappas)),
            "cross_tightness": np.sqrt(kappas.get("cross", 0) / self._own(kappas)),
            "log_tail_scales": scales.T,
            "degrees_of_freedom": state["freedom"],
            "is_outlier": (state["outliers"] > 1).T.astype(float),
            "outlier_rate": state["rates"],
            "residual_sd": np.sqrt(variances @ impact.T**2),
            "covariance": impact * variances.mean(axis=0) @ impact.T,
        }
        return {name: values[name] for name in self.outputs}

    def fit(self, draw: Draw) -> Fit:
        """Shocks with no fixed labels would cancel over the draws, so residuals stand for them."""
        found, scales = super().fit(draw), draw.get("log_tail_scales", 0)
        if not self.settings.order_invariant:
            return found._replace(log_variance=draw["log_variance"] + scales)
        impact = np.linalg.inv(draw["triangle"])
        variances = np.exp(draw["log_variance"] + scales) @ impact.T**2
        return Fit(found.residuals @ impact.T, np.log(variances), found.slopes)
