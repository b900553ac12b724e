"""The steps of the order-invariant VAR (Chan, Koop and Yu, 2024).

A is full, with Aᵢⱼ ~ N(0, v / σⱼ²), and the log variances have no intercept. `ridge` is σ² / v.
Zero prior means, unlike theirs, make a row's draw exact.

See docs/methods/bvar.md, "Any order".
"""

import math

import numpy as np
from numpy.random import Generator
from scipy.linalg.blas import dtrsv
from scipy.optimize import linear_sum_assignment

from macrovol.kernels.triangular.structures import Volatility, VolatilityPrior
from macrovol.models.protocol import Array


def draw_rows(
    rng: Generator, residuals: Array, precisions: Array, ridge: Array, rows: Array
) -> None:
    """Draw each row a of A from p(a) ∝ |det A|ᵀ exp(−a′ L L′ a / 2), in place.

    L L′ = Σₜ vₜ vₜ′ / λᵢₜ + diag(ridge), for the residuals v (n, T). The determinant is linear in
    a, along column i of A⁻¹. So L′a is standard normal, but for a length of √χ²(T + 1) in that one
    direction (Waggoner and Zha, 2003). Its sign has no effect, and is left as it is.
    """
    count, periods = residuals.shape
    for i in range(count):
        root = np.linalg.cholesky((residuals * precisions[i]) @ residuals.T + np.diag(ridge))
        along = dtrsv(root, np.linalg.solve(rows, np.eye(count)[i]), lower=1)
        along /= math.sqrt(along @ along)
        noise = rng.standard_normal(count)
        noise += along * (math.sqrt(rng.chisquare(periods + 1)) - along @ noise)
        rows[i] = dtrsv(root, noise, lower=1, trans=1)


def shift_levels(
    rng: Generator, prior: VolatilityPrior, volatility: Volatility, ridge: Array, rows: Array
) -> None:
    """Add c to a shock's log variances and multiply its row a by exp(c / 2), in place.

    The likelihood stays as it is. h₀ rises by c and each shock νᵢ by (1 − γ₁) c, so the paths'
    prior is Gaussian in c, and is the proposal. The Jacobian exp(n c / 2) and the row's prior
    decide:

        ln R = n c / 2 − ½ (exp(c) − 1) Σⱼ ridgeⱼ aⱼ².
    """
    paths, intercepts, slopes, precision = volatility
    count, periods = len(paths), paths.shape[1] - 1
    sums = paths[:, 1:].sum(axis=1) - periods * intercepts - slopes * paths[:, :-1].sum(axis=1)
    for i in range(count):
        passed, start = 1 - slopes[i], prior.initial_sd**-2
        weight = start + periods * passed**2 * precision[i, i]
        pull = start * (prior.initial_mean[i] - paths[i, 0]) - passed * (precision[i] @ sums)
        shift = pull / weight + rng.normal() / math.sqrt(weight)
        gain = count * shift / 2 - np.expm1(shift) * (rows[i] ** 2 @ ridge) / 2
        if math.log(rng.random()) < gain:
            paths[i] += shift
            rows[i] *= math.exp(shift / 2)
            sums[i] += periods * passed * shift


def shocks_by_series(rows: Array, paths: Array) -> Array:
    """The shock to name after each series: the match that gives them the largest shares in their
    own variances. The prior cannot tell shocks apart, so chains hold them in any order."""
    shares = np.linalg.inv(rows) ** 2 * np.exp(paths.mean(axis=1))
    order: Array = linear_sum_assignment(np.log(np.nan_to_num(shares) + 1e-300), maximize=True)[1]
    return order
