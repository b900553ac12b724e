"""States from nothing: draws from the prior, and dispersed starting values."""

from collections.abc import Mapping

import numpy as np
from numpy.random import Generator
from scipy.linalg import solve_discrete_lyapunov

from macrovol.kernels.hcsv.split import MOST_WALKED
from macrovol.kernels.hcsv.structures import Prior, State
from macrovol.kernels.volatility.autoregression import ProcessPrior, is_stationary
from macrovol.models.hcsv.design import Design, principal_loadings
from macrovol.models.hcsv.priors import unit_loadings
from macrovol.models.protocol import Array, ModelError

MOST_REJECTIONS = 200_000


def _transition(rng: Generator, prior: ProcessPrior) -> Array:
    for _ in range(MOST_REJECTIONS):
        noise = rng.standard_normal(prior.transition_sd.shape)
        transition = prior.transition_mean + prior.transition_sd * noise
        if not prior.stationary or is_stationary(transition):
            return transition
    raise ModelError(
        f"The prior of a transition of size {len(transition)} is almost never stationary, so it "
        "cannot be simulated. Use fewer factors, or fewer groups under the paper's priors."
    )


def _variances(rng: Generator, prior: ProcessPrior, size: int) -> Array:
    return prior.variance_scale / rng.standard_gamma(prior.variance_shape, size)


def _path(
    rng: Generator,
    transition: Array,
    variances: Array,
    periods: int,
    initial_variance: Array | float,
) -> Array:
    path = rng.standard_normal((periods + 1, len(transition)))
    path[0] *= np.sqrt(initial_variance)
    path[1:] *= np.sqrt(variances)
    for t in range(periods):
        path[t + 1] += transition @ path[t]
    return path


def _untuned(components: int) -> dict[str, Array]:
    size = components * (components + 1) if components <= MOST_WALKED else 0
    covariance = np.zeros((size, size))
    covariance[:, :1] = 0.05**2
    return {
        "walk_mean": np.zeros(size),
        "walk_covariance": covariance,
        "walk_log_step": np.array([np.log(2.38 / np.sqrt(max(size, 1)))]),
        "adapted": np.zeros(1, dtype=np.int64),
    }


def draw_prior(rng: Generator, design: Design, prior: Prior, given: Mapping[str, Array]) -> State:
    periods, size = design.panel.values.shape
    factors, components = len(design.anchors), len(design.components)

    factor_transition = given.get("factor_transition", _transition(rng, prior.factors))
    factor_log_variance = np.zeros((periods + 1, factors))
    if prior.volatile_factors:
        walk = prior.factor_volatility
        factor_variance = given.get("factor_volatility_variance", _variances(rng, walk, factors))
        factor_log_variance = _path(
            rng, np.eye(factors), factor_variance, periods, walk.initial_variance
        )
        shock_variances = np.exp(factor_log_variance[1:])
    else:
        factor_variance = given.get("factor_variance", _variances(rng, prior.factors, factors))
        shock_variances = factor_variance

    outlier_weights = np.ones((periods, size))
    if np.isfinite(prior.degrees_of_freedom):
        half = prior.degrees_of_freedom / 2
        drawn = rng.standard_gamma(half, (periods, size)) / half
        outlier_weights = np.where(design.panel.observed, drawn, 1.0)

    process = prior.uncertainty
    transition = given.get("transition", _transition(rng, process))
    variance = given.get("variance", _variances(rng, process, components))
    loadings, controls = rng.normal(prior.loading_mean, prior.loading_sd), len(design.controls)
    loadings[:controls] = given.get("control_loadings", loadings[:controls].T).T
    loadings[controls:] = given.get("factor_loadings", loadings[controls:].T).T
    initial_variance: Array | float = process.initial_variance
    if "transition" in given and is_stationary(np.ascontiguousarray(transition)):
        # The prior's diffuse start would swamp the dynamics that were asked for.
        initial_variance = np.diag(solve_discrete_lyapunov(transition, np.diag(variance)))
    state = State(
        loadings=loadings,
        factors=_path(
            rng, factor_transition, shock_variances, periods, prior.factors.initial_variance
        ),
        factor_transition=factor_transition,
        factor_variance=factor_variance,
        factor_log_variance=factor_log_variance,
        outlier_weights=outlier_weights,
        log_uncertainty=_path(rng, transition, variance, periods, initial_variance),
        transition=transition,
        variance=variance,
        intercepts=prior.intercept_sd * rng.standard_normal((1, size)),
        volatility_loadings=rng.normal(unit_loadings(design), prior.volatility_loading_sd),
        **_untuned(components),
    )
    state.intercepts[0] = given.get("intercepts", state.intercepts[0])
    state.volatility_loadings.T[:] = given.get("volatility_loadings", state.volatility_loadings.T)
    return state


def start(rng: Generator, design: Design, prior: Prior) -> State:
    """Scatter the state well beyond the posterior's spread, so that R-hat means something.

    Loadings scatter around principal components rather than the prior, which could start a factor
    with the sign that its anchor opposes.
    """
    periods, size = design.panel.values.shape
    factors, components = len(design.anchors), len(design.components)

    slopes, principal = principal_loadings(design.panel, factors)
    guess = np.vstack([slopes, np.linalg.pinv(principal[:, design.anchors]) @ principal])
    loadings = np.where(
        prior.loading_sd < 0.1,
        rng.normal(prior.loading_mean, prior.loading_sd),
        rng.normal(guess, 0.2),
    )

    factor_process = prior.factor_volatility if prior.volatile_factors else prior.factors
    transition = np.diag(rng.uniform(0.3, 0.95, components))
    variance = _variances(rng, prior.uncertainty, components) * rng.lognormal(0, 0.7, components)
    path = _path(rng, transition, variance, periods, 1.0)
    return State(
        loadings=loadings,
        factors=np.zeros((periods + 1, factors)),
        factor_transition=np.diag(rng.uniform(-0.3, 0.8, factors)),
        factor_variance=_variances(rng, factor_process, factors) * rng.lognormal(0, 0.7, factors),
        factor_log_variance=np.tile(rng.normal(-1.0, 1.0, factors), (periods + 1, 1)),
        outlier_weights=np.ones((periods, size)),
        log_uncertainty=path + rng.normal(0, 0.7, components),
        transition=transition,
        variance=variance,
        intercepts=0.25 * prior.intercept_sd * rng.standard_normal((1, size)),
        volatility_loadings=rng.normal(
            unit_loadings(design), np.minimum(prior.volatility_loading_sd, 0.2)
        ),
        **_untuned(components),
    )
