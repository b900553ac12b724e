"""Each move of hivar alone."""

import numpy as np
import pytest

from macrovol.kernels.hivar import moves, sweep
from macrovol.kernels.hivar.rotation import draw_rotation
from macrovol.kernels.hivar.structures import State
from macrovol.models.hivar.settings import HivarSettings
from support.moves import Replicates
from support.sectors import DEMAND, sector_panel

pytestmark = pytest.mark.slow


def parts(model, state):
    arrays, panel = State(**state), model.panel
    residuals, instruments = sweep.residuals_of(panel, arrays), panel.instruments
    return {
        "shocks": arrays.shocks,
        "shocks_on_shared": arrays.shocks @ np.tanh(panel.shared.T),
        "impacts": arrays.impacts,
        "coefficients": arrays.coefficients[:, : len(panel.shared)].T,
        "residuals": np.delete(residuals, instruments, axis=0),
        "instruments": residuals[instruments] / np.sqrt(arrays.covariance[instruments, :1]),
    }


def replicates(count, **changes):
    """A shock of each kind: signed, weakly instrumented and unnamed."""
    named = {"demand": DEMAND | {"aggregate_spread": 0.5}, "supply": {"instrument": "proxy"}}
    settings = {"named": named, "unnamed": 1, "priors": "fixed", "impact_sd": 0.6, "own_lag": 0.4}
    settings |= {"lags": 1, "sector_lags": 1, "lag_variance": 0.03, "sector_lag_sd": 0.2}
    data, _ = sector_panel((2, 1), periods=10, instrument=True)
    model = HivarSettings(**settings | changes).build(data)
    model.prior.impact_sd[1, -1] = 0.7
    return Replicates(model, parts, count)


@pytest.fixture(scope="module")
def gaussian():
    return replicates(4000, shocks="gaussian", feedback_lags=1)


@pytest.fixture(scope="module")
def orthonormal():
    """With no feedback the constraint does not involve the data, so the model is generative."""
    return replicates(800, shocks="orthonormal", feedback_lags=0)


def move(rng, model, state):
    arrays, panel = State(**state), model.panel
    proxies = panel.values[panel.instruments, 1:] - arrays.coefficients[panel.instruments, :1]
    sweep.move(rng, panel, model.prior, arrays, proxies)


MOVES = {"rotate": "impacts", "rescale": "impacts", "shear": "impacts", "shift": "coefficients"}


@pytest.mark.parametrize("name", MOVES)
def test_gaussian_shocks(gaussian, name, monkeypatch):
    for other in MOVES.keys() - {name}:
        monkeypatch.setattr(moves, other, lambda *_: 0.0)
    gaussian.check(move, [MOVES[name], "shocks", "shocks_on_shared", "instruments"], 3)


def test_the_rotation_of_orthonormal_shocks(orthonormal):
    orthonormal.check(move, ["impacts", "shocks", "instruments"], 3)


def test_the_sign_change_of_a_rotation():
    """One shock has no angle whose draw would mend its sign R, whose density is exp(b R)."""
    rng, pull, count = np.random.default_rng(0), 0.5, 20_000
    signs = [draw_rotation(rng, np.ones((1, 1, 1)), np.full((1, 1), pull)) for _ in range(count)]
    assert np.mean(signs) == pytest.approx(np.tanh(pull), abs=4 / np.sqrt(count))
