"""A sweep of svmvar with fixed classes, as one would write it with care in NumPy and LAPACK.

It is the usual Gibbs sampler, on the model's own state: one `dsyrk` and `dpotrf` for each equation,
the mixture sampler for all η as one banded system, and h by blocks with a Newton proposal, all
blocks of a pass at once. It lacks the compiled sampler's interweaving and its collapsed steps.
"""

import numpy as np
from numpy.random import Generator
from numpy_primitives import draw_banded, draw_gaussians, draw_indicators
from scipy.linalg.blas import dsyrk, dtbmv, dtbsv, dtrsv
from scipy.linalg.lapack import dpbtrf, dpotrf
from scipy.special import ndtr, ndtri

from macrovol.kernels.svmvar.structures import (
    PERSISTENCE,
    VARIANCE_SHAPE,
    Data,
    Prior,
    State,
    common_part,
    effects_of,
    load_design,
    residuals_of,
    uncertainty_in_means,
)
from macrovol.kernels.volatility.mixture import MEANS, VARIANCES, WEIGHTS
from macrovol.models.protocol import Array

BLOCKS = (40, 8)


def draw_coefficients(rng: Generator, data: Data, prior: Prior, state: State) -> None:
    load_design(data, state)
    roots = np.exp(-0.5 * (common_part(state, state.macro) + state.idiosyncratic[:, 1:]))
    for i, root in enumerate(roots):
        size = len(data.design) - len(roots) + i
        rows = data.design[: size + 1] * root
        precision = dsyrk(1.0, rows[:size].T, trans=1)
        precision.flat[:: size + 1] += prior.coefficient_sd[i, :size] ** -2
        factor = dpotrf(precision, overwrite_a=1, clean=0)[0]
        half = dtrsv(factor, rows[:size] @ rows[size], trans=1) + rng.standard_normal(size)
        state.coefficients[i, :size] = dtrsv(factor, half)


def _correction(z: Array) -> Array:
    """For each row, Σ ln (the density of ln χ²₁ over the mixture's)."""
    terms = z.ravel() - MEANS[:, None]
    terms *= terms
    terms *= (-0.5 / VARIANCES)[:, None]
    mixture = (WEIGHTS / np.sqrt(VARIANCES)) @ np.exp(terms, out=terms)
    return (0.5 * (z - np.exp(z)) - np.log(mixture).reshape(z.shape)).sum(axis=1)


def draw_idiosyncratic(rng: Generator, prior: Prior, state: State, residuals: Array) -> None:
    own, series = state.idiosyncratic, prior.series
    drift, rho, variance = state.processes.T[..., None]
    z = np.log(residuals**2) - common_part(state, state.macro)
    chosen = draw_indicators(rng, z - own[:, 1:])
    band, linear = np.zeros((2, *own.shape)), np.zeros(own.shape)
    band[0, :, 0] = 1 / series.initial_variance
    band[0, :, 1:] = 1 / variance + 1 / VARIANCES[chosen]
    band[0, :, :-1] += rho**2 / variance
    band[1, :, :-1] = -rho / variance
    linear[:, 1:] = drift / variance + (z - MEANS[chosen]) / VARIANCES[chosen]
    linear[:, :-1] -= rho * drift / variance
    drawn = draw_banded(rng, band.reshape(2, -1), linear.ravel()).reshape(own.shape)
    gain = _correction(z - drawn[:, 1:]) - _correction(z - own[:, 1:])
    accepted = np.log(rng.random(len(own))) < gain
    own[accepted] = drawn[accepted]

    # ρ with μ integrated out, then μ and σ².
    (drift, rho, variance), before, now = state.processes.T, own[:, :-1], own[:, 1:]
    level = now.shape[1] / variance + series.drift_sd**-2
    cross = before.sum(axis=1) / variance
    pull = now.sum(axis=1) / variance + series.drift_mean / series.drift_sd**2
    precision = (before**2).sum(axis=1) / variance + series.persistence_sd**-2 - cross**2 / level
    mean = (before * now).sum(axis=1) / variance + PERSISTENCE / series.persistence_sd**2
    mean, sd = (mean - cross * pull / level) / precision, precision**-0.5
    rho[:] = mean + sd * ndtri(rng.uniform(ndtr((-1 - mean) / sd), ndtr((1 - mean) / sd)))
    drift[:] = rng.normal((pull - cross * rho) / level, level**-0.5)
    squares = ((now - drift[:, None] - rho[:, None] * before) ** 2).sum(axis=1)
    shape = VARIANCE_SHAPE + now.shape[1] / 2
    variance[:] = (series.variance_scale + squares / 2) / rng.standard_gamma(shape, len(own))


