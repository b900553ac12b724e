"""Each primitive against dense formulas or SciPy."""

import numpy as np
import pytest
from scipy import special, stats

from macrovol.kernels.hcsv import split
from macrovol.kernels.hcsv.likelihood import log_densities
from macrovol.kernels.hcsv.stretch import stretch
from macrovol.kernels.linalg import banded
from macrovol.kernels.linalg.regression import draw_regressions
from macrovol.kernels.moments import accumulate
from macrovol.kernels.random.gamma import fill_gamma, gamma_strips
from macrovol.kernels.random.normal import fill_normal
from macrovol.kernels.simd import elementary
from macrovol.kernels.volatility import autoregression
from macrovol.kernels.volatility.log_variance import Residuals, draw_log_variances
from macrovol.kernels.volatility.random_walk import RandomWalk, adapt, draw_steps


def generator(seed=0):
    return np.random.default_rng(seed)


def dense(band):
    lower = sum(np.diag(band[d:, d], -d) for d in range(band.shape[1]))
    return lower + np.tril(lower, -1).T


def dense_path_precision(transition, precisions, initial_variance):
    periods, size = precisions.shape
    difference = np.eye((periods + 1) * size) - np.kron(np.eye(periods + 1, k=-1), transition)
    weights = np.concatenate([np.full(size, 1 / initial_variance), precisions.ravel()])
    return difference.T @ np.diag(weights) @ difference


def test_exp_and_log_match_libm():
    x = generator().uniform(-700, 700, 2000)
    np.testing.assert_allclose([elementary.exp(v) for v in x], np.exp(x), rtol=1e-15)
    x = np.concatenate([np.exp(x), generator().uniform(0.5, 2, 2000)])
    np.testing.assert_allclose([elementary.log(v) for v in x], np.log(x), rtol=1e-15)
    assert np.isnan([elementary.exp(np.nan), elementary.log(np.nan), elementary.log(np.inf)]).all()


@pytest.mark.parametrize("shape", [1.51, 3.5, 500.0])
def test_gamma_draws_follow_the_gamma_law(shape):
    """The bins are finest in the tails, where the strips fit the density worst."""
    draws = np.full(5_000_000, np.nan)
    fill_gamma(generator(), shape, gamma_strips(shape), draws)
    levels = np.concatenate([[0], special.expit(np.linspace(-11, 11, 300)), [1]])
    counts = np.histogram(draws, stats.gamma(shape).ppf(levels))[0]
    assert stats.chisquare(counts, np.diff(levels) * draws.size).pvalue > 1e-3
    assert abs(np.corrcoef(draws[1:], draws[:-1])[0, 1]) < 4 / np.sqrt(draws.size)


@pytest.mark.parametrize("width", [1, 3, 9])
def test_banded_draw_and_density_match_dense_algebra(width):
    band, linear = generator().normal(size=(9, width)), generator(1).normal(size=9)
    band[:, 0] = 12
    precision = dense(band)
    mean, noise = np.linalg.solve(precision, linear), generator(2).standard_normal(9)
    x = banded.draw_banded(generator(2), band, linear)
    np.testing.assert_allclose(x, mean + np.linalg.solve(np.linalg.cholesky(precision).T, noise))
    density = stats.multivariate_normal(mean, np.linalg.inv(precision)).logpdf(x)
    assert banded.log_density(band, linear, x) == pytest.approx(density + 4.5 * np.log(2 * np.pi))


def test_regressions_match_dense_algebra_with_fixed_coefficients_and_dropped_cells():
    rng = generator()
    x, y, weights = rng.normal(size=(4, 30)), rng.normal(size=(30, 5)), rng.gamma(2, size=(30, 5))
    mean, sd = rng.normal(size=(4, 5)), rng.uniform(0.2, 2, (4, 5))
    weights[:7, 0] = sd[1, 2] = sd[3, 2] = 0
    drawn = draw_regressions(generator(1), x, weights, weights * y, mean, sd)
    noise = np.empty((4, 5))
    fill_normal(generator(1), noise.ravel())
    for n in range(5):
        free = sd[:, n] > 0
        target = y[:, n] - mean[~free, n] @ x[~free]
        precision = x[free] * weights[:, n] @ x[free].T + np.diag(sd[free, n] ** -2)
        linear = x[free] @ (weights[:, n] * target) + mean[free, n] / sd[free, n] ** 2
        expected = mean[:, n].copy()
        expected[free] = np.linalg.solve(precision, linear)
        expected[free] += np.linalg.solve(np.linalg.cholesky(precision).T, noise[free, n])
        np.testing.assert_allclose(drawn[:, n], expected)


