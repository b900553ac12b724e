import numpy as np
from scipy.stats import multivariate_normal, norm

from macrovol.kernels.volatility.in_mean import Equations, draw_factors, path_prior, period_terms

COUNT, PERIODS, SIZE, LAGS = 3, 9, 2, 2


def example(rng):
    return Equations(
        rng.normal(size=(COUNT, PERIODS)),
        rng.uniform(0.5, 2, (COUNT, PERIODS)),
        rng.normal(0, 0.5, (COUNT, LAGS + 1, SIZE)),
        rng.normal(0.7, 0.4, (COUNT, SIZE, PERIODS)),
    )


def moments(equations, x):
    lagged = np.stack([x[LAGS - lag : len(x) - lag] for lag in range(LAGS + 1)])
    level = np.einsum("ikt,tk->it", equations.loadings, x[LAGS:])
    mean = np.einsum("ilk,ltk->it", equations.effects, lagged)
    return mean, np.sqrt(np.exp(level) / equations.precisions)


def dense(band):
    lower = sum(np.diag(band[d:, d], -d) for d in range(band.shape[1]))
    return lower + np.tril(lower, -1).T


def test_the_terms_are_the_likelihood_and_its_gradient():
    rng = np.random.default_rng(0)
    equations, x = example(rng), rng.normal(size=(LAGS + PERIODS, SIZE))
    terms, t = period_terms(equations, x), 4
    for place, (row, k) in enumerate(np.ndindex(LAGS + 1, SIZE)):
        moved = x.copy()
        moved[t + row, k] += 1e-6
        after, before = (norm.logpdf(equations.targets, *moments(equations, v)) for v in (moved, x))
        slope = (after - before)[:, t].sum() / 1e-6
        np.testing.assert_allclose(terms[1 + place, t], slope, rtol=1e-4)
        np.testing.assert_allclose(
            (period_terms(equations, moved)[0, t] - terms[0, t]) / 1e-6, slope, rtol=1e-6
        )


def process(rng):
    transition = rng.normal(0, 0.3, (SIZE, LAGS, SIZE))
    return transition, np.array([[3.0, 1.0], [1.0, 2.0]]), rng.normal(0, 0.3, (PERIODS, SIZE))


def test_the_path_prior_is_the_density_of_the_autoregression():
    rng = np.random.default_rng(1)
    transition, precision, drift = process(rng)
    band, linear = path_prior(transition, precision, drift, 0.5)
    covariance, x = np.linalg.inv(dense(band)), rng.normal(size=(LAGS + PERIODS, SIZE))
    shocks = x[LAGS:] - drift - x[1:-1] @ transition[:, 0].T - x[:-2] @ transition[:, 1].T
    expected = multivariate_normal.logpdf(shocks, cov=np.linalg.inv(precision)).sum()
    expected += norm.logpdf(x[:LAGS], 0, np.sqrt(0.5)).sum()
    found = multivariate_normal.logpdf(x.ravel(), covariance @ linear, covariance)
    np.testing.assert_allclose(found, expected)


def test_the_blocks_keep_the_joint_distribution_unless_always_accepted():
    def largest_z(settle):
        rng = np.random.default_rng(2)
        equations, (band, linear) = example(rng), path_prior(*process(rng), 0.5)
        covariance, changes = np.linalg.inv(dense(band)), []
        for start in rng.multivariate_normal(covariance @ linear, covariance, 6000):
            x = start.reshape(-1, SIZE).copy()
            observed = equations._replace(targets=rng.normal(*moments(equations, x)))
            draw_factors(rng, band, linear, observed, x, np.array([4, 1, 3, 2]), settle)
            changes.append([*(x.ravel() - start), *(x.ravel() ** 2 - start**2)])
        assert (np.array(changes) != 0).mean() > 0.8
        return np.max(np.abs(np.mean(changes, 0)) / np.std(changes, 0) * np.sqrt(len(changes)))

    assert largest_z(False) < 4.2 < largest_z(True)
