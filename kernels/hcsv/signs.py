"""A jump between the two signs of a latent factor, which a noisy anchor hardly tells apart."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.hcsv.structures import Panel, Prior, State
from macrovol.kernels.jit import kernel


@kernel
def flip_signs(rng: Generator, data: Panel, prior: Prior, state: State) -> None:
    """Propose −f for each factor, with its free loadings and its cross terms in Φ negated.

    The map is its own inverse, and the general priors are symmetric in all of those. So only the
    anchor's likelihood changes. Its residual uₜ, of precision wₜ = exp(−h) / ψ, rises by 2 fₜ:

        ln R = −2 Σₜ wₜ fₜ (uₜ + fₜ).

    See docs/methods/hcsv.md, "Signs".
    """
    controls, loadings, factors = data.controls.shape[1], state.loadings, state.factors
    for j, anchor in enumerate(prior.anchors):
        gain = 0.0
        for t in range(len(data.values)):
            residual, log_variance = data.values[t, anchor], state.intercepts[0, anchor]
            for k in range(len(loadings)):
                x = data.controls[t + 1, k] if k < controls else factors[t + 1, k - controls]
                residual -= loadings[k, anchor] * x
            for k in range(len(state.volatility_loadings)):
                log_variance += (
                    state.volatility_loadings[k, anchor] * state.log_uncertainty[t + 1, k]
                )
            weight = data.observed[t, anchor] * state.outlier_weights[t, anchor]
            gain -= (
                2
                * weight
                * np.exp(-log_variance)
                * factors[t + 1, j]
                * (residual + factors[t + 1, j])
            )
        if np.log(rng.random()) < gain:
            for t in range(len(factors)):
                factors[t, j] *= -1
            for n in range(loadings.shape[1]):
                loadings[controls + j, n] *= 1 if n == anchor else -1
            for k in range(factors.shape[1]):
                state.factor_transition[j, k] *= -1
                state.factor_transition[k, j] *= -1