def test_stationarity_agrees_with_eigenvalues_even_at_the_edge():
    rng = generator()
    for _ in range(2000):
        matrix = rng.normal(size=(size := rng.integers(1, 7), size))
        radius = 1 + rng.choice([-1, 1]) * 10 ** rng.uniform(-8, -0.1)
        matrix *= radius / np.abs(np.linalg.eigvals(matrix)).max()
        assert autoregression.is_stationary(matrix) == (radius < 1)


def test_path_precision_matches_the_dense_product():
    transition, precisions = generator().normal(size=(3, 3)), generator().gamma(2, size=(6, 3))
    band = autoregression.path_precision(transition, precisions, 10.0)
    np.testing.assert_allclose(dense(band), dense_path_precision(transition, precisions, 10.0))


def test_shift_keeps_the_fit_and_is_the_conditional_gaussian():
    rng = generator()
    path, transition, precisions = rng.normal(size=(9, 2)), 0.4 * np.ones((2, 2)), np.ones((8, 2))
    z, loadings, slopes = rng.normal(size=(9, 3)), rng.normal(size=(2, 5)), rng.normal(size=(3, 5))
    moved, rest = path.copy(), slopes.copy()
    autoregression.draw_shift(
        generator(1), moved, transition, precisions, 10.0, z, loadings, rest, 2.0
    )
    np.testing.assert_allclose(z @ rest + moved @ loadings, z @ slopes + path @ loadings)

    units = np.eye(6).reshape(6, 2, 3)
    on_path = np.array([(z @ unit.T).ravel() for unit in units])
    on_slopes = np.array([-(unit.T @ loadings).ravel() for unit in units])
    prior = dense_path_precision(transition, precisions, 10.0)
    precision = on_path @ prior @ on_path.T + on_slopes @ on_slopes.T / 4
    linear = -on_path @ prior @ path.ravel() - on_slopes @ slopes.ravel() / 4
    shift = np.linalg.solve(precision, linear)
    shift += np.linalg.solve(np.linalg.cholesky(precision).T, generator(1).standard_normal(6))
    np.testing.assert_allclose(moved.ravel(), path.ravel() + shift @ on_path)


@pytest.mark.parametrize(("block", "settle"), [(1, False), (2, False), (2, True)])
def test_block_metropolis_matches_quadrature_unless_it_accepts_everything(block, settle):
    band, linear = np.array([[1.5, 0], [1.2, -0.9]]), np.array([0.3, -0.2])
    counts, squares = np.array([[1.0], [4.0]]), np.array([[3.0], [0.5]])
    grid = np.stack(np.meshgrid(*[np.linspace(-8, 8, 321)] * 2), axis=-1).reshape(-1, 2)
    log_target = grid @ linear - 0.5 * ((grid @ dense(band)) * grid).sum(axis=1)
    weights = np.exp(log_target - 0.5 * (grid @ counts + np.exp(-grid) @ squares)[:, 0])

    rng, x, draws = generator(), np.zeros((2, 1)), []
    residuals = Residuals(np.ones((1, 1)), counts, squares)
    for _ in range(20_000):
        draw_log_variances(rng, band, linear, residuals, x, block, settle)
        draws.append(x[:, 0].copy())
    mean = np.average(grid, axis=0, weights=weights)
    covariance = np.cov(grid.T, aweights=weights)
    errors = [*(np.mean(draws, axis=0) - mean), *(np.cov(draws, rowvar=False) - covariance).flat]
    assert (np.abs(errors).max() < 0.03) == (not settle)


