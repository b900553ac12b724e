import numpy as np
import pytest

from macrovol.kernels.propagation import System, propagate
from macrovol.models import factor_system


@pytest.fixture
def economy():
    rng = np.random.default_rng(0)
    shapes = [3, (2, 3, 3), (3, 3, 2), (3, 3), (2, 2, 2), (2, 1, 3)]
    system = System(*(rng.normal(0, 0.2, shape) for shape in shapes))
    system.impact[:] += np.eye(3)
    y, x = rng.normal(size=(32, 3)), rng.normal(size=(32, 2))
    e, u, loadings = (rng.normal(0, 0.5, (30, *shape)) for shape in [[3], [2], [3, 2]])
    propagate(system, y, x, e, u, loadings)
    return system, y, x, e, u, loadings


def rerun(system, y, x, e, u, loadings):
    y = y.copy()
    propagate(system, y, x.copy(), e, u, loadings)
    return y[2:]


def test_the_shocks_are_recovered_from_the_paths(economy):
    system, y, x, e, u, loadings = economy
    found = factor_system.shocks_of(system, y, x, loadings)
    np.testing.assert_allclose(np.hstack(found), np.hstack([e, u]))


def test_the_parts_are_their_counterfactuals_and_add_up(economy):
    system, y, x, e, u, loadings = economy
    parts = factor_system.decompose(system, y, x, loadings)
    np.testing.assert_allclose(parts.sum(axis=2), y[2:])
    np.testing.assert_allclose(parts[..., :3].sum(axis=2), rerun(system, y, x, 0 * e, u, loadings))
    np.testing.assert_allclose(parts[..., [0, 3]].sum(2), rerun(system, y, x, e, 0 * u, loadings))
    assert np.abs(parts[..., -1]).max() > 0.05
    # With constant variances nothing interacts.
    linear = factor_system.decompose(system, y, x, 0 * loadings)
    np.testing.assert_allclose(linear[..., -1], 0, atol=1e-12)


def test_the_response_is_the_mean_of_simulated_differences(economy):
    system, y, x, _, u, loadings = economy
    rng, shocked = np.random.default_rng(1), u.copy()
    shocked[0, 1] += 1
    differences = [
        rerun(system, y, x, e, shocked, loadings) - rerun(system, y, x, e, u, loadings)
        for e in rng.normal(0, 0.5, (3000, 30, 3))
    ]
    expected = factor_system.responses(system, np.eye(2), 5)[0][..., 1]
    np.testing.assert_allclose(np.mean(differences, axis=0)[:6], expected, atol=0.01)


def test_responses_decay_at_the_largest_root(economy):
    sizes = np.abs(factor_system.responses(economy[0], np.eye(2), 400)[0]).max(axis=(1, 2))
    rate = (sizes[-20:].max() / sizes[181:201].max()) ** (1 / 200)
    assert factor_system.largest_root(economy[0]) == pytest.approx(rate, abs=0.005)


def test_an_explosion_through_the_variance_is_seen(economy):
    system, y, x, e, u, loadings = economy
    assert not factor_system.explodes(system, y, x, e, u, loadings)
    assert factor_system.explodes(system, y, x, e, u, 30 * loadings)
