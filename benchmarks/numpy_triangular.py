"""The BVAR-SV with a diagonal Φ and the one-factor GFSV, in vectorised NumPy and SciPy.

These are the yardsticks for the kernels, so they are written to be fast. They use the collapsed
triangular step, draw all series' volatilities in one banded system, and update all the factor's
blocks at once. They leave out the kernels' interweaving, level and scale moves, and mixture
correction.
"""

import numpy as np
from numpy.random import Generator
from numpy_primitives import draw_banded, draw_gaussians, draw_indicators, outer_rows
from scipy.linalg.blas import dsyrk, dtbmv, dtbsv, dtrsv
from scipy.linalg.lapack import dpbtrf, dpotrf

from macrovol.kernels.triangular.structures import Regression, VolatilityPrior
from macrovol.kernels.volatility.mixture import MEANS, PRECISIONS
from macrovol.models.bvar_sv.model import BvarSv
from macrovol.models.gfsv.model import Gfsv
from macrovol.models.protocol import Array, State

BLOCK = 10


def draw_mean(rng: Generator, regression: Regression, state: State, precisions: Array) -> Array:
    """Π and A. Returns the structural residuals."""
    y, x, coefficients, triangle = *regression[:2], state["coefficients"], state["triangle"]
    structural, roots = triangle @ (y - coefficients @ x), np.sqrt((triangle**2).T @ precisions)
    pulls = regression.prior_precision * (regression.prior_mean - coefficients)
    noise = rng.standard_normal(pulls.shape)
    for j, column in enumerate(triangle.T):
        gram = dsyrk(1.0, (x * roots[j]).T, trans=1, lower=1)
        gram.flat[:: len(x) + 1] += regression.prior_precision[j]
        factor = dpotrf(gram, lower=1, overwrite_a=1, clean=0)[0]
        linear = pulls[j] + x @ (column[j:] @ (precisions[j:] * structural[j:]))
        change = dtrsv(factor, dtrsv(factor, linear, lower=1) + noise[j], lower=1, trans=1)
        coefficients[j] += change
        structural[j:] -= column[j:, None] * (change @ x)

    residuals, free = y - coefficients @ x, np.tri(len(y), k=-1)
    grams = (precisions @ outer_rows(residuals.T)).reshape(len(y), len(y), -1)
    linear = -free * np.einsum("iji->ij", grams)
    grams = grams * free[:, :, None] * free[:, None] + np.eye(len(y)) / regression.triangle_sd**2
    triangle[:] = np.eye(len(y)) + free * draw_gaussians(rng, grams, linear)
    return triangle @ residuals


def draw_volatility(
    rng: Generator, prior: VolatilityPrior, state: State, log_square: Array
) -> tuple[Array, Array]:
    """The paths and their parameters. Returns the mixture's residuals and precisions."""
    paths, shock = state["paths"], np.diag(state["precision"])[:, None]
    intercept, slope = state["intercepts"][:, None], state["persistence"][:, None]
    chosen = draw_indicators(rng, log_square - paths[:, 1:])
    observed, weights = log_square - MEANS[chosen], PRECISIONS[chosen]
    band, linear = np.zeros((2, *paths.shape)), np.empty(paths.shape)
    band[0, :, 0], band[0, :, 1:] = prior.initial_sd**-2, weights + shock
    band[0, :, :-1] += slope**2 * shock
    band[1, :, :-1] = -slope * shock
    linear[:, 0] = prior.initial_mean / prior.initial_sd**2
    linear[:, 1:] = weights * observed + shock * intercept
    linear[:, :-1] -= slope * shock * intercept
    paths[:] = draw_banded(rng, band.reshape(2, -1), linear.ravel()).reshape(paths.shape)

    design = np.stack([np.ones_like(observed), paths[:, :-1]], axis=1)
    prior_precision = np.array([prior.intercept_sd, prior.persistence_sd]) ** -2.0
    mean = np.stack([prior.intercept_mean, np.full(len(paths), prior.persistence_mean)], axis=1)
    grams = shock[..., None] * (design @ design.transpose(0, 2, 1)) + np.diag(prior_precision)
    linear = shock * (design @ paths[:, 1:, None])[..., 0] + prior_precision * mean
    state["intercepts"][:], state["persistence"][:] = draw_gaussians(rng, grams, linear).T
    scale = prior.scale + ((paths[:, 1:] - intercept - slope * paths[:, :-1]) ** 2).sum(axis=1)
    freedom = prior.freedom + observed.shape[1]
    np.fill_diagonal(state["precision"], rng.chisquare(freedom, len(paths)) / scale)
    return observed - paths[:, 1:], weights


