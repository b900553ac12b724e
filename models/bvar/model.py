"""The homoskedastic Minnesota BVAR behind the model protocol."""

import copy
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.models import pandemic
from macrovol.models.bvar import conjugate
from macrovol.models.bvar.adapter import impact_of, with_path
from macrovol.models.bvar.conjugate import NormalInverseWishart
from macrovol.models.bvar.design import Design
from macrovol.models.bvar.evidence import Evidence, Hyperparameters, Prior
from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.checks import checked_values
from macrovol.models.completed import Completable, Whitening
from macrovol.models.names import require_series
from macrovol.models.protocol import NOTHING, Array, Fit, Output, State, labels_of
from macrovol.models.structural import dynamics
from macrovol.models.structural.form import System
from macrovol.models.units import Units
from macrovol.models.var import TRACED
from macrovol.models.variances import prior_variances

EVIDENCE = "log_marginal_likelihood"
BATCH_BYTES = 16 * 2**20
OUTPUTS = {
    "responses": Output(TRACED, "the response to a Cholesky shock of one s.d.", max_rhat=1.02),
    "variance_shares": Output(TRACED, "the shock's share in the forecast error variance"),
    "coefficients": Output(("regressor", "series"), "B, with one equation a column"),
    "covariance": Output(("series", "other_series"), "Σ, the covariance of the residuals"),
}
LEVELS = {"level_responses": Output(TRACED, "the response, cumulated for growth rates")}
PATH = {"uncertainty_draw": Output((), "the first stage's draw that it uses", group="sample_stats")}


