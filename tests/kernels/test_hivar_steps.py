"""Each step of the Hierarchical VAR against a slower, independent way to do the same."""

import numpy as np
import pytest
from scipy import linalg, stats

from macrovol.kernels.hivar.covariance import draw_covariances
from macrovol.kernels.hivar.eigen import diagonalize
from macrovol.kernels.hivar.regressors import regressors_of
from macrovol.kernels.hivar.rotation import draw_rotation
from macrovol.kernels.hivar.shocks import draw_orthonormal
from macrovol.kernels.hivar.structures import State
from macrovol.kernels.hivar.sweep import draw_means, residuals_of
from macrovol.kernels.random.normal import EDGES, TAIL, fill_normal
from macrovol.models.hivar.settings import HivarSettings
from support.sectors import DEMAND, sector_panel


def assert_same_law(first, second):
    """Column by column, at a level of 0.001 for them all."""
    p_values = stats.ks_2samp(first, second, axis=0).pvalue
    assert p_values.min() > 1e-3 / p_values.size


def test_bulk_normals_in_every_layer_and_in_the_tails():
    x = np.empty(8_000_000)
    fill_normal(np.random.default_rng(0), x)
    bins = np.unique(np.outer([-1, 1], [*EDGES, 4.2, np.inf]))
    counts = np.histogram(x, bins)[0]
    assert stats.chisquare(counts, len(x) * np.diff(stats.norm.cdf(bins))).pvalue > 1e-3
    assert stats.kstest(abs(x[abs(x) > TAIL]), stats.truncnorm(TAIL, np.inf).cdf).pvalue > 1e-3
    top_layer = EDGES[-2] * (1 - np.exp(-(EDGES[-2] ** 2) / 2))
    assert top_layer == pytest.approx(EDGES[0] * np.exp(-(TAIL**2) / 2), rel=1e-9)


@pytest.mark.parametrize("size", [1, 2, 9])
def test_jacobi_against_lapack(size):
    half = np.random.default_rng(size).normal(size=(size, size + 1))
    matrix, vectors = half @ half.T, np.empty((size, size))
    diagonalize(matrix, vectors)
    np.testing.assert_allclose(np.sort(matrix.diagonal()), np.linalg.eigvalsh(half @ half.T))
    np.testing.assert_allclose(vectors.T @ np.diag(matrix.diagonal()) @ vectors, half @ half.T)


