"""The coefficients of the mean, jointly for each equation, without forming their precision K.

If x ~ N(K⁻¹b, K⁻¹) and z ~ N(K x + b, K), then K⁻¹z − x is an independent draw of x. Any function
of z may stand in for K⁻¹z, at the price of a Metropolis step (Gilavert, Moussaoui and Idier, 2015).
Ours is about ten steps of conjugate gradients in float32, and the Metropolis step is in float64.
The draw is exact whatever the preconditioner, which only sets the number of steps.
"""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.blas import apply, cholesky, gram, solve_triangular
from macrovol.kernels.checks import require_finite
from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.svmvar.structures import Data, Prior, Singles, State, common_part, load_design

TOLERANCE = 0.1  # of the solution, in posterior s.d.s: about 96% of the proposals are accepted
MOST_STEPS = 40  # which cost as much as a direct solution


@kernel
def factor_of(design: Matrix, weights: Vector, sd: Vector) -> Matrix:
    """The Cholesky factor of K = X W X′ + diag(sd⁻²), or NaN if it has none."""
    rows, root, factor = np.empty(design.shape), np.sqrt(weights), np.zeros((sd.size, sd.size))
    for j in range(sd.size):
        for t in range(weights.size):
            rows[j, t] = design[j, t] * root[t]
    gram(factor, rows, False)
    for j in range(sd.size):
        factor[j, j] += 1.0 / (sd[j] * sd[j])
    if not cholesky(factor):
        factor[0, 0] = np.nan
    return factor


@kernel
def _iterate(
    design: Singles, preconditioner: Singles, weights: Vector, sd: Vector, z: Vector, u: Vector
) -> bool:
    """Bring u from 0 towards K⁻¹z, and say whether it got near enough."""
    size, rest, before = z.size, z.copy(), 1.0
    work, fit = np.zeros((3, size), design.dtype), np.empty(weights.size, design.dtype)
    solved, direction, image = work[0], work[1], work[2]
    for _ in range(MOST_STEPS):
        for j in range(size):
            solved[j] = rest[j]
        solve_triangular(preconditioner, False, solved)
        error = curvature = 0.0
        for j in range(size):
            error += solved[j] * solved[j]
        if not TOLERANCE**2 < error < np.inf:
            return error <= TOLERANCE**2
        solve_triangular(preconditioner, True, solved)
        for j in range(size):
            direction[j] = solved[j] + error / before * direction[j]
        apply(fit, 0.0, 1.0, design, True, direction)
        for t in range(fit.size):
            fit[t] *= weights[t]
        apply(image, 0.0, 1.0, design, False, fit)
        for j in range(size):
            image[j] += direction[j] / (sd[j] * sd[j])
            curvature += image[j] * direction[j]
        for j in range(size):
            u[j] += error / curvature * direction[j]
            rest[j] -= error / curvature * image[j]
        before = error
    return False


@kernel
def draw_equation(
    rng: Generator,
    design: Matrix,
    single: Singles,
    preconditioner: Singles,
    weights: Vector,
    sd: Vector,
    x: Vector,
    residuals: Vector,
) -> float:
    """Update x and its `residuals` in place. The step is reversible, and returns 1 if it moved.

    The row of `design` after the regressors is the dependent variable. A `preconditioner` of zeros
    asks for a direct solution. A precision that is not positive definite gives NaN.
    """
    size, periods = x.size, weights.size
    y, regressors = design[size], design[:size]
    fit, z, new = np.empty(periods), np.empty(size), np.zeros(size)
    for t in range(periods):
        noise = np.sqrt(weights[t]) * rng.standard_normal()
        fit[t] = weights[t] * (2.0 * y[t] - residuals[t]) + noise
    for j in range(size):
        z[j] = (x[j] / sd[j] + rng.standard_normal()) / sd[j]
    apply(z, 1.0, 1.0, regressors, False, fit)

    if not _iterate(single[:size], preconditioner, weights, sd, z, new):
        factor, new = factor_of(regressors, weights, sd), z.copy()
        solve_triangular(factor, False, new)
        solve_triangular(factor, True, new)

    gain = 0.0  # given z, the log density of x is x′z − x′K x
    for j in range(size):
        new[j] -= x[j]
        gain += (new[j] - x[j]) * (z[j] - (new[j] + x[j]) / (sd[j] * sd[j]))
    apply(fit, 0.0, 1.0, regressors, True, new)
    for t in range(periods):
        old = y[t] - residuals[t]
        gain -= weights[t] * (fit[t] - old) * (fit[t] + old)
    if not np.log(rng.random()) < gain:
        return 0.0 if np.isfinite(gain) else np.nan
    for j in range(size):
        x[j] = new[j]
    for t in range(periods):
        residuals[t] = y[t] - fit[t]
    return 1.0


def precisions_of(state: State, rows: slice = slice(None)) -> Matrix:
    """Of these equations' errors in each period."""
    return np.exp(-common_part(state, state.macro[rows]) - state.idiosyncratic[rows, 1:])


@kernel
def _draw_each(
    rng: Generator,
    data: Data,
    preconditioners: Singles,
    weights: Matrix,
    sd: Matrix,
    coefficients: Matrix,
    residuals: Matrix,
    first: int,
) -> Matrix:
    """From equation `first`, one for each row of `weights`. Returns a row of all n outcomes."""
    moved = np.zeros((1, len(residuals)))
    for i in range(first, first + len(weights)):
        size = len(data.design) - len(residuals) + i
        row = weights[i - first], sd[i, :size], coefficients[i, :size], residuals[i]
        moved[0, i] = draw_equation(rng, data.design, data.single, preconditioners[i], *row)
    return moved


def draw_equations(
    rng: Generator, data: Data, prior: Prior, state: State, residuals: Matrix, rows: slice
) -> float:
    """Draw the coefficients of these adjacent equations, and return the share accepted."""
    load_design(data, state)
    weights, sd = precisions_of(state, rows), prior.coefficient_sd
    moved = _draw_each(
        rng,
        data,
        state.preconditioners,
        weights,
        sd,
        state.coefficients,
        residuals,
        rows.start or 0,
    )
    require_finite(moved, "coefficients", "series")
    return float(moved.sum() / len(weights))
