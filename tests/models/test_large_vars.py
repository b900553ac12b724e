"""The steps that only large VARs take, against dense algebra. Their joint-distribution tests are
with the others, in test_triangular_geweke.py."""

import numpy as np
import pytest

from macrovol.kernels.random.normal import fill_normal
from macrovol.kernels.triangular.mean import draw_coefficients
from macrovol.kernels.triangular.strips import factorize_rows, solve_upper
from macrovol.kernels.triangular.structures import UNUSED
from macrovol.models import var
from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.bvar_sv.settings import BvarSvSettings
from macrovol.models.gfsv.settings import GfsvSettings
from macrovol.models.spaces import Size
from support.runs import panel


def data(periods, series):
    raw = panel(periods=periods, series=series, groups=0, controls=0)
    return raw.assign(y=(raw["y"] - raw["y"].mean("time")) * np.geomspace(0.5, 4, series))


def normals(rng, shape):
    fill_normal(rng, (values := np.empty(shape)).ravel())
    return values


def dense_step(rng, regression, triangle, precisions, coefficients):
    """Each row is the mode of its conditional, under a perturbed prior and perturbed data. The
    conditional is read off the precision of all of Π, Σₜ A′Λₜ⁻¹A ⊗ xₜxₜ′."""
    y, x, mean, prior = regression[:4]
    inverses = np.einsum("ij,it,ik->tjk", triangle, precisions, triangle)
    joint = np.einsum("tjk,at,bt->jakb", inverses, x, x)
    linear = np.einsum("tjk,kt,at->ja", inverses, y, x)
    noise, errors = normals(rng, mean.shape), normals(rng, y.shape)
    drawn = coefficients.copy()
    for j in range(len(y)):
        drawn[j] = 0.0
        pull = linear[j] - np.einsum("akb,kb->a", joint[j], drawn) + prior[j] * mean[j]
        pull += np.sqrt(prior[j]) * noise[j] - x @ (np.sqrt(inverses[:, j, j]) * errors[j])
        drawn[j] = np.linalg.solve(joint[j, :, j] + np.diag(prior[j]), pull)
    return drawn


@pytest.mark.parametrize(
    ("settings", "series", "level"),
    [
        (BvarSvSettings(lags=8), 6, 0),
        (BvarSvSettings(lags=8, cross_tightness=3, tightness=0.5), 6, 0),
        (BvarSvSettings(lags=8, constant=True, own_lag=1), 6, 500),
        (BvarSvSettings(lags=14), 1, 0),
        (GfsvSettings(lags=8, factors=2, in_mean=("global", "second"), constant=True), 6, 0),
    ],
)
def test_the_periods_space_matches_dense_algebra(settings, series, level, monkeypatch):
    monkeypatch.setattr(Size, "favours_periods", True)
    model, rng = settings.build(data(40, series) + level), np.random.default_rng(0)
    regression = model.regression
    assert regression.separable.lags
    further = regression.regressors[model.observed :]
    further[:] = rng.normal(size=further.shape)
    triangle = np.eye(series) + np.tril(rng.normal(size=(series, series)), -1)
    precisions = rng.lognormal(size=regression.targets.shape)
    coefficients = regression.prior_mean + rng.normal(0, 0.01, regression.prior_mean.shape)
    given = regression, triangle, precisions, coefficients

    expected = dense_step(np.random.default_rng(1), *given)
    residuals = draw_coefficients(np.random.default_rng(1), *given)
    sd = regression.prior_precision**-0.5
    np.testing.assert_allclose(coefficients / sd, expected / sd, atol=1e-5)
    fitted = expected @ regression.regressors
    np.testing.assert_allclose(residuals, regression.targets - fitted, atol=1e-5)


@pytest.mark.parametrize(
    ("series", "periods", "settings", "by_periods"),
    [
        (19, 127, {"lags": 2}, False),
        (20, 714, {"lags": 6}, False),
        (100, 240, {"lags": 4}, True),
        (100, 240, {"lags": 4, "constant": True}, True),
        (100, 240, {"lags": 4, "tightness": 1e6}, False),
    ],
)
def test_the_space_is_chosen_by_size_and_accuracy(series, periods, settings, by_periods):
    model = BvarSvSettings(**settings).build(data(periods, series))
    assert bool(model.regression.separable.lags) == by_periods


