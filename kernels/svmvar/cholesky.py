"""The two uses of the equations' Cholesky factors, which cost too much for every sweep."""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from macrovol.kernels.jit import Matrix
from macrovol.kernels.svmvar.equations import factor_of, precisions_of
from macrovol.kernels.svmvar.structures import Data, Prior, State, load_design

MEMORY = 30  # sweeps, of the running mean of the log precisions
LEAST_PIVOT = 1e-4  # as a share of its diagonal entry: below it, float32 would lose too many digits


def _factor(data: Data, prior: Prior, i: int, weights: Matrix) -> Matrix:
    """The Cholesky factor of equation i's K = X W X′ + diag(sd⁻²)."""
    size = len(data.design) - len(weights) + i
    return factor_of(data.design[:size], weights[i], prior.coefficient_sd[i, :size])


def learn_precisions(state: State) -> None:
    """Move the `typical` log precisions (n, T) toward the present ones."""
    share = 1.0 / min(state.sweeps[0], MEMORY)
    state.typical[:] += share * (np.log(precisions_of(state)) - state.typical)


def precondition(data: Data, prior: Prior, state: State) -> None:
    """Invert each equation's precision at its typical weights. For warm-up only."""
    load_design(data, state)
    weights = np.exp(state.typical)
    for i, preconditioner in enumerate(state.preconditioners):
        factor = _factor(data, prior, i, weights)
        usable = (factor.diagonal() ** 2 > LEAST_PIVOT * (factor**2).sum(axis=1)).all()
        inverse = lapack.dpotri(factor, lower=True)[0] if usable else 0.0
        preconditioner[: len(factor), : len(factor)] = inverse


def log_ratio_of_no_effects(data: Data, prior: Prior, state: State) -> float:
    """ln of the density of A at 0, with all other coefficients integrated out, over the prior's.

    An equation's effects are N(m, C), their part of N(K⁻¹b, K⁻¹). So it adds
    Σ ln sd − ½ ln |C| − ½ m′C⁻¹m. The ratio's posterior mean is the Savage-Dickey Bayes factor
    (Davidson et al., 2021, section 2.3).
    """
    load_design(data, state)
    weights, count, total = precisions_of(state), data.effects, 0.0
    for i, sd in enumerate(prior.coefficient_sd[:, :count]):
        factor = _factor(data, prior, i, weights)
        size = len(factor)
        linear = data.design[:size] @ (weights[i] * data.design[size])
        sides = np.column_stack([np.eye(size, count), linear])
        half = solve_triangular(factor, sides, lower=True, check_finite=False)
        moments = half[:, :count].T @ half
        covariance, mean = moments[:, :count], moments[:, count]
        total += np.log(sd).sum() - 0.5 * np.linalg.slogdet(covariance)[1]
        total -= 0.5 * mean @ np.linalg.solve(covariance, mean)
    return float(total)
