"""Moves for factors that the data's own lags drive, and whose sign only a weak prior settles.

Given a factor's path, its feedback δ is known to within about 0.01, and given δ the path is known
as closely. The data say far less about either, so the sweep's own steps cross that ridge slowly.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import cho_solve, solve_triangular
from scipy.signal import lfilter

from macrovol.kernels.triangular.factors import columns_of, effects_of, place_factors
from macrovol.kernels.triangular.structures import FactorPrior, Regression
from macrovol.models.protocol import Array, State

STRIDE = 0.5  # of a Newton step. A whole one is seldom accepted in 40 dimensions


class Point(NamedTuple):
    """The log target at some feedback, and the proposal from there, N(mean, (root root′)⁻¹)."""

    log_target: float
    mean: Array
    root: Array

    def log_proposal(self, change: Array) -> float:
        white = self.root.T @ (change - self.mean)
        return float(np.log(self.root.diagonal()).sum() - 0.5 * white @ white)


def draw_feedback(rng: Generator, regression: Regression, prior: FactorPrior, state: State) -> bool:
    """Draw all factors' δ with their shocks u held fixed (Yu and Meng, 2011). Says if it moved.

    A change d in factor k's δ adds Fₖ d to its path, where Fₖ is yₜ₋₁ through its own lags. The
    map has a Jacobian of 1, and the target is δ's prior times the likelihood of the data. With
    the gradient g and the expected information H, the proposal is N(s H⁻¹g, s (2 − s) H⁻¹), for
    the stride s: it would always be accepted if the target were normal.
    """
    (count, periods), states = regression.targets.shape, state["states"]
    lags, size = len(states) - periods, states.shape[1]
    place_factors(regression, prior, states)
    residuals = state["triangle"] @ (
        regression.targets - state["coefficients"] @ regression.regressors
    )
    log_variances = state["paths"][:, 1:] + state["loadings"] @ states[lags:].T
    effects = effects_of(prior, state["coefficients"], state["triangle"], lags, size)

    paths = np.zeros((len(states), size, count))  # F
    for k, own in enumerate(state["dynamics"][:, :lags]):
        paths[lags:, k] = lfilter([1], np.r_[1, -own], regression.regressors[:count]).T
    lagged = np.array([paths[lags - lag : len(paths) - lag] for lag in range(lags + 1)])
    # The slopes in d of every residual's mean and log variance, as (n T, K n).
    on_means = np.einsum("ilk,ltkj->itkj", effects, lagged).reshape(residuals.size, -1)
    on_variances = (state["loadings"][:, None, :, None] * lagged[0]).reshape(on_means.shape)
    feedback, tightness = state["dynamics"][:, lags:], np.tile(prior.dynamics_sd[lags:], size) ** -2
    constant = 0.5 * on_variances.T @ on_variances + np.diag(tightness)

    def point(change: Array) -> Point:
        errors, logs = (
            residuals.ravel() - on_means @ change,
            log_variances.ravel() + on_variances @ change,
        )
        weights, moved = np.exp(-logs), feedback.ravel() + change
        squares = weights * errors**2
        gradient = (weights * errors) @ on_means + 0.5 * (squares - 1) @ on_variances
        scaled = np.sqrt(weights)[:, None] * on_means
        root = np.linalg.cholesky(constant + scaled.T @ scaled)
        newton = cho_solve((root, True), gradient - tightness * moved, check_finite=False)
        log_target = -0.5 * ((logs + squares).sum() + tightness @ moved**2)
        return Point(log_target, change + STRIDE * newton, root / np.sqrt(STRIDE * (2 - STRIDE)))

    stay, noise = np.zeros(feedback.size), rng.standard_normal(feedback.size)
    try:
        with np.errstate(all="ignore"):
            here = point(stay)
            change = here.mean + solve_triangular(here.root.T, noise, check_finite=False)
            there = point(change)
    except np.linalg.LinAlgError:  # at either end, so the move is refused both ways
        return False
    gain = there.log_target + there.log_proposal(stay) - here.log_target - here.log_proposal(change)
    if moves := bool(np.log(rng.random()) < gain):
        feedback += change.reshape(feedback.shape)
        states += (paths * change.reshape(feedback.shape)).sum(axis=-1)
    return moves


def flip_signs(rng: Generator, prior: FactorPrior, state: State) -> None:
    """Propose the negative of each factor, with its loadings, its feedback and its effects.

    That changes no mean and no variance, and only the loadings' prior is not symmetric.
    """
    coefficients, loadings = state["coefficients"], state["loadings"]
    lags = len(state["states"]) - state["paths"].shape[1] + 1
    for k, (mean, sd) in enumerate(zip(prior.loading_mean, prior.loading_sd, strict=True)):
        if np.log(rng.random()) < -2 * mean * loadings[:, k].sum() / sd**2:
            effects = coefficients[:, slice(*columns_of(prior, k, coefficients.shape[1], lags))]
            for part in (
                state["states"][:, k],
                loadings[:, k],
                state["dynamics"][k, lags:],
                effects,
            ):
                part *= -1
