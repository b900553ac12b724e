"""The GFSV model behind the model protocol."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.kernels.triangular.factors import place_factors
from macrovol.kernels.triangular.structures import FactorPrior, Factors, VolatilityPrior
from macrovol.kernels.triangular.sweeps import sweep_gfsv
from macrovol.models.bvar_sv.triangular import TriangularVar, volatility_of
from macrovol.models.gfsv.adapter import factor_path, system_of
from macrovol.models.gfsv.moves import draw_feedback, flip_signs
from macrovol.models.gfsv.outputs import declare_outputs
from macrovol.models.gfsv.settings import GfsvSettings
from macrovol.models.protocol import NOTHING, Array, Draw, State
from macrovol.models.structural.dynamics import simulate_factors
from macrovol.models.structural.form import innovations_of, stacked

VARIANCE_FREEDOM = 15.0


class Gfsv(TriangularVar):
    def __init__(self, settings: GfsvSettings, data: xr.Dataset) -> None:
        self.settings, lags, size = settings, settings.factor_lags, settings.factors
        in_mean = [k for k, name in enumerate(settings.components) if name in settings.in_mean]
        super().__init__(settings, data, np.full(len(in_mean) * (lags + 1), settings.effect_sd))
        self.constant = settings.idiosyncratic == "constant"
        self.prior = VolatilityPrior(
            initial_mean=np.log(self.variances),
            initial_sd=2.0 if self.constant else np.sqrt(2.0),
            intercept_mean=np.log(self.variances),
            intercept_sd=np.sqrt(settings.volatility_intercept_variance),
            persistence_mean=0.0,
            persistence_sd=settings.persistence_sd,
            scale=VARIANCE_FREEDOM * settings.volatility_variance,
            freedom=VARIANCE_FREEDOM,
            correlated=False,
        )
        feedback = (
            list(settings.feedback_sd / settings.spreads(self.y)) if settings.feedback_sd else []
        )
        self.factor_prior = FactorPrior(
            dynamics_mean=settings.persistence * np.eye(lags + len(feedback))[0],
            dynamics_sd=np.array([settings.persistence_sd] * lags + feedback),
            loading_mean=np.array([1.0, 0.5][:size]),
            loading_sd=np.array([0.5, 1.0][:size]),
            variance=settings.factor_variance,
            initial_variance=0.16,
            in_mean=np.array(in_mean, dtype=np.int64),
        )
        self.outputs = declare_outputs(settings)
        self.coords |= {
            "component": settings.components,
            "lag": np.arange(lags + 1),
            "own_lag": np.arange(1, lags + 1),
        }
        self.metropolis_steps = ["factors", "idiosyncratic"]
        if settings.factor_moves and feedback:
            self.metropolis_steps = [*self.metropolis_steps, "feedback"]
            self.sweep_seconds += 1e-8 * self.regression.targets.size * size * len(feedback)
        self.particles = settings.particles if settings.factor_sampler == "particles" else 0
        self.sweep_seconds += 1e-8 * self.regression.targets.size * (6 + 2 * self.particles)

    def _with_factors(self, state: State, factors: Factors) -> State:
        if self.constant:  # as a random walk with no steps, which the level shift leaves so
            state["paths"][:] = state["paths"][:, :1]
            state["intercepts"][:], state["persistence"][:] = 0.0, 1.0
        return state | factors._asdict()

    def start(self, rng: Generator) -> State:
        """The factors start as scattered, persistent noise, so that chains can find other modes."""
        prior, (count, periods) = self.factor_prior, self.regression.targets.shape
        states = rng.normal(0, 0.2, (self.settings.factor_lags + periods, self.settings.factors))
        for t in range(1, len(states)):
            states[t] += 0.9 * states[t - 1]
        factors = Factors(
            states,
            np.tile(prior.dynamics_mean, (self.settings.factors, 1)),
            rng.normal(prior.loading_mean, prior.loading_sd / 2, (count, self.settings.factors)),
        )
        return self._with_factors(self.start_shared(rng, rng.normal(0, 0.2, (count,))), factors)

    def draw_prior(self, rng: Generator, given: Mapping[str, Array] = NOTHING) -> State:
        prior, lags, size = self.factor_prior, self.settings.factor_lags, self.settings.factors
        count, periods = self.regression.targets.shape
        state = self.draw_shared(rng, given)
        if "factor_effects" in given:
            effects = given["factor_effects"][..., prior.in_mean].transpose(0, 2, 1)
            state["coefficients"][:, self.observed :] = effects.reshape(count, -1)
        if self.constant:
            state["paths"][:, 0] = given.get("idiosyncratic", state["paths"][:, 0])
        dynamics = rng.normal(
            prior.dynamics_mean, prior.dynamics_sd, (size, len(prior.dynamics_sd))
        )
        dynamics[:, :lags] = given.get("transition", dynamics[:, :lags])
        dynamics[:, lags:] = given.get("feedback", dynamics[:, lags:])
        loadings = rng.normal(prior.loading_mean, prior.loading_sd, (count, size))
        loadings[:] = given.get("loadings", loadings)
        states = rng.normal(0, np.sqrt(prior.initial_variance), (lags + periods, size))
        state = self._with_factors(state, Factors(states, dynamics, loadings))
        self.simulate(rng, state)
        return state

    def sweep(self, rng: Generator, state: State, settle: bool) -> tuple[float, ...]:
        rates = sweep_gfsv(
            rng,
            self.regression,
            self.prior,
            self.factor_prior,
            state["coefficients"],
            state["triangle"],
            volatility_of(state),
            Factors(*(state[name] for name in Factors._fields)),
            self.constant,
            self.particles,
            settle,
        )
        if not self.settings.factor_moves:
            return rates
        flip_signs(rng, self.factor_prior, state)
        if not self.settings.feedback_sd:
            return rates
        return *rates, draw_feedback(rng, self.regression, self.factor_prior, state)

    def record(self, state: State) -> Mapping[str, Array]:
        lags, in_mean = self.settings.factor_lags, self.factor_prior.in_mean
        states = state["states"]
        place_factors(self.regression, self.factor_prior, states)
        effects = np.zeros((len(self.variances), self.settings.factors, lags + 1))
        effects[:, in_mean] = state["coefficients"][:, self.observed :].reshape(
            len(effects), len(in_mean), lags + 1
        )
        log_variance = state["loadings"] @ states[lags:].T + state["paths"][:, 1:]
        values = self.record_shared(state, log_variance) | {
            "log_uncertainty": states[lags:],
            "initial_factors": states[:lags][::-1],
            "loadings": state["loadings"],
            "transition": state["dynamics"][:, :lags],
            "feedback": state["dynamics"][:, lags:],
            "factor_effects": effects.transpose(0, 2, 1),
            "idiosyncratic": state["paths"][:, -1],
            "volatility_variance": 1 / np.diag(state["precision"]),
        }
        return {name: values[name] for name in self.outputs}

    def innovations(self, draw: Draw) -> Array:
        system = system_of(draw, self.lags)
        history = stacked(system, factor_path(draw), self.y, len(self.y) - self.lags)
        return innovations_of(system, history)[:, self.settings.factors :]

    def simulate(self, rng: Generator, state: State) -> Array:
        """The factors are drawn again with the data, from their initial values."""
        with np.errstate(all="ignore"):  # the record's likelihood is of other data
            system = system_of(self.record(state), self.lags)
        y, scales = self.y.copy(), np.exp(state["paths"][:, 1:] / 2).T.copy()
        shape = (len(scales), self.settings.factors)
        factor_shocks = rng.normal(0, np.sqrt(self.settings.factor_variance), shape)
        loadings = np.tile(state["loadings"], (len(scales), 1, 1))
        innovations = np.hstack([factor_shocks, rng.normal(0, scales)])
        simulate_factors(system, state["states"], y, innovations, loadings)
        return y