class Bvar(Completable):
    """What the priors share. A second stage keeps moments of its parameters too."""

    def __init__(self, settings: BvarSettings, data: xr.Dataset) -> None:
        series = labels_of(data, "series")
        shocks = list(dict.fromkeys(settings.shocks)) or series
        require_series("shocks", shocks, series)
        self.settings, self.data, self.lags = settings, data, settings.lags
        self.y = checked_values(data, settings.lags, draws_gaps=True)
        self.design = Design.of(settings.lags, settings.constant, data)
        self.own_lags, self.variances = settings.own_lags(data), self.variances_of(None)
        self.shocks = [series.index(name) for name in shocks]
        cumulated = settings.cumulated(series)
        self.units = Units(data[["y"]], cumulated)
        self.outputs = {
            name: replace(output, kept="both", checked=False)
            if settings.appended and output.dims != TRACED
            else output
            for name, output in (OUTPUTS | (LEVELS if cumulated else {})).items()
        }
        cells = (settings.horizon + 1) * len(series) ** 2  # of all shocks' responses
        self.sweep_seconds = 3e-5 + 1e-9 * cells * (30 + 0.05 * settings.lags * len(series))
        self.coords = {
            "horizon": np.arange(settings.horizon + 1),
            "series": series,
            "other_series": series,
            "shock": shocks,
            "regressor": self.design.names(data),
        }

    def variances_of(self, y: Array | None) -> Array:
        settings, data = self.settings, self.data
        lags = settings.scale_lags or settings.lags
        return prior_variances(data, lags, settings.scales_before_2020(data), y)

    def system(self, draw: Mapping[str, Array]) -> System:
        """Of one draw or a stack."""
        impact = impact_of(draw["covariance"], self.settings.leading)
        return self.design.system(draw["coefficients"], impact)

    def sizes(self, values: Mapping[str, Array]) -> Array:
        """What scales each period's residuals, in a state or in a draw."""
        return np.ones(len(self.y) - self.lags)

    def _traced(self, draws: State) -> dict[str, Array]:
        """Every output, for a stack of states."""
        system = self.system(draws)
        responses = dynamics.responses(system.slopes, system.impact, self.settings.horizon)
        values = draws | {
            "responses": responses[..., self.shocks],
            "variance_shares": dynamics.variance_shares(responses)[..., self.shocks],
        }
        if "level_responses" in self.outputs:
            levels = self.units.levels(np.moveaxis(values["responses"], 0, -1))
            values["level_responses"] = np.moveaxis(levels, -1, 0)
        return {name: values[name] for name in self.outputs if name in values}

    def record(self, state: State) -> Mapping[str, Array]:
        values = self._traced({name: value[None] for name, value in state.items()})
        return {name: stack[0] for name, stack in values.items()}

    def fit(self, draw: Mapping[str, Array]) -> Fit:
        coefficients, (x, targets) = draw["coefficients"], self.design.regression(self.y)
        count, slopes = targets.shape[1], coefficients[: self.lags * targets.shape[1]].T
        residuals = (targets - x @ coefficients) / self.sizes(draw)[:, None]
        return Fit(residuals[:, : count - self.settings.appended], slopes=slopes)

    def whitening(self, state: State) -> Whitening:
        system = self.system(state)
        precisions = np.repeat(self.sizes(state)[:, None] ** -2.0, self.y.shape[1], axis=1)
        return Whitening(system, np.linalg.inv(system.impact), precisions)

    @abstractmethod
    def log_prior(self, state: State) -> float:
        """Of B and Σ, up to a term in any hyperparameters."""

    def _own_lags(self, series: int) -> tuple[slice, int]:
        return np.s_[series : self.lags * len(self.variances) : len(self.variances), series]

    def tied(self, state: State, series: int) -> Array:
        """Its residual's regression on the others', and the log of the s.d. that this leaves."""
        row, scales = np.linalg.inv(state["covariance"])[series], np.sqrt(self.variances)
        slopes = np.delete(-row / row[series] * scales / scales[series], series)
        own = state["coefficients"][self._own_lags(series)]
        return np.concatenate([own, slopes, [-np.log(row[series]) / 2]])

    def retied(self, state: State, series: int, values: Array) -> tuple[State, float]:
        """The state at these values of `tied`, and their log prior with its Jacobian.

        The others' covariance C stays. For the slopes β and the s.d. s that they leave, the series'
        covariances with them are C β, and its variance is β′C β + s². So the Jacobian from
        (β, ln s) to Σ is in proportion to s².
        """
        new = {name: state[name].copy() for name in ("coefficients", "covariance")}
        new["coefficients"][self._own_lags(series)] = values[: self.lags]
        slopes = np.insert(values[self.lags : -1], series, 0) * np.sqrt(
            self.variances[series] / self.variances
        )
        crossed = state["covariance"] @ slopes
        crossed[series] = slopes @ crossed + np.exp(2 * values[-1])
        new["covariance"][series] = new["covariance"][:, series] = crossed
        return new, self.log_prior(state | new) + 2 * values[-1]

    def simulate(self, rng: Generator, state: State) -> Array:
        system = self.design.system(state["coefficients"], np.linalg.cholesky(state["covariance"]))
        initial = self.y[: self.lags]
        shocks = rng.standard_normal(self.y.shape)[self.lags :] * self.sizes(state)[:, None]
        return np.vstack([initial, dynamics.simulate(system, initial, shocks)])

    def observe(self, y: Array) -> Self:
        other = copy.copy(self)
        other.y = y
        for name in ("evidence", "posterior"):  # which a subclass finds when it needs them
            vars(other).pop(name, None)
        return other


