"""Estimated tightness: groups of lag coefficients whose prior variances are multiples of a κ.

Own lags have κ₁ / l², and other series' κ₂ σᵢ² / (l² σⱼ²). Each κ has an exponential prior.

See docs/methods/bvar.md, "Estimated tightness".
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from macrovol.kernels.triangular.structures import Regression
from macrovol.models.bvar_sv.settings import BvarSvSettings
from macrovol.models.protocol import Array
from macrovol.models.var import typical

OWN_MEAN, CROSS_MEAN = 0.04, 0.01


class Group(NamedTuple):
    """The coefficients (n, k) that share a κ, its prior `mean`, and the κ that was `built` with."""

    members: Array
    mean: float
    built: float


def groups_of(settings: BvarSvSettings, count: int, width: int) -> dict[str, Group]:
    """Under a fixed `cross_tightness`, all lags go with the own ones."""
    is_lag = np.broadcast_to(np.arange(width) < count * settings.lags, (count, width))
    is_own = is_lag & (np.arange(width) % count == np.arange(count)[:, None])
    own, groups = typical(settings.tightness) ** 2, {}
    if is_apart := settings.cross_tightness == "auto":
        groups["cross"] = Group(is_lag & ~is_own, CROSS_MEAN, own * typical("auto") ** 2)
    if settings.tightness == "auto":
        groups["own"] = Group(is_own if is_apart else is_lag, OWN_MEAN, own)
    return groups


def draw_given_coefficients(rng: Generator, group: Group, kappa: float, squares: Array) -> float:
    """Draw from p(κ) ∝ κ^(−m/2) exp(−S / 2κ − κ / mean), by Metropolis.

    The m `squares` are of the members' deviations in their present prior s.d.s, so S = κ Σ squares.
    The proposal S / χ²(f), with f = m − 2, is all of the target but the prior. With m < 3, f is 1:

        ln R = (κ − κ*) / mean + ½ (f + 2 − m) ln(κ* / κ).
    """
    freedom = max(squares.size - 2, 1)
    proposed = kappa * squares.sum() / rng.chisquare(freedom)
    gain = (kappa - proposed) / group.mean
    gain += (freedom + 2 - squares.size) / 2 * math.log(proposed / kappa)
    return float(proposed) if math.log(rng.random()) < gain else kappa


def draw_stretch(
    rng: Generator,
    group: Group,
    kappa: float,
    moved: Array,
    structural: Array,
    precisions: Array,
) -> float:
    """A factor c for the members' deviations, with c² for κ, or 1 if it is refused.

    The m deviations' Jacobian cancels the change in their prior. The `structural` residuals (n, T)
    would fall by (c − 1) · `moved`, so the likelihood of c is Gaussian, and is the proposal. ±√κ
    has the prior |√κ| exp(−κ / mean), whose ratio decides:

        ln R = ln |c| − (c² − 1) κ / mean.

    Given many coefficients κ is nearly fixed, and this is the step that moves it.
    """
    weighted = precisions * moved
    if not (precision := np.vdot(weighted, moved)) > 0:
        return 1.0
    factor = 1 + np.vdot(weighted, structural) / precision + rng.normal() / math.sqrt(precision)
    gain = math.log(abs(factor)) - (factor**2 - 1) * kappa / group.mean
    return float(factor) if math.log(rng.random()) < gain else 1.0


def draw_tightness(
    rng: Generator,
    regression: Regression,
    group: Group,
    kappa: float,
    coefficients: Array,
    rows: Array,
    precisions: Array,
    residuals: Array,
) -> float:
    """Both steps. `regression` has this κ. The coefficients and their residuals move in place."""
    deviations = (coefficients - regression.prior_mean) * group.members
    squares = (deviations**2 * regression.prior_precision)[group.members]
    kappa, fitted = (
        draw_given_coefficients(rng, group, kappa, squares),
        deviations @ regression.regressors,
    )
    factor = draw_stretch(rng, group, kappa, rows @ fitted, rows @ residuals, precisions)
    coefficients += (factor - 1) * deviations
    residuals -= (factor - 1) * fitted
    return kappa * factor**2