@pytest.mark.parametrize("settle", [False, True])
def test_many_blocks_keep_the_joint_distribution_unless_all_are_accepted(settle):
    rng, loadings, changes = generator(), np.array([[1.0, 0.0], [0.5, 1.0], [-0.4, 0.7]]), []
    transition, counts = np.array([[0.7, 0.2], [-0.1, 0.6]]), rng.integers(0, 3, (21, 3)) * 1.0
    band, linear = (
        autoregression.path_precision(transition, np.ones((20, 2)), 2.0),
        np.full(42, 0.1),
    )
    covariance = np.linalg.inv(dense(band))
    for start in rng.multivariate_normal(covariance @ linear, covariance, 20_000):
        x = start.reshape(21, 2).copy()
        squares = rng.gamma(counts / 2, 2 * np.exp(x @ loadings.T))
        draw_log_variances(rng, band, linear, Residuals(loadings, counts, squares), x, 2, settle)
        changes.append(np.concatenate([x.ravel() - start, x.ravel() ** 2 - start**2]))
    assert (np.array(changes) != 0).mean(axis=0).min() > 0.5
    z = np.mean(changes, axis=0) / np.std(changes, axis=0) * np.sqrt(len(changes))
    assert (np.abs(z).max() < stats.norm.isf(1e-3 / 2 / z.size)) == (not settle)


@pytest.mark.parametrize("groups", [1, 2, 4])
def test_marginal_likelihood_of_the_totals_matches_the_dense_gaussian(groups):
    rng, size = generator(), groups + 1
    path = rng.normal(size=(41, size))
    to_totals = np.kron(np.eye(41), np.hstack([np.ones((groups, 1)), np.eye(groups)]))
    gaps = []
    for _ in range(3):
        transition, precisions = rng.normal(0, 0.3, (size, size)), rng.uniform(2, 30, size)
        prior = dense_path_precision(transition, np.tile(precisions, (40, 1)), 10.0)
        law = stats.multivariate_normal(cov=to_totals @ np.linalg.inv(prior) @ to_totals.T)
        ours = split.log_marginal(split.totals_of(path), transition, precisions, 10.0)
        gaps.append(ours - law.logpdf(to_totals @ path.ravel()))
    np.testing.assert_allclose(gaps, gaps[0])


def test_the_mirror_is_its_own_inverse_and_keeps_the_law_of_the_totals():
    rng = generator()
    position = np.concatenate([rng.normal(0, 0.3, 9), rng.normal(size=3)])
    image = position.copy()
    stretch(image, -1.0, -1.0, 0.0, np.zeros(3))
    assert not np.allclose(image, position)

    def autocovariance_terms(x):
        totals, shocks = np.array([[1, 1, 0], [1, 0, 1]]), np.diag(np.exp(x[9:]))
        powers = [totals @ np.linalg.matrix_power(x[:9].reshape(3, 3), h) for h in range(4)]
        return [a @ shocks @ b.T for a in powers for b in powers]

    np.testing.assert_allclose(autocovariance_terms(image), autocovariance_terms(position))
    stretch(image, -1.0, -1.0, 0.0, np.zeros(3))
    np.testing.assert_allclose(image, position)


def test_random_walk_learns_the_shape_of_its_target():
    rng, covariance = generator(), np.array([[4.0, -1.8], [-1.8, 1.0]])
    walk = RandomWalk(np.zeros(2), np.array([[1.0, 0], [1.0, 0]]), np.zeros(1))
    for sweep, position in enumerate(rng.multivariate_normal([5, 5], covariance, 5000)):
        adapt(walk, position, 0.25, sweep)
    np.testing.assert_allclose(dense(walk.covariance), covariance, rtol=0.1)
    assert np.corrcoef(draw_steps(rng, walk, 5000).T)[0, 1] == pytest.approx(-0.9, abs=0.02)


@pytest.mark.parametrize(("freedom", "law"), [(6.0, stats.t(6)), (np.inf, stats.norm())])
def test_densities_match_scipy(freedom, law):
    residuals, log_variances = 3 * generator().normal(size=(2, 50))
    expected = law.logpdf(residuals * np.exp(-log_variances / 2)) - log_variances / 2
    np.testing.assert_allclose(log_densities(residuals, log_variances, freedom), expected)


def test_running_moments_match_numpy():
    draws, mean, squares = 1e6 + generator().normal(size=(50, 3)), np.zeros(3), np.zeros(3)
    for count, draw in enumerate(draws, start=1):
        accumulate(count, draw, mean, squares)
    np.testing.assert_allclose([mean, squares / 50], [draws.mean(axis=0), draws.var(axis=0)])