class ConjugateBvar(Bvar):
    """Given draws of uncertainty, it fits a VAR to each."""

    def __init__(self, settings: BvarSettings, data: xr.Dataset) -> None:
        super().__init__(settings, data)
        self.prior = Prior(self.design, self.variances, self.own_lags, self.y[: self.lags])
        self.ages = pandemic.ages_of(data) if settings.pandemic else None
        self.paths = data["uncertainty"].values if "uncertainty" in data else None
        self.batch = max(1, BATCH_BYTES // settings.workspace(data))
        if self.paths is not None:
            self.outputs |= PATH
            self.sweep_seconds += 3e-4 + 1e-10 * len(self.y) * len(self.prior.roots) ** 2

    @property
    def given(self) -> Hyperparameters:
        names = Hyperparameters._fields[:3]
        return Hyperparameters(*(getattr(self.settings, name) for name in names))

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(self.prior, self.y, self.ages)

    def evidence_on(self, path: int) -> Evidence:
        """With one of the first stage's draws, to which the prior is scaled too."""
        assert self.paths is not None
        y = with_path(self.y, self.paths[path])
        prior = Prior(self.design, self.variances_of(y), self.own_lags, y[: self.lags])
        return Evidence(prior, y, self.ages)

    @cached_property
    def posterior(self) -> NormalInverseWishart:
        return self.evidence.law(self.evidence.posterior(self.given))

    def given_in(self, state: State) -> Hyperparameters:
        return self.given

    def log_prior(self, state: State) -> float:
        """With R the prior's triangle, it is −½ tr(Σ⁻¹ G′G) − ½ (freedom + n + 1 + k) ln |Σ|, where
        G = R [b − B; I]."""
        (triangle, freedom), covariance = (
            self.prior.triangle(self.given_in(state)),
            state["covariance"],
        )
        spread = triangle @ np.vstack(
            [self.prior.center - state["coefficients"], np.eye(len(covariance))]
        )
        squares = np.trace(np.linalg.solve(covariance, spread.T @ spread))
        return float(
            -(squares + (freedom + 1 + len(triangle)) * np.linalg.slogdet(covariance)[1]) / 2
        )

    def start(self, rng: Generator) -> State:
        return self.draw_prior(rng)

    @staticmethod
    def draw_from(rng: Generator, law: NormalInverseWishart, given: Mapping[str, Array]) -> State:
        coefficients, covariance = conjugate.draw(rng, law, given.get("covariance"))
        return {"coefficients": given.get("coefficients", coefficients), "covariance": covariance}

    def draw_prior(self, rng: Generator, given: Mapping[str, Array] = NOTHING) -> State:
        return self.draw_from(rng, self.prior.law(self.given), given)

    @staticmethod
    def drawn(
        state: State,
        law: NormalInverseWishart,
        noise: Sequence[tuple[Array, Array]],
        chosen: Sequence[np.integer],
    ) -> State:
        """The stack of states that this noise gives. `state` is left as the last."""
        draws = {"uncertainty_draw": np.array(chosen)} if chosen else {}
        stacks = map(np.array, zip(*noise, strict=True))
        draws["coefficients"], draws["covariance"] = conjugate.from_noise(law, *stacks)
        state.update({name: np.array(stack[-1]) for name, stack in draws.items()})
        return draws

    def _draws(self, rng: Generator, state: State, count: int) -> State:
        """`count` independent draws of (B, Σ), each on a random one of any first stage's paths."""
        law, chosen, noise = self.posterior, [], []
        for _ in range(count):  # in turn, so that the stream is the same in any batch
            if self.paths is not None:
                chosen.append(rng.integers(len(self.paths)))
            noise.append(conjugate.draw_noise(rng, law))
        if chosen:
            every = (self.evidence_on(int(path)) for path in chosen)
            law = conjugate.stacked([each.law(each.posterior(self.given)) for each in every])
        return self.drawn(state, law, noise, chosen)

    def advance(self, rng: Generator, state: State, warmup: bool) -> Array:
        self._draws(rng, state, 1)
        return np.empty(0)

    def draw_batch(self, rng: Generator, state: State, count: int) -> Mapping[str, Array]:
        return self._traced(self._draws(rng, state, count))

    def log_evidence(self, periods: int | None = None) -> tuple[float, float]:
        """ln p(y), of all or of the first so many periods, and its Monte Carlo error."""
        return Evidence(self.prior, self.y, self.ages, periods).posterior(
            self.given
        ).log_evidence, 0

    def scores(self) -> dict[str, float]:
        return {EVIDENCE: self.log_evidence()[0]} if self.paths is None else {}
