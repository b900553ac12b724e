import numpy as np
import pytest
from scipy import stats

from macrovol.kernels.linalg import blas
from macrovol.kernels.volatility import mixture


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_products_and_factors_match_numpy(dtype):
    rng = np.random.default_rng(0)
    a, b, start = (rng.normal(size=shape).astype(dtype) for shape in [(4, 7), (7, 3), (4, 3)])
    close = {"rtol": 0, "atol": 200 * np.finfo(dtype).eps}
    for flip_a, flip_b in np.ndindex(2, 2):
        out, left, right = start.copy(), a.T.copy() if flip_a else a, b.T.copy() if flip_b else b
        blas.multiply(out, 0.5, -2.0, left, bool(flip_a), right, bool(flip_b))
        np.testing.assert_allclose(out, 0.5 * start - 2 * a @ b, **close)
    for flip, matrix in [(False, a), (True, a.T.copy())]:
        out, square = start[:, 0].copy(), np.zeros((4, 4), dtype)
        blas.apply(out, 1.0, 3.0, matrix, flip, b[:, 0].copy())
        np.testing.assert_allclose(out, start[:, 0] + 3 * a @ b[:, 0], **close)
        blas.gram(square, matrix, flip)
        np.testing.assert_allclose(square, np.tril(a @ a.T), **close)
    blas.apply_symmetric(out[:3], square, b[0])
    np.testing.assert_allclose(out[:3], (a @ a.T)[:3, :3] @ b[0], **close)
    assert blas.cholesky(square)
    np.testing.assert_allclose(square, np.linalg.cholesky(a @ a.T), **close)
    assert not blas.cholesky(-np.eye(2, dtype=dtype))


def test_a_dense_draw_is_the_mean_plus_whitened_noise():
    root = np.tril(np.random.default_rng(0).normal(size=(5, 5)), -1) + 2 * np.eye(5)
    precision, x = root @ root.T, np.arange(5.0)
    noise = np.random.default_rng(1).standard_normal(5)
    expected = np.linalg.solve(precision, x) + np.linalg.solve(root.T, noise)
    blas.draw_dense(np.random.default_rng(1), precision, x)
    np.testing.assert_allclose(x, expected)


def parts(z):
    return mixture.WEIGHTS * stats.norm.pdf(z[:, None], mixture.MEANS, np.sqrt(mixture.VARIANCES))


def test_the_mixture_is_close_and_components_follow_it():
    z = np.linspace(-12, 2.5, 50)
    exact = stats.chi2.pdf(np.exp(z), 1) * np.exp(z)
    np.testing.assert_allclose(parts(z).sum(axis=1), exact, atol=5e-4)
    drawn = mixture.draw_components(np.random.default_rng(0), np.full(20_000, z[35]))
    shares = np.bincount(drawn, minlength=10) / len(drawn)
    np.testing.assert_allclose(shares, parts(z)[35] / parts(z)[35].sum(), atol=0.012)


def test_the_alias_table_gives_every_row_its_shares():
    given = (mixture.ALIASES[..., None] == np.arange(10)) * (1 - mixture.KEEP[..., None])
    np.testing.assert_allclose((mixture.KEEP + given.sum(axis=1)) / 10, mixture.SHARES, atol=1e-15)


def test_the_correction_makes_an_outlier_exact():
    """A residual of 12 s.d. against a tight prior is where the mixture alone is far off."""
    rng, log_square, prior_precision = np.random.default_rng(0), np.log(144.0), 30.0
    grid = np.linspace(-3, 5, 4001)
    target = np.exp(-0.5 * (prior_precision * grid**2 + grid + np.exp(log_square - grid)))

    def mean(corrected):
        h, total = 1.0, 0.0
        for _ in range(20_000):
            z = np.array([log_square - h])
            s = mixture.draw_components(rng, z)
            weight = mixture.PRECISIONS[s[0]]
            precision = prior_precision + weight
            center = weight * (log_square - mixture.MEANS[s[0]]) / precision
            new = rng.normal(center, precision**-0.5)
            gain = mixture.log_correction(z + h - new, s) - mixture.log_correction(z, s)
            h = new if np.log(rng.random()) < gain or not corrected else h
            total += h
        return total / 20_000

    exact = grid @ target / target.sum()
    assert abs(mean(True) - exact) < 0.03 < abs(mean(False) - exact) / 5
