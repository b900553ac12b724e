"""The conjugate VAR with estimated hyperparameters.

They are drawn by Metropolis steps with B and Σ integrated out, and then those two exactly.

See docs/methods/bvar.md, "Estimated hyperparameters".
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.random import Generator
from scipy.special import logsumexp

from macrovol.models import pandemic
from macrovol.models.bvar import conjugate
from macrovol.models.bvar.evidence import Evidence, Hyperparameters, Posterior
from macrovol.models.bvar.hyperpriors import BOUND, GAMMAS, Hyperprior, Proposal, mode_of
from macrovol.models.bvar.model import EVIDENCE, ConjugateBvar
from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.gaps import has_gaps
from macrovol.models.protocol import NOTHING, RATES, Array, Output, State

OUTPUTS = {
    "tightness": Output((), "λ, the prior s.d. of an own first lag", max_rhat=1.02),
    "sum_of_coefficients": Output((), "μ: the less, the nearer to unit roots", max_rhat=1.02),
    "single_unit_root": Output((), "δ: the less, the nearer to a common trend", max_rhat=1.02),
    "pandemic_scales": Output(("pandemic_period",), "s, times the residuals' s.d.", max_rhat=1.02),
    "pandemic_decay": Output((), "ρ, the share of s − 1 that a period passes on", max_rhat=1.02),
}
REFIT = 30  # the sweep of warm-up at which drawn gaps have replaced the first guess
PATH_STEPS = 6  # for each draw of a first stage, whose posterior the chain must reach afresh
MOST_SAMPLES, FEWEST_SAMPLES, SAMPLE_WORK = 500, 100, 2e9  # for the marginal likelihood


class Point(NamedTuple):
    u: Array
    posterior: Posterior
    log_density: float


class HierarchicalBvar(ConjugateBvar):
    """The proposal is fitted at the start. Where the data itself is drawn, it is only near the
    target, so each independent step is followed by one of a random walk."""

    restarted = ("center", "spread", "warmed")

    def __init__(self, settings: BvarSettings, data: xr.Dataset) -> None:
        super().__init__(settings, data)
        self.hyperprior = Hyperprior(settings.model_dump(include=set(GAMMAS)), settings.pandemic)
        self.outputs |= {
            name: OUTPUTS[name] for name in self.hyperprior.values(self.hyperprior.guess)
        }
        self.coords["pandemic_period"] = pandemic.PERIODS
        self.is_moving = self.paths is not None or has_gaps(data)
        self.metropolis_steps = ["hyperparameters", *["random walk"] * self.is_moving]
        self.steps = 1 if self.paths is None else PATH_STEPS
        evaluations = self.steps * len(self.metropolis_steps) + self.is_moving
        self.sweep_seconds += 4e-5 + evaluations * (6e-5 + 1.5e-10 * len(self.prior.roots) ** 3)

    def given_in(self, state: State) -> Hyperparameters:
        return self.hyperprior.at(state["hyperparameters"])

    def _point(self, evidence: Evidence, u: Array) -> Point:
        """With the log target of u: ln p(Y | u) + ln p(u)."""
        posterior = evidence.posterior(self.hyperprior.at(u))
        return Point(u, posterior, posterior.log_evidence + self.hyperprior.log_density(u))

    def _fitted(self, evidence: Evidence) -> Proposal:
        return Proposal.at_mode(
            lambda u: self._point(evidence, u).log_density, self.hyperprior.guess
        )

    def _state(
        self, rng: Generator, u: Array, proposal: Proposal, given: Mapping[str, Array]
    ) -> State:
        drawn = self.draw_from(rng, self.prior.law(self.hyperprior.at(u)), given)
        return drawn | proposal._asdict() | {"hyperparameters": u, "warmed": np.zeros(1, np.int64)}

    def start(self, rng: Generator) -> State:
        proposal = self._fitted(self.evidence if self.paths is None else self.evidence_on(0))
        return self._state(rng, proposal.draw(rng).clip(-BOUND / 2, BOUND / 2), proposal, NOTHING)

    def draw_prior(self, rng: Generator, given: Mapping[str, Array] = NOTHING) -> State:
        proposal = Proposal(self.hyperprior.guess, np.eye(len(self.hyperprior.guess)))
        return self._state(rng, self.hyperprior.draw(rng, given), proposal, given)

    def _step(
        self, rng: Generator, evidence: Evidence, here: Point, proposal: Proposal, walks: bool
    ) -> Point:
        """One Metropolis step on u. Returns `here` itself if it is refused.

        An independent draw u* from the proposal q has R = p(u* | Y) q(u) / (p(u | Y) q(u*)). If it
        `walks`, the step is a multiple of q's deviation from its centre, which is symmetric, so q
        drops out.
        """
        u, threshold = proposal.draw(rng), math.log(rng.random()) + here.log_density
        if walks:
            u = here.u + (u - proposal.center) * (2 / math.sqrt(len(u)))
        else:
            threshold += proposal.log_kernel(u) - proposal.log_kernel(here.u)
        if abs(u).max() > BOUND:
            return here
        there = self._point(evidence, u)
        return there if there.log_density > threshold else here

    def _draws(self, rng: Generator, state: State, count: int) -> State:
        """`count` sweeps: any draw of uncertainty, the steps on u, and then B and Σ given u."""
        proposal, rates = Proposal(state["center"], state["spread"]), np.zeros((count, 2))
        evidence, here, law = self.evidence, None, None
        visited, chosen, laws, noise = [], [], [], []
        for row in range(count):
            u = state["hyperparameters"] if here is None else here.u
            if self.paths is not None:
                chosen.append(rng.integers(len(self.paths)))
                evidence, here = self.evidence_on(int(chosen[-1])), None
            if here is None:
                here, law = self._point(evidence, u), None
            for walks in [False, *[True] * self.is_moving] * self.steps:
                if (there := self._step(rng, evidence, here, proposal, walks)) is not here:
                    here, law = there, None
                    rates[row, int(walks)] += 1 / self.steps
            law = law or evidence.law(here.posterior)
            visited.append(here.u)
            laws.append(law)
            noise.append(conjugate.draw_noise(rng, law))
        draws = self.drawn(state, conjugate.stacked(laws), noise, chosen)
        state["hyperparameters"] = visited[-1]
        used = rates[:, : len(self.metropolis_steps)]
        return draws | {"hyperparameters": np.array(visited), RATES: used}

    def advance(self, rng: Generator, state: State, warmup: bool) -> Array:
        state["warmed"] += warmup
        if warmup and self.is_moving and self.paths is None and state["warmed"][0] == REFIT:
            state.update(self._fitted(self.evidence)._asdict())
        return np.asarray(self._draws(rng, state, 1)[RATES][0])

    def _traced(self, draws: State) -> dict[str, Array]:
        return super()._traced(draws | self.hyperprior.values(draws["hyperparameters"]))

    def draw_batch(self, rng: Generator, state: State, count: int) -> Mapping[str, Array]:
        draws = self._draws(rng, state, count)
        return self._traced(draws) | {RATES: draws[RATES]}

    def sizes(self, values: Mapping[str, Array]) -> Array:
        if "hyperparameters" in values:
            values = self.hyperprior.values(values["hyperparameters"])
        if self.ages is None:
            return super().sizes(values)
        ages = self.ages[self.lags :]
        return pandemic.scales_at(ages, values["pandemic_scales"], values["pandemic_decay"])

    def mode(self) -> dict[str, Array]:
        """Of the hyperparameters themselves, and not of their logarithms."""

        def log_density(u: Array) -> float:
            return self._point(self.evidence, u).log_density - self.hyperprior.log_jacobian(u)

        return self.hyperprior.values(mode_of(log_density, self.hyperprior.guess))

    def log_evidence(self, periods: int | None = None) -> tuple[float, float]:
        """By importance sampling from the proposal, with the same random numbers every time."""
        evidence, rng = Evidence(self.prior, self.y, self.ages, periods), np.random.default_rng(0)
        count = int(np.clip(SAMPLE_WORK / len(self.prior.roots) ** 3, FEWEST_SAMPLES, MOST_SAMPLES))
        proposal, logs = self._fitted(evidence), np.full(count, -np.inf)
        for row in range(count):
            if abs(u := proposal.draw(rng)).max() <= BOUND:
                logs[row] = self._point(evidence, u).log_density - proposal.log_kernel(u)
        mean = logsumexp(logs) - math.log(count)
        return mean - proposal.log_constant, float(np.exp(logs - mean).std() / math.sqrt(count))

    def scores(self) -> dict[str, float]:
        if self.paths is not None:
            return {}
        value, error = self.log_evidence()
        scores = {EVIDENCE: value, f"{EVIDENCE}_se": error}
        for name, mode in self.mode().items():
            keys = [f"pandemic_{each}" for each in pandemic.PERIODS] if np.ndim(mode) else [name]
            scores |= {f"{key}_mode": float(x) for key, x in zip(keys, np.ravel(mode), strict=True)}
        return scores
