import numpy as np
import pytest
from scipy import stats

from macrovol.kernels import blas, mixture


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


def test_the_mixture_is_close_and_its_correction_exact():
    z = np.linspace(-12, 2.5, 50)
    sums = mixture.cumulative_densities(z)
    parts = mixture.WEIGHTS * stats.norm.pdf(z[:, None], mixture.MEANS, np.sqrt(mixture.VARIANCES))
    exact = stats.chi2.pdf(np.exp(z), 1) * np.exp(z)
    np.testing.assert_allclose(parts.sum(axis=1), exact, atol=5e-4)
    assert mixture.log_correction(z, sums) == pytest.approx(np.log(exact / parts.sum(axis=1)).sum())

    means, precisions = np.empty((2, 20_000))
    sums = mixture.cumulative_densities(np.full(20_000, z[35]))
    mixture.draw_components(np.random.default_rng(0), sums, means, precisions)
    shares = (means[:, None] == mixture.MEANS).mean(axis=0)
    np.testing.assert_allclose(shares, parts[35] / parts[35].sum(), atol=0.012)