def test_the_eigendecomposition_draw_is_the_dense_one():
    """A draw is m + C z. Its distance from the dense posterior is |z| for every z only if m is
    that posterior's mean and C C′ its covariance, so this needs no Monte Carlo tolerance."""
    data, _ = sector_panel((2, 1, 2, 2, 3, 2, 2))
    data["y"] = data["y"] * np.linspace(3, 0.5, data.sizes["series"]) + 4
    model = HivarSettings(named={"demand": DEMAND}, unnamed=2, lags=3, sector_lags=2).build(data)
    panel, prior = model.panel, model.prior
    for seed in range(20):
        state = State(**model.draw_prior(np.random.default_rng(100 + seed)))
        state.shocks[:] += np.random.default_rng(200 + seed).normal(size=state.shocks.shape)
        draw_means(np.random.default_rng(seed), panel, prior.impact_mean, prior.impact_sd, state)
        same_stream, residuals = np.random.default_rng(seed), residuals_of(panel, state)
        for blocks in panel.blocks:
            lag_sd = np.outer(blocks.equation_sd, blocks.regressor_sd)
            noise = np.empty((-(-len(blocks.members) // 4), lag_sd.size + 3 * len(lag_sd), 4))
            fill_normal(same_stream, noise.ravel())
            squares = (noise**2).sum(axis=1).ravel()
            regressors = regressors_of(blocks, panel.values, 57)
            for rows, x, expected in zip(blocks.members, regressors, squares, strict=False):
                y, w = panel.values[rows, 3:], np.vstack([x, state.shocks])
                inverse = np.linalg.inv(state.covariance[rows, : len(rows)])
                mean = np.hstack([blocks.mean, prior.impact_mean.T[rows]]).ravel()
                sd = np.hstack([lag_sd, prior.impact_sd.T[rows]]).ravel()
                precision = np.kron(inverse, w @ w.T) + np.diag(sd**-2)
                center = np.linalg.solve(precision, (inverse @ y @ w.T).ravel() + mean / sd**2)
                slopes = state.coefficients[rows, : len(x)]
                coefficients = np.hstack([slopes, state.impacts.T[rows]])
                gap = coefficients.ravel() - center
                assert gap @ precision @ gap == pytest.approx(expected, rel=1e-7)
                np.testing.assert_allclose(residuals[rows], y - coefficients @ w, atol=1e-10)


def test_covariances_against_scipy():
    rng, count = np.random.default_rng(0), 3001
    scale = np.array([[2.0, 0.5, 0.1], [0.5, 1.0, -0.4], [0.1, -0.4, 3.0]])
    noise, impacts = rng.normal(size=(3, 5)), rng.normal(size=(2, 3 * count))
    members, drawn, weighted = np.arange(3 * count), np.empty((3 * count, 3)), 0 * impacts
    residuals, scales = np.tile(noise, (count, 1)), np.tile(scale, (count, 1))
    freedom = np.full(3 * count, 6.0)
    draw_covariances(
        rng, members.reshape(-1, 3), residuals, scales, freedom, impacts, drawn, weighted
    )
    exact = stats.invwishart(11, scale + noise @ noise.T).rvs(count, random_state=rng)
    assert_same_law(drawn.reshape(count, 9), exact.reshape(count, 9))
    np.testing.assert_allclose(drawn[-3:] @ weighted[:, -3:].T, impacts[:, -3:].T)


def orthonormal_chain(rng, linear, excluded, draws, thin):
    count, periods = linear.shape
    shocks = np.array(np.sqrt(periods) * linalg.null_space(excluded).T[:count], order="C")
    kept = []
    for _ in range(draws):
        for _ in range(thin):
            draw_orthonormal(rng, linear, excluded, shocks)
        kept.append(shocks.copy())
    np.testing.assert_allclose(shocks @ shocks.T, periods * np.eye(count), atol=1e-12)
    np.testing.assert_allclose(shocks @ excluded.T, 0, atol=1e-12)
    return np.array(kept)


def test_orthonormal_shocks_against_rejection_sampling():
    rng, periods = np.random.default_rng(0), 6
    frame = stats.ortho_group.rvs(periods, random_state=rng)
    excluded, free = np.array(frame[:2], order="C"), frame[2:]
    linear = 0.5 * rng.normal(size=(2, periods))
    left, _, right = np.linalg.svd(rng.normal(size=(150_000, 2, 4)), full_matrices=False)
    uniform = np.sqrt(periods) * left @ right @ free
    bound = np.sqrt(periods) * linalg.svdvals(linear @ free.T).sum()
    exact = uniform[np.log(rng.random(len(uniform))) < (uniform * linear).sum(axis=(1, 2)) - bound]
    assert len(exact) > 2000
    drawn = orthonormal_chain(rng, linear, excluded, 3000, 10).reshape(3000, -1)
    assert_same_law(drawn, exact.reshape(len(exact), -1))
    with pytest.raises(AssertionError):
        assert_same_law(drawn, uniform[:3000].reshape(3000, -1))


@pytest.mark.parametrize("strength", [0.3, 30, 3000])
def test_one_orthonormal_shock_against_scipy(strength):
    rng, periods = np.random.default_rng(1), 40
    excluded, linear = (
        np.full((1, periods), periods**-0.5),
        strength * rng.normal(size=(1, periods)),
    )
    free = linalg.null_space(excluded)
    pole = linear[0] @ free
    size = np.linalg.norm(pole)
    law = stats.vonmises_fisher(pole / size, np.sqrt(periods) * size)
    exact = np.sqrt(periods) * law.rvs(3000, random_state=rng) @ free.T
    probes = np.column_stack([linear[0], np.eye(periods)[:, :3]])
    assert_same_law(
        orthonormal_chain(rng, linear, excluded, 3000, 1)[:, 0] @ probes, exact @ probes
    )


def test_rotations_against_weighted_uniform_ones():
    rng = np.random.default_rng(2)
    halves, linear = rng.normal(size=(3, 3, 3)), rng.normal(size=(3, 3))
    quadratic = 0.5 * np.einsum("aks,bks->abs", halves, halves)
    uniform = stats.ortho_group.rvs(3, 100_000, random_state=rng)
    density = np.einsum("nsa,as->n", uniform, linear)
    density -= 0.5 * np.einsum("nsa,abs,nsb->n", uniform, quadratic, uniform)
    exact = uniform[np.log(rng.random(len(uniform))) < density - density.max()]
    rotation, drawn = np.eye(3), []
    for _ in range(15_000):
        rotation = draw_rotation(rng, quadratic, linear) @ rotation
        drawn.append(rotation)
    assert len(exact) > 1000
    assert_same_law(np.reshape(drawn[::5], (-1, 9)), exact.reshape(-1, 9))