class Path:
    """The conditional posterior of h with two lags, flattened by period."""

    def __init__(self, data: Data, prior: Prior, state: State, residuals: Array) -> None:
        self.targets = residuals + uncertainty_in_means(data, state)
        self.slopes = effects_of(data, state)[:, ::-1].reshape(-1, 6)  # the oldest state first
        self.loadings = np.column_stack([state.macro[:, 0], 1 - state.macro[:, 0]])
        self.precisions, self.variance = np.exp(-state.idiosyncratic[:, 1:]), state.variance
        self.drift = state.feedback @ data.design[data.effects :][: len(residuals)]
        self.rows = np.hstack([*map(np.diag, -state.persistence.T[::-1]), np.eye(2)])
        self.initial = 1 / prior.series.initial_variance

    def newton(self, x: Array) -> tuple[Array, Array, Array]:
        """The log target by period, its gradient, and the lower band of its curvature."""
        windows = np.lib.stride_tricks.sliding_window_view(x, 6)[::2].T
        errors, shocks = self.targets - self.slopes @ windows, self.rows @ windows - self.drift
        weights = self.precisions * (self.loadings @ np.exp(-windows[4:]))
        pulled, counts = weights * errors, self.loadings.sum(axis=0)[:, None]
        squares, scaled = self.loadings.T @ (pulled * errors), shocks / self.variance[:, None]
        target = -0.5 * (counts * windows[4:] + squares + shocks * scaled).sum(axis=0)
        slope = self.slopes.T @ pulled - self.rows.T @ scaled
        slope[4:] += 0.5 * (squares - counts)
        low, high = np.triu_indices(6)
        curvature = (self.slopes[:, low] * self.slopes[:, high]).T @ weights
        curvature += (1 / self.variance @ (self.rows[:, low] * self.rows[:, high]))[:, None]

        gradient, band = np.zeros(x.size), np.zeros((6, x.size))
        gradient[:4], band[0, :4] = -self.initial * x[:4], self.initial
        band[0, 4:] = 0.25 * (squares + counts).T.ravel()
        for a in range(6):
            gradient[a : x.size - 4 + a : 2] += slope[a]
        for a, b, row in zip(low, high, curvature, strict=True):
            band[b - a, a : x.size - 4 + a : 2] += row
        first = -0.5 * self.initial * (x[:4] ** 2).reshape(2, 2).sum(axis=1)
        return np.concatenate([first, target]), gradient, band


def _proposal(gradient: Array, band: Array, free: Array) -> tuple[Array, Array]:
    """The factor L and L⁻¹ g of a Newton step in the `free` states."""
    band = band * free * np.lib.stride_tricks.sliding_window_view(np.pad(free, (0, 5)), 6).T
    band[0, ~free] = 1
    factor = dpbtrf(band, lower=1)[0]
    return factor, dtbsv(5, factor, gradient * free, lower=1)


def draw_uncertainty(rng: Generator, path: Path, x: Array) -> None:
    """Blocks two periods apart are independent, so one banded solve proposes them all."""
    for length in BLOCKS:
        block, place = np.divmod(np.arange(x.size) // 2 + rng.integers(length + 2), length + 2)
        free = place < length
        here, gradient, band = path.newton(x)
        forward, center = _proposal(gradient, band, free)
        noise = rng.standard_normal(x.size) * free
        step = dtbsv(5, forward, center + noise, lower=1, trans=1)
        there, gradient, band = path.newton(x + step)
        backward, center = _proposal(gradient, band, free)
        back = dtbmv(5, backward, step, lower=1, trans=1) + center
        terms = 0.5 * (noise**2 - back**2) + np.log(backward[0] / forward[0])
        terms[::2] += there - here
        gains = np.bincount(block, terms)
        x += step * (np.log(rng.random(gains.size)) < gains)[block]


def draw_process(rng: Generator, data: Data, prior: Prior, state: State) -> None:
    for k, h in enumerate(state.log_uncertainty.T):
        block = np.flatnonzero(prior.feedback_sd[k])
        x = np.vstack([h[1:-1], h[:-2], data.design[data.effects + block]])
        tight = np.array([*[prior.series.persistence_sd] * 2, *prior.feedback_sd[k, block]]) ** -2
        linear = x @ h[2:] / state.variance[k]
        linear[0] += PERSISTENCE * tight[0]
        drawn = draw_gaussians(rng, x @ x.T / state.variance[k] + np.diag(tight), linear)
        state.persistence[k], state.feedback[k, block] = drawn[:2], drawn[2:]
        scale = prior.variance_scale + 0.5 * ((h[2:] - drawn @ x) ** 2).sum()
        state.variance[k] = scale / rng.standard_gamma(VARIANCE_SHAPE + x.shape[1] / 2)


def draw_level(rng: Generator, data: Data, prior: Prior, state: State, path: Path) -> None:
    """Shift h against η, μ and the intercepts, by a draw from the normal law of the shift."""
    h, series, constant = state.log_uncertainty, prior.series, -len(path.targets) - 1
    (drift, rho, _), totals = state.processes.T, effects_of(data, state).sum(axis=1)
    shocks = path.rows @ np.hstack([h[:-2], h[1:-1], h[2:]]).T - path.drift
    reversion = np.diag(1 - state.persistence.sum(axis=1)).repeat(shocks.shape[1], axis=0)
    terms = [
        (shocks.ravel(), -reversion, state.variance.repeat(shocks.shape[1])),
        (h[:2].ravel(), -np.tile(np.eye(2), (2, 1)), series.initial_variance),
        (state.idiosyncratic[:, 0], path.loadings, series.initial_variance),
        (drift - series.drift_mean, (1 - rho)[:, None] * path.loadings, series.drift_sd**2),
        (state.coefficients[:, constant], totals, prior.coefficient_sd[:, constant] ** 2),
    ]
    precision = sum(slopes.T / variance @ slopes for _, slopes, variance in terms)
    linear = sum(values / variance @ slopes for values, slopes, variance in terms)
    shift = draw_gaussians(rng, precision, linear)
    h += shift
    state.idiosyncratic[:] -= (path.loadings @ shift)[:, None]
    drift -= (1 - rho) * (path.loadings @ shift)
    state.coefficients[:, constant] -= totals @ shift


def sweep(rng: Generator, data: Data, prior: Prior, arrays: dict[str, Array]) -> None:
    state = State(**arrays)
    draw_coefficients(rng, data, prior, state)
    residuals = residuals_of(data, state)
    draw_idiosyncratic(rng, prior, state, residuals)
    path = Path(data, prior, state, residuals)
    draw_uncertainty(rng, path, state.log_uncertainty.ravel())
    draw_level(rng, data, prior, state, path)
    draw_process(rng, data, prior, state)
