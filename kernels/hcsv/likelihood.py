"""The density of each cell, with the outlier scale integrated out."""

import math

import numpy as np

from macrovol.kernels.jit import Vector, kernel
from macrovol.kernels.simd.elementary import exp, log


@kernel
def log_densities(residuals: Vector, log_variances: Vector, freedom: float) -> Vector:
    """ln p(u | h): Student-t with `freedom` ν degrees of freedom, or Gaussian if that is infinite.

    That is a constant less ½ (h + (ν + 1) ln(1 + u² exp(−h) / ν)), or less ½ (h + u² exp(−h)).
    """
    result = np.empty(residuals.size)
    for i in range(result.size):
        result[i] = residuals[i] * residuals[i] * exp(-log_variances[i])
    constant = -0.5 * math.log(2.0 * math.pi)
    if math.isfinite(freedom):
        constant = math.lgamma(0.5 * (freedom + 1.0)) - math.lgamma(0.5 * freedom)
        constant -= 0.5 * math.log(freedom * math.pi)
        for i in range(result.size):
            result[i] = (freedom + 1.0) * log(1.0 + result[i] * (1.0 / freedom))
    for i in range(result.size):
        result[i] = constant - 0.5 * (log_variances[i] + result[i])
    return result
