"""The conjugate VAR's posterior and marginal likelihood, given its hyperparameters (Giannone, Lenza
and Primiceri, 2015).

Stack [X, Y − X b] under diag(r), where r = (ω^−½, ψ^½) holds the Minnesota prior, and take the R of
its QR decomposition. With gᵢ = ln |Rᵢᵢ / rᵢ|, k regressors, n series and d = n + 2,

    ln p(Y) = ln Γₙ((T + d) / 2) − ln Γₙ(d / 2) − (T / 2) Σⱼ ln π ψⱼ
              − n Σ_{i≤k} gᵢ − (T + d) Σ_{i>k} gᵢ.

The priors on the long run are further rows, and then it is ln p(data, rows) − ln p(rows).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from macrovol.models import pandemic
from macrovol.models.bvar import conjugate
from macrovol.models.bvar.conjugate import NormalInverseWishart
from macrovol.models.bvar.design import Design
from macrovol.models.protocol import Array


class Hyperparameters(NamedTuple):
    """λ; μ and δ, which are 0 for no such prior; and the pandemic's s and ρ."""

    tightness: float
    sum_of_coefficients: float = 0.0
    single_unit_root: float = 0.0
    pandemic_scales: Sequence[float] | Array = (1.0, 1.0, 1.0)
    pandemic_decay: float = 0.0


class Prior:
    """`initial` are the rows of y before the sample, whose mean ȳ the long-run priors rest on.

    Sum of coefficients: n rows, with diag(ȳ) / μ at every lag, and diag(own lag · ȳ) / μ for Y.
    Single unit root: one row, with ȳ / δ at every lag and for Y, and 1 / δ for the constant.
    """

    def __init__(self, design: Design, variances: Array, own_lags: Array, initial: Array) -> None:
        lags, self.size, mean = design.lags, len(variances), initial.mean(axis=0)
        self.design, self.variances, self.lagged = design, variances, lags * self.size
        self.center = own_lags * np.eye(self.lagged + design.fixed, self.size)
        roots = conjugate.minnesota_roots(variances, lags, design.fixed)
        self.roots = np.append(roots, np.sqrt(variances))
        rest = np.zeros((self.size, design.fixed + self.size))
        self.sums = np.hstack([np.tile(np.diag(mean), lags), rest])
        fixed = [*[1.0] * design.constant, *design.exogenous[:lags].mean(axis=0)]
        self.level = np.concatenate([np.tile(mean, lags), fixed, (1 - own_lags) * mean])[None]

    def triangle(self, given: Hyperparameters) -> tuple[Array, int]:
        """R of the prior alone, and the degrees of freedom that go with it."""
        roots = self.roots.copy()
        roots[: self.lagged] /= given.tightness
        blocks = (self.sums, given.sum_of_coefficients), (self.level, given.single_unit_root)
        if not (rows := [block / looseness for block, looseness in blocks if looseness]):
            return np.diag(roots), self.size + 2
        dummies = np.concatenate(rows)
        return conjugate.with_rows(np.diag(roots), dummies), self.size + 2 + len(dummies)

    def law(self, given: Hyperparameters) -> NormalInverseWishart:
        return conjugate.from_triangle(self.center, *self.triangle(given))


class Posterior(NamedTuple):
    triangle: Array
    freedom: int
    log_evidence: float


class Evidence:
    """Of one data set. The rows that no pandemic scales are reduced to their own R once.

    `ages` are those of the rows of y, if there is a pandemic.
    """

    def __init__(
        self, prior: Prior, y: Array, ages: Array | None, periods: int | None = None
    ) -> None:
        x, target = (each[:periods] for each in prior.design.regression(y))
        rows, self.prior = np.hstack([x, target - x @ prior.center]), prior
        ages = np.full(len(rows), -1) if ages is None else ages[prior.design.lags :][:periods]
        self.periods, self.scaled, self.ages = len(rows), rows[ages >= 0], ages[ages >= 0]
        self.reduced = np.asarray(np.linalg.qr(rows[ages < 0], mode="r"))

    def posterior(self, given: Hyperparameters) -> Posterior:
        """The R of the prior's rows and the data's, with d + T and ln p(Y).

        A pandemic divides row t by sₜ, and adds the Jacobian −n Σₜ ln sₜ.
        """
        (before, freedom), size, rows = self.prior.triangle(given), self.prior.size, self.reduced
        total = -self.periods * size / 2 * np.log(np.pi)
        if self.ages.size:
            scales = np.asarray(given.pandemic_scales)
            path = pandemic.scales_at(self.ages, scales, given.pandemic_decay)
            rows = np.concatenate([self.scaled / path[:, None], rows])
            total -= size * np.log(path).sum()
        after = conjugate.with_rows(before, rows, len(self.reduced))
        for triangle, count, sign in ((after, freedom + self.periods, 1), (before, freedom, -1)):
            logs = np.log(abs(triangle.diagonal()))
            gammas = gammaln((count - np.arange(size)) / 2).sum()
            total += sign * (gammas - size * logs[:-size].sum() - count * logs[-size:].sum())
        return Posterior(after, freedom + self.periods, float(total))

    def law(self, posterior: Posterior) -> NormalInverseWishart:
        return conjugate.from_triangle(self.prior.center, posterior.triangle, posterior.freedom)
