"""`prior = "flat"` and `constant = false`."""

import numpy as np
import pytest
from statsmodels.tsa.api import VAR

from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.protocol import ModelError
from macrovol.sources.panel import panel_from_frame
from support.identification import simulate

FRAME = simulate(np.random.default_rng(0), periods=42)[0] + [3, 0, -2]


def built(frame=FRAME, **settings):
    data = panel_from_frame(frame, standardize=False)
    return BvarSettings(**{"lags": 2, "horizon": 1} | settings).build(data)


def constant_last(fit):
    return np.roll(fit.params.to_numpy(), -fit.k_trend, axis=0)


@pytest.mark.parametrize("constant", [True, False])
def test_the_flat_posterior_has_the_moments_that_least_squares_gives(constant):
    model, rng = built(prior="flat", constant=constant), np.random.default_rng(1)
    draws = model.draw_batch(rng, model.start(rng), 10_000)
    fit = VAR(FRAME).fit(2, trend="c" if constant else "n")
    assert ("constant" in model.coords["regressor"]) == constant
    periods, width = fit.endog_lagged.shape
    squares = (fit.resid.T @ fit.resid).to_numpy()
    found = np.diagonal(draws["covariance"].mean(axis=0))
    np.testing.assert_allclose(found, np.diag(squares) / (periods - 3 - 1), rtol=0.01)
    assert (abs(found * (periods - width - 3 - 1) / np.diag(squares) - 1) > 0.1).all()  # Jeffreys's

    precisions = np.roll(np.diag(np.linalg.inv(fit.endog_lagged.T @ fit.endog_lagged)), -constant)
    sd = np.sqrt(np.outer(precisions, np.diag(squares) / (periods - 3 - 1)))
    errors = (draws["coefficients"] - constant_last(fit)) / sd
    np.testing.assert_allclose(errors.mean(axis=0), 0, atol=0.04)
    np.testing.assert_allclose(errors.std(axis=0), 1, atol=0.03)


@pytest.mark.parametrize("prior", ["conjugate", "independent"])
def test_a_loose_minnesota_prior_with_no_constant_is_centred_on_least_squares(prior):
    model, rng = built(prior=prior, constant=False, tightness=1e3), np.random.default_rng(2)
    state, draws = model.start(rng), []
    for _ in range(1500):
        model.advance(rng, state, False)
        draws.append(state["coefficients"])
    expected = constant_last(VAR(FRAME).fit(2, trend="n"))
    np.testing.assert_allclose((np.mean(draws, 0) - expected) / np.std(draws, 0), 0, atol=0.15)
    assert model.fit(state).slopes.shape == (3, 6)
    assert model.simulate(rng, model.draw_prior(rng, state)).shape == FRAME.shape


def test_a_flat_prior_refuses_what_the_data_cannot_determine():
    with pytest.raises(ModelError, match=r"takes 34 periods after the initial lags. There are 32"):
        built(prior="flat", lags=10)
    with pytest.raises(ModelError, match="exact combination"):
        built(FRAME.assign(d=FRAME["a"] - FRAME["b"]), prior="flat")
    with pytest.raises(ModelError, match="improper"):
        built(prior="flat").draw_prior(np.random.default_rng(0))


def test_settings_that_a_flat_prior_ignores_do_not_change_its_id():
    data = panel_from_frame(FRAME, standardize=False)
    settings = BvarSettings(prior="flat", tightness=0.5, own_lag=0).resolve(data, None)
    assert settings.essentials() == {"kind": "bvar", "prior": "flat"}
