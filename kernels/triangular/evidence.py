"""What the data say about one row of Π, given the others (Carriero, Chan, Clark and Marcellino,
2022).

Row j enters the structural residuals E = A (Y − Π X) of every equation i with Aᵢⱼ ≠ 0. Their
evidence collapses into one regression: a change d in the row's fitted values changes the log
likelihood by Σₜ (cₜ dₜ − ½ wₜ dₜ²). `precisions` (n, T) are 1 / λ. A need not be triangular.
"""

import numpy as np

from macrovol.kernels.jit import Matrix, Vector, at, kernel
from macrovol.kernels.linalg import blas
from macrovol.kernels.triangular.structures import Regression


@kernel
def residuals_of(regression: Regression, coefficients: Matrix) -> Matrix:
    """Y − Π X."""
    residuals = regression.targets.copy()
    blas.multiply(residuals, 1.0, -1.0, coefficients, False, regression.regressors, False)
    return residuals


@kernel
def weights_of(triangle: Matrix, precisions: Matrix) -> Matrix:
    """wₜ = Σᵢ A²ᵢⱼ / λᵢₜ, for every row j."""
    weights = np.empty(precisions.shape)
    blas.multiply(weights, 0.0, 1.0, triangle * triangle, True, precisions, False)
    return weights


@kernel
def fill_scores(
    scores: Vector, j: int, triangle: Matrix, precisions: Matrix, structural: Matrix
) -> None:
    """cₜ = Σᵢ Aᵢⱼ Eᵢₜ / λᵢₜ."""
    for t in range(scores.size):
        scores[t] = 0.0
    for i in range(len(triangle)):
        entry = triangle[at(i), j]
        for t in range(scores.size if entry else 0):
            scores[t] += entry * precisions[at(i), t] * structural[at(i), t]


@kernel
def pass_on(change: Vector, j: int, triangle: Matrix, structural: Matrix) -> None:
    """Take a change in row j's fitted values off E."""
    for i in range(len(triangle)):
        entry = triangle[at(i), j]
        for t in range(change.size if entry else 0):
            structural[at(i), t] -= entry * change[t]
