"""The estimated hyperparameters as a free vector u, their prior, and a proposal for them.

u holds ln λ, ln μ and ln δ, whose priors are gamma; ln(s − 1), where s has density s⁻² above 1; and
logit ρ, where ρ is beta with mode 0.8 and s.d. 0.2.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import betaln, expit, gammaln, logit

from macrovol.models.bvar.evidence import Hyperparameters
from macrovol.models.protocol import Array

GAMMAS = {"tightness": (0.2, 0.4), "sum_of_coefficients": (1, 1), "single_unit_root": (1, 1)}
DECAY = (3.0357, 1.5089)
FREEDOM = 5  # of the proposal
BOUND = 30.0  # on |u|, beyond which the prior has no mass to speak of, and exp would overflow
STEP, FLATTEST = 0.02, 0.2  # of the Hessian's differences, and its least curvature
LogDensity = Callable[[Array], float]


def gamma_of(mode: float, sd: float) -> tuple[float, float]:
    """The shape and the scale."""
    ratio = (mode / sd) ** 2
    shape = (2 + ratio + math.sqrt((4 + ratio) * ratio)) / 2
    return shape, sd / math.sqrt(shape)


class Hyperprior:
    """`settings` has each of `GAMMAS` as a number or as "auto"."""

    def __init__(self, settings: Mapping[str, Any], pandemic: bool) -> None:
        self.names, self.pandemic = [x for x in GAMMAS if settings[x] == "auto"], pandemic
        self.fixed = {name: settings[name] for name in GAMMAS if name not in self.names}
        laws = np.reshape([gamma_of(*GAMMAS[name]) for name in self.names], (-1, 2))
        (self.shapes, self.scales), self.count = laws.T, len(self.names)
        self.constant = -(gammaln(self.shapes) + self.shapes * np.log(self.scales)).sum()
        self.constant -= pandemic * betaln(*DECAY)
        modes = [GAMMAS[name][0] for name in self.names]
        self.guess = np.array([*np.log(modes), *[2.0, 2.0, 2.0, 1.0] * pandemic])

    def values(self, u: Array) -> dict[str, Any]:
        """The estimated ones by name, for one u or a stack."""
        found = {name: np.exp(u[..., at]) for at, name in enumerate(self.names)}
        if self.pandemic:
            found["pandemic_scales"] = 1 + np.exp(u[..., -4:-1])
            found["pandemic_decay"] = expit(u[..., -1])
        return found

    def at(self, u: Array) -> Hyperparameters:
        return Hyperparameters(**self.fixed, **self.values(u))

    def log_density(self, u: Array) -> float:
        """ln p(u), so with the Jacobian.

        A gamma adds shape · u − exp(u) / scale, a pandemic scale u − 2 ln(1 + exp u), and the decay
        a ln ρ + b ln(1 − ρ), for its Beta(a, b).
        """
        logs = u[: self.count]
        total = self.constant + (self.shapes * logs - np.exp(logs) / self.scales).sum()
        if self.pandemic:
            total += (u[-4:-1] - 2 * np.logaddexp(0, u[-4:-1])).sum()
            total -= DECAY[0] * np.logaddexp(0, -u[-1]) + DECAY[1] * np.logaddexp(0, u[-1])
        return float(total)

    def log_jacobian(self, u: Array) -> float:
        """Of the map from u to the hyperparameters."""
        return float(u.sum() - self.pandemic * 2 * np.logaddexp(0, u[-1]))

    def draw(self, rng: Generator, given: Mapping[str, Array]) -> Array:
        drawn = zip(self.names, self.scales * rng.standard_gamma(self.shapes), strict=True)
        u = [np.log(given.get(name, value)) for name, value in drawn]
        if self.pandemic:
            u += [*np.log(given.get("pandemic_scales", 1 / rng.random(3)) - 1)]
            u += [logit(given.get("pandemic_decay", rng.beta(*DECAY)))]
        return np.array(u, float)


def mode_of(log_density: LogDensity, guess: Array) -> Array:
    from scipy.optimize import minimize

    bounds, options = [(-BOUND / 2, BOUND / 2)] * len(guess), {"eps": 1e-6, "ftol": 1e-12}
    found = minimize(lambda u: -log_density(u), guess, bounds=bounds, options=options)
    return np.asarray(found.x)


class Proposal(NamedTuple):
    """A Student's t around `center`, whose scale matrix is spread · spread′."""

    center: Array
    spread: Array

    @classmethod
    def at_mode(cls, log_density: LogDensity, guess: Array) -> "Proposal":
        """With the inverse Hessian as its scale."""
        mode, steps = mode_of(log_density, guess), STEP * np.eye(len(guess))
        top, hessian = log_density(mode), np.empty(steps.shape)

        def bend(step: Array) -> float:
            return (2 * top - log_density(mode + step) - log_density(mode - step)) / STEP**2

        np.fill_diagonal(hessian, [bend(step) for step in steps])
        for a, b in itertools.combinations(range(len(mode)), 2):
            crossed = bend(steps[a] + steps[b]) - hessian[a, a] - hessian[b, b]
            hessian[a, b] = hessian[b, a] = crossed / 2
        curvatures, axes = np.linalg.eigh(hessian)
        return cls(mode, axes / np.sqrt(np.maximum(curvatures, FLATTEST)))

    def draw(self, rng: Generator) -> Array:
        """center + spread · z / √(χ²(ν) / ν), for standard normal z and ν = `FREEDOM`."""
        noise = rng.standard_normal(len(self.center)) / math.sqrt(rng.chisquare(FREEDOM) / FREEDOM)
        return np.asarray(self.center + self.spread @ noise)

    def log_kernel(self, u: Array) -> float:
        """The columns of `spread` are orthogonal."""
        noise = (u - self.center) @ self.spread / (self.spread**2).sum(axis=0)
        return -(FREEDOM + len(u)) / 2 * math.log1p(noise @ noise / FREEDOM)

    @property
    def log_constant(self) -> float:
        size = len(self.center)
        gammas = math.lgamma((FREEDOM + size) / 2) - math.lgamma(FREEDOM / 2)
        volume = np.linalg.slogdet(self.spread)[1] + size / 2 * math.log(FREEDOM * math.pi)
        return float(gammas - volume)