def test_a_chain_goes_on_in_the_other_space():
    model, rng = BvarSvSettings(lags=8).build(data(30, 10)), np.random.default_rng(0)
    periods, state = model.regression, model.start(rng)
    assert periods.separable.lags
    layout = {name: (values.shape, values.dtype) for name, values in state.items()}
    for model.regression in (periods._replace(separable=UNUSED), periods):
        model.advance(rng, state, True)
        assert {name: (values.shape, values.dtype) for name, values in state.items()} == layout
        assert all(np.isfinite(values).all() for values in model.record(state).values())


@pytest.mark.parametrize("size", [1, 8, 9, 21, 300])
@pytest.mark.parametrize("further", [0, 5])
def test_strips_match_lapack(size, further):
    rng = np.random.default_rng(size)
    x, others = rng.normal(size=(size, size + 5)), rng.normal(size=(size, further))
    lower, rows = np.linalg.cholesky(x @ x.T), np.hstack([np.triu(x @ x.T), others])
    factorize_rows(rows)
    np.testing.assert_allclose(np.triu(rows[:, :size]), lower.T, atol=1e-10)
    np.testing.assert_allclose(lower @ rows[:, size:], others, atol=1e-10)
    for flip, matrix in ((True, lower), (False, lower.T)):
        solve_upper(rows, flip, solved := x[:, 0].copy())
        np.testing.assert_allclose(matrix @ solved, x[:, 0], atol=1e-10)


@pytest.mark.parametrize("corner", [0.5, 1.0])
def test_strips_give_nan_for_a_matrix_that_is_not_positive_definite(corner):
    factorize_rows(rows := np.array([[1.0, 1.0], [1.0, corner]]))
    assert np.isnan(rows[1, 1])


@pytest.mark.parametrize("own_lag", [0.0, 0.9, 1.0])
@pytest.mark.parametrize("sd", [0.0, 0.002, 0.05])
def test_the_largest_root_of_a_large_var(own_lag, sd):
    """Roots that are all alike, or lie on a ring, are the hard cases."""
    slopes = own_lag * np.eye(50, 200) + np.random.default_rng(0).normal(0, sd, (3, 1, 50, 200))
    assert slopes.shape[-1] > var.LARGE_ORDER
    expected = abs(np.linalg.eigvals(var.companion(slopes))).max(axis=-1)
    np.testing.assert_allclose(var.largest_roots(slopes), expected, atol=1e-7)


@pytest.mark.parametrize("covariance", ["full", "diagonal"])
@pytest.mark.parametrize("weight", [1, 40])
def test_the_volatility_weight_leaves_the_priors_mean(covariance, weight):
    settings = BvarSvSettings(covariance=covariance, volatility_weight=weight)
    prior = settings.build(data(40, 5)).prior
    freedom = prior.freedom - (4 if covariance == "full" else 0)  # of one variance
    assert freedom == 2 + weight
    assert prior.scale / (freedom - 2) == pytest.approx(settings.volatility_variance)


def test_the_independent_prior_draws_alike_in_both_spaces():
    """The first lags' posterior means agree to within their Monte Carlo errors."""
    model = BvarSettings(prior="independent", lags=8, own_lag=0).build(data(40, 6))
    assert model.separable.lags
    draws = []
    for separable in (model.separable, UNUSED):
        model.separable = separable
        state = model.start(rng := np.random.default_rng(len(draws)))
        for _ in range(50):
            model.advance(rng, state, True)
        draws.append(np.empty((1000, 6, 6)))
        for draw in draws[-1]:
            model.advance(rng, state, False)
            draw[:] = state["coefficients"][:6]
    batches = np.reshape(draws, (2, 25, 40, -1)).mean(axis=2)
    errors = np.sqrt(batches.var(axis=1, ddof=1).sum(axis=0) / 25)
    assert (abs(np.subtract(*batches.mean(axis=1))) < 4.5 * errors).all()