def sweep_bvar_sv(model: BvarSv, rng: Generator, state: State) -> None:
    structural = draw_mean(rng, model.regression, state, np.exp(-state["paths"][:, 1:]))
    draw_volatility(rng, model.prior, state, np.log(structural**2))


def _lagged(x: Array, lags: int) -> Array:
    return np.array([x[lags - lag : len(x) - lag] for lag in range(lags + 1)])


def draw_factor(rng: Generator, model: Gfsv, state: State, structural: Array) -> Array:
    """One pass of block Metropolis. Returns the structural residuals after it."""
    prior, lags, x = model.factor_prior, model.settings.factor_lags, state["states"][:, 0]
    dynamics, loadings, size = state["dynamics"][0], state["loadings"][:, 0], len(x)
    effects = state["triangle"] @ state["coefficients"][:, model.observed :]
    # The factor's own equation is one more row.
    slopes = np.vstack([effects, [1, *-dynamics[:lags]]])
    drift = dynamics[lags:] @ model.regression.regressors[: len(effects)]
    targets = np.vstack([structural + effects @ _lagged(x, lags), drift])
    base = np.vstack([np.exp(-state["paths"][:, 1:]), np.full(len(drift), 1 / prior.variance)])
    loadings, products = np.append(loadings, 0), outer_rows(slopes).T
    block, place = np.divmod(np.arange(size) + rng.integers(BLOCK + lags), BLOCK + lags)
    free = place < BLOCK

    def newton(x: Array) -> tuple[Array, Array, Array]:
        residuals, level = targets - slopes @ _lagged(x, lags), np.outer(loadings, x[lags:])
        weights = base * np.exp(-level)
        squares = residuals**2 * weights
        density = np.append(x[:lags] ** 2 / prior.initial_variance, (level + squares).sum(axis=0))
        gradient, band = np.zeros(size), np.zeros((lags + 1, size), order="F")
        gradient[:lags], band[0, :lags] = np.array([-x[:lags], [1] * lags]) / prior.initial_variance
        gradient[lags:] += 0.5 * loadings @ (squares - 1)
        band[0, lags:] += 0.25 * loadings**2 @ (squares + 1)
        scores, curvature = slopes.T @ (residuals * weights), products @ weights
        for lag in range(lags + 1):
            gradient[lags - lag : size - lag] += scores[lag]
            for nearer in range(lag + 1):
                band[lag - nearer, lags - lag : size - lag] += curvature[lag * (lags + 1) + nearer]
        for d in range(lags + 1):
            band[d, : size - d] *= free[: size - d] & free[d:]
        band[0] += ~free
        factor = dpbtrf(band, lower=1, overwrite_ab=1)[0]
        return -0.5 * density, factor, dtbsv(lags, factor, gradient * free, lower=1)

    here, forward, center = newton(x)
    noise = rng.standard_normal(size) * free
    step = dtbsv(lags, forward, center + noise, lower=1, trans=1)
    there, backward, center = newton(x + step)
    back = dtbmv(lags, backward, step, lower=1, trans=1) + center
    gains = there - here + np.log(backward[0] / forward[0]) + 0.5 * (noise**2 - back**2)
    x += step * (np.log(rng.random(block[-1] + 1)) < np.bincount(block, gains))[block]
    return targets[:-1] - effects @ _lagged(x, lags)


def sweep_gfsv(model: Gfsv, rng: Generator, state: State) -> None:
    prior, lags, regression = model.factor_prior, model.settings.factor_lags, model.regression
    x, loadings = state["states"][:, 0], state["loadings"]
    past = regression.regressors[model.observed :] = _lagged(x, lags)
    precisions = np.exp(-state["paths"][:, 1:] - loadings * x[lags:])
    structural = draw_mean(rng, regression, state, precisions)

    design = np.vstack([past[1:], regression.regressors[: len(loadings)]])
    gram = design @ design.T / prior.variance + np.diag(prior.dynamics_sd**-2.0)
    linear = design @ past[0] / prior.variance + prior.dynamics_mean / prior.dynamics_sd**2
    state["dynamics"][0] = draw_gaussians(rng, gram, linear)
    log_square = np.log(draw_factor(rng, model, state, structural) ** 2) - loadings * x[lags:]

    residuals, weights = draw_volatility(rng, model.prior, state, log_square)
    precision = weights @ x[lags:] ** 2 + prior.loading_sd**-2.0
    linear = (weights * (residuals + loadings * x[lags:])) @ x[lags:]
    linear += prior.loading_mean / prior.loading_sd**2
    loadings[:, 0] = rng.normal(linear / precision, precision**-0.5)
