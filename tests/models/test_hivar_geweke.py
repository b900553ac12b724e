"""The whole Hierarchical VAR sampler leaves the joint distribution of parameters and data alone."""

import numpy as np
import pytest

from macrovol.kernels.hivar import moves
from macrovol.models.hivar.settings import HivarSettings
from support.geweke import geweke
from support.sectors import DEMAND, sector_panel


def small_model(units=1, **changes):
    """Sectors of two sizes, and a shock of each kind: signed, instrumented and unnamed."""
    settings = {
        "named": {"demand": DEMAND | {"aggregate_spread": 0.5}, "supply": {"instrument": "proxy"}},
        "unnamed": 1,
        "shocks": "gaussian",
        "priors": "fixed",
        "impact_sd": 0.6,
        "lags": 2,
        "sector_lags": 1,
        "feedback_lags": 1,
        "own_lag": 0.4,
        "lag_variance": 0.03,
        "sector_lag_sd": 0.2,
    }
    data, _ = sector_panel((2, 1, 2), periods=12, instrument=True)
    model = HivarSettings(**settings | changes).build(data.assign(y=data["y"] * units))
    getattr(model, "inner", model).prior.impact_sd[1, -1] = (
        0.7  # an instrument that leaves the shock uncertain
    )
    return model


def statistics(model, state, y):
    shocks, impacts, coefficients = state["shocks"], state["impacts"], state["coefficients"]
    return {
        "shocks": shocks[:, :2],
        "shock means": shocks.mean(axis=1),
        "shock moments": np.tril(shocks @ shocks.T) / shocks.shape[1],
        "impacts": impacts,
        "impact moments": np.tril(impacts @ impacts.T) / impacts.shape[1],
        "intercepts": coefficients[:, 0] / 10,
        "slopes": 5 * coefficients[:, 1:],
        "covariance": state["covariance"],
        "shocks on lags": shocks @ np.diff(y[:-1, :2], axis=0) / 10,
        "shocks on instrument": shocks @ (y[2:, -1] - coefficients[-1, 0]) / 10,
    }


def test_gaussian_shocks_with_every_move():
    verdict = geweke(small_model(), statistics, replications=1500, sweeps=4)
    assert verdict.passed, verdict


def test_orthonormal_shocks():
    """With no feedback the constraint does not involve the data, so the model is generative."""
    model = small_model(shocks="orthonormal", feedback_lags=0)
    verdict = geweke(model, statistics, replications=700, sweeps=4)
    assert verdict.passed, verdict


def test_unit_free_priors():
    model = small_model(
        np.logspace(3, -3, 8), unit_free=True, own_lag={"output": 0.4, "inflation": 0}
    )

    def of_inner(model, state, y):
        return statistics(model.inner, state, model.scaling.inverse().series(y))

    verdict = geweke(model, of_inner, replications=700, sweeps=4)
    assert verdict.passed, verdict


def deaf(shocks):
    return shocks._replace(precision=np.ones_like(shocks.precision), linear=0 * shocks.linear)


MISTAKES = {
    "rotate": lambda move, rng, shocks, impacts: move(rng, deaf(shocks), impacts),
    "rescale": lambda move, rng, shocks, impacts, series: move(rng, shocks, impacts, series - 2),
    "shear": lambda move, rng, shocks, d: move(rng, shocks, d._replace(linear=0 * d.linear)),
    "shift": lambda move, rng, shocks, d, z, prior, b: move(
        rng, shocks, d, z, prior._replace(shared_mean=0 * prior.shared_mean), b
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MISTAKES)
def test_a_wrong_move_fails(name, monkeypatch):
    move = getattr(moves, name)
    monkeypatch.setattr(moves, name, lambda *arguments: MISTAKES[name](move, *arguments))
    # The subtler mistakes take more replications to show, up to those of the test above.
    replications = {"rescale": 1500, "shear": 800}.get(name, 400)
    verdict = geweke(small_model(), statistics, replications=replications, sweeps=4)
    assert not verdict.passed
