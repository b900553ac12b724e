"""A series' own log variance η, jointly with its process (μ, ρ, σ²).

Given the components of a normal mixture the model is linear and Gaussian. There (ρ, σ²) take
Metropolis steps with μ and the whole path integrated out, which frees them from the path, and then
μ and the path are drawn. One more Metropolis step undoes the mixture's approximation.

See docs/methods/svmvar.md, "Own log variances".
"""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Matrix, Vector, at, kernel
from macrovol.kernels.linalg.banded import draw_banded
from macrovol.kernels.simd.elementary import log, multiply_add
from macrovol.kernels.svmvar.structures import PERSISTENCE, VARIANCE_SHAPE, SeriesPrior
from macrovol.kernels.volatility.linearised import is_accepted, linearise
from macrovol.kernels.volatility.mixture import VARIANCES

TRIES = 4


@kernel
def integrate(
    prior: SeriesPrior, i: int, observed: Vector, noise: Vector, rho: float, variance: float
) -> tuple[float, float, float]:
    """A Kalman filter for `observed` (T) ~ N(η, `noise`), with μ as a regression coefficient.

    The predicted η is level + slope · μ, with the error e − slope · μ of variance F. Under its
    prior N(m, s²), μ has the precision k = 1 / s² + Σ slope² / F and the pull
    l = m / s² + Σ slope · e / F. With μ and η integrated out, the log likelihood is

        −½ (Σ (ln F + e² / F) + ln k − l² / k).

    The priors and the Jacobian σ² √(1 − ρ²) make that the log posterior of (arccos ρ, ln σ²).
    Returns it, up to a constant, and μ's mean l / k and precision k.
    """
    # The state's variance is `spread` / `scale`, so that no period waits for a division. `scale`
    # is the product of the forecast errors' variances.
    level, slope, spread, scale = 0.0, 1.0, rho * rho * prior.initial_variance + variance, 1.0
    precision = 1.0 / prior.drift_sd**2
    pull, total = prior.drift_mean[i] * precision, 0.0
    for t in range(observed.size):
        later = multiply_add(noise[t], scale, spread)
        inverse, error = scale / later, observed[t] - level
        total += error * error * inverse
        pull += error * slope * inverse
        precision += slope * slope * inverse
        kept = rho * noise[t] * inverse
        level = multiply_add(kept, level, (rho - kept) * observed[t])
        slope = multiply_add(kept, slope, 1.0)
        spread, scale = multiply_add(variance, later, rho * rho * noise[t] * spread), later
        if not 1e-100 < scale < 1e100:  # one logarithm serves many periods
            total, spread, scale = total + np.log(scale), spread / scale, 1.0
    total += np.log(precision * scale) - pull * pull / precision
    total += ((rho - PERSISTENCE) / prior.persistence_sd) ** 2 - np.log(1.0 - rho * rho)
    target = -0.5 * total - VARIANCE_SHAPE * np.log(variance) - prior.variance_scale / variance
    return target, pull / precision, precision


@kernel
def path_band(prior: SeriesPrior, rho: float, variance: float, precisions: Vector) -> Matrix:
    """The precision of η₀ … η_T as a band, given observations of η₁ … η_T with these precisions."""
    band, inverse = np.zeros((precisions.size + 1, 2)), 1.0 / variance
    band[0, 0] = 1.0 / prior.initial_variance
    for t in range(precisions.size):
        band[t, 0] += rho * rho * inverse
        band[t + 1, 0], band[t + 1, 1] = inverse + precisions[t], -rho * inverse
    return band


@kernel
def draw_idiosyncratic(
    rng: Generator,
    prior: SeriesPrior,
    i: int,
    residuals: Vector,
    common: Vector,
    path: Vector,
    process: Vector,
    settle: bool,
) -> bool:
    """Update the `path` η (T + 1) and `process` (μ, ρ, σ²) of series i, and say if they moved.

    The target is their conditional under equations 8 to 10 of Davidson et al. (2021), given
    `residuals` (T) that are N(0, exp(common + η)), where `common` is h's part. Under the mixture,
    (arccos ρ, ln σ²) takes random-walk steps on `integrate`, and μ and η are then normal. The
    mixture's test accepts all or none, and `settle` skips it. The step is reversible.
    """
    periods = residuals.size
    z, noise = np.empty(periods), np.empty(periods)
    for t in range(periods):
        z[t] = log(residuals[t] * residuals[t] + 1e-300) - common[t]
    model = linearise(rng, z, path[1:])
    observed, precisions = model.observations, model.weights
    for t in range(periods):
        noise[t] = VARIANCES[at(model.components[t])]

    rho, variance = process[1], process[2]
    here = integrate(prior, i, observed, noise, rho, variance)
    for _ in range(TRIES):
        # arccos ρ has an s.d. near 1 / √T if the path is well measured, and far more if not.
        step = np.exp(2.0 * rng.random()) / np.sqrt(periods)
        angle = np.arccos(rho) + step * rng.standard_normal()
        other = variance * np.exp(0.25 * rng.standard_normal())
        if 0.0 < angle < np.pi:
            there = integrate(prior, i, observed, noise, np.cos(angle), other)
            if np.log(rng.random()) < there[0] - here[0]:
                here, rho, variance = there, np.cos(angle), other
    drift = here[1] + rng.standard_normal() / np.sqrt(here[2])

    linear, pull = np.zeros(periods + 1), drift / variance
    for t in range(periods):
        linear[t] -= rho * pull
        linear[t + 1] = pull + precisions[t] * observed[t]
    drawn = draw_banded(rng, path_band(prior, rho, variance, precisions), linear)
    if not is_accepted(rng, model, 0, drawn[1:], settle):
        return False
    process[0], process[1], process[2] = drift, rho, variance
    for t in range(periods + 1):
        path[t] = drawn[t]
    return True


@kernel
def draw_every_idiosyncratic(
    rng: Generator,
    prior: SeriesPrior,
    residuals: Matrix,
    common: Matrix,
    paths: Matrix,
    processes: Matrix,
    settle: bool,
) -> float:
    """The same for a row of each matrix in turn. Returns the share that moved."""
    moved = 0
    for i in range(len(paths)):
        path, process = paths[i], processes[i]
        moved += draw_idiosyncratic(rng, prior, i, residuals[i], common[i], path, process, settle)
    return moved / len(paths)
