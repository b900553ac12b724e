"""Missing cells: against dense Gaussian conditioning, and in the joint distribution."""

import numpy as np
import pytest

from macrovol.kernels.linalg.banded import factorize
from macrovol.kernels.tails.cells import draw_cells, log_likelihood, normal_equations
from macrovol.kernels.tails.collapsed import log_gain
from macrovol.models import completed
from macrovol.models.bvar import conjugate
from macrovol.models.bvar.model import Bvar
from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.bvar_sv.settings import BvarSvSettings
from macrovol.models.gaps import as_growth_rates
from macrovol.models.protocol import ModelError
from macrovol.models.variances import prior_variances
from macrovol.sources.panel import panel_from_frame
from support.forecasts import assert_normal, conditioned, dense_law, frame_of
from support.geweke import geweke

TRIANGLE = np.array([1, 2, 3, 2, 1]) / 3
TAME = {
    "tightness": 0.2,
    "triangle_variance": 1.0,
    "volatility_variance": 0.3,
    "volatility_intercept_variance": 0.1,
    "persistence": 0.4,
    "persistence_sd": 0.1,
    "covariance": "diagonal",
}


def ragged(periods=36, start="2015-01"):
    """ "a" is a quarterly growth rate, "b" has a gap and a late start, and "c" a ragged end."""
    frame = frame_of(periods, start=start)
    frame.loc[frame.index.month % 3 > 0, "a"] = np.nan
    frame.iloc[[0, 10, 11], 1] = frame.iloc[-2:, 2] = np.nan
    panel = panel_from_frame(frame - frame.mean(), standardize=False, draws_gaps=True)
    return as_growth_rates(panel, ("a",))


@pytest.fixture(autouse=True)
def _tame(monkeypatch):
    """An intercept that can be simulated, and a few steps that are long enough to tell."""
    monkeypatch.setattr(conjugate, "INTERCEPT_SD", 1.0)
    monkeypatch.setattr(completed, "FIRST_STEP", 0.2)
    monkeypatch.setattr(completed, "STEPS", 3)


def test_the_cells_are_the_dense_conditional():
    data = ragged()
    spans = np.zeros((36, 3, 2))
    spans[11, 1] = 0.5
    data["bridge"] = data["y"] * np.nan
    data["bridge"][11, 1] = 0.7
    data["bridge_weights"] = ("time", "series", "span"), spans
    model, rng, y = BvarSettings(lags=2).build(data), np.random.default_rng(0), data["y"].values
    draw = {"coefficients": rng.normal(0, 0.2, (7, 3)), "covariance": np.eye(3) + 0.4}

    # The initial lags are independent, and the later periods are linear in them.
    unknown = model.gaps.missing[:2].ravel()
    means, variances = np.nan_to_num(y[:2]).ravel(), np.zeros(6)
    means[unknown], variances[unknown] = (each[: unknown.sum()] for each in model.prior)
    later, shocks = dense_law(draw, 2, means.reshape(2, 3), 34)
    lags = [dense_law(draw, 2, (means + unit).reshape(2, 3), 34)[0] - later for unit in np.eye(6)]
    root = np.block([[np.eye(6), np.zeros((6, 102))], [np.transpose(lags), shocks]])
    root[:, :6] *= np.sqrt(variances)
    cells = np.eye(108).reshape(36, 3, 108)
    known = [(cells[t, i], y[t, i]) for t, i in np.argwhere(~model.gaps.missing) if t >= 2]
    known += [(TRIANGLE @ cells[t - 4 : t + 1, 0], y[t, 0]) for t in range(5, 36, 3)]
    known += [(cells[10:12, 1].mean(axis=0), 0.7)]
    rows, values = map(np.array, zip(*known, strict=True))
    mean, covariance = conditioned(np.append(means, later), root @ root.T, rows, values)

    x, sample, missing = model.guess.copy(), [], model.gaps.missing.ravel()
    residuals = completed.structural_residuals(model.inner.whitening(draw), model.inner.y)
    for _ in range(6000):
        draw_cells(rng, model.cells, residuals, x, 0, x.size)
        sample.append(x.copy())
    assert_normal(np.array(sample), mean[missing], covariance[np.ix_(missing, missing)])
    np.testing.assert_allclose(rows @ model.gaps.completed({"gaps": x}).ravel(), values, atol=2e-3)


def test_the_gain_of_a_precision_is_that_of_the_marginal_likelihood():
    """A shock whose other evidence is N(1.5, 0.7) has the likelihood N(1.5; 0, 0.7 + 1 / w)."""

    def log_likelihood(w):
        return -np.log(0.7 + 1 / w) / 2 - 1.5**2 / (0.7 + 1 / w) / 2

    variance = 1 / (1 / 0.7 + 2.0)
    gain = log_gain(2.0, 0.01, variance * 1.5 / 0.7, variance)
    assert gain == pytest.approx(log_likelihood(0.01) - log_likelihood(2.0))


def test_a_quarterly_growth_rate_has_nine_nineteenths_of_its_own_variance():
    data = ragged(120)
    quarterly = data[["y"]].isel(series=[0]).dropna("time")
    assert prior_variances(data, 6)[0] == pytest.approx(9 / 19 * prior_variances(quarterly, 2)[0])


def test_a_flat_prior_refuses_gaps():
    with pytest.raises(ModelError, match='prior = "flat" may have no posterior'):
        BvarSettings(lags=1, prior="flat").build(ragged())


def statistics(model, state, y):
    inner = model._given(state)
    values, precisions, _ = completed.structural_residuals(inner.whitening(state), inner.y)
    squares, missing = values**2 * precisions, model.gaps.missing[inner.lags :]
    found = {
        "gaps": state["gaps"][[0, 1, 2, 12, 13, -3, -2, -1]] / 2,
        "size": np.log((state["gaps"] ** 2).mean()),
        "errors": np.log(squares.mean(axis=0)),
        "unseen": np.log(squares[missing].mean()),
        "precisions": np.log(precisions).mean(axis=0),
        "coefficients": np.log((state["coefficients"] ** 2).mean() * 30),
    }
    found["tied"] = np.append(tied := inner.tied(state, 0), np.log((tied[:2] ** 2).mean() * 30))
    if "outliers" in state:
        outliers, mixing = (np.log(state[name].T[missing]) for name in ("outliers", "mixing"))
        found["tails"] = [
            10 * (outliers > 0).mean(),
            5 * outliers.mean(),
            mixing.mean(),
            mixing.std(),
        ]
        found["large"] = np.log(squares[missing] @ (0.01 + outliers) / (0.01 + outliers).sum())
    return found


def with_tails(**changes):
    model = BvarSvSettings(errors="student-t", outliers=True, **TAME | changes).build(ragged())
    model.inner.rarity = 9.0
    return model


def with_hyperparameters():
    settings = BvarSettings(lags=2, own_lag=0.3, tightness="auto", pandemic=True)
    return settings.build(ragged(start="2017-10"))


@pytest.mark.parametrize("build", [with_hyperparameters, with_tails])
def test_the_sweep_keeps_the_joint_distribution(build):
    verdict = geweke(build(), statistics, 400, sweeps=5, largest=1e3)
    assert verdict.passed, verdict


def with_an_independent_prior():
    model = BvarSettings(lags=2, own_lag=0.3, prior="independent").build(ragged())
    model.inner.sd[:, -1] = 1.0
    return model


def with_a_full_matrix():
    return with_tails(order_invariant=True, tightness="auto")


def only_the_collapsed_moves(patch, build=with_tails):
    model = build()
    patch.setattr(type(model.inner), "advance", lambda *_: np.empty(0))
    return model


@pytest.mark.parametrize("build", [with_tails, with_hyperparameters, with_a_full_matrix])
def test_the_collapsed_moves_alone_keep_it(monkeypatch, build):
    verdict = geweke(only_the_collapsed_moves(monkeypatch, build), statistics, 400, largest=1e3)
    assert verdict.passed, verdict


def drift_under_the_prior(model):
    """With no likelihood, the walk must keep the prior, and no data hides an error in that.
    Gives the largest z of the changes in its parameters and in their squares."""
    model._log_likelihood, rng, changes = lambda *_: 0.0, np.random.default_rng(0), []
    for _ in range(400):
        start = np.arctan(model.inner.tied(state := model.draw_prior(rng), 0))
        for _ in range(10):
            model._walk(rng, model.inner, state, 0, False)
        end = np.arctan(model.inner.tied(state, 0))
        changes.append([end - start, end**2 - start**2])
    return (abs(np.mean(changes, axis=0)) / np.std(changes, axis=0)).max() * np.sqrt(400)


@pytest.mark.parametrize(
    "build", [with_tails, with_hyperparameters, with_an_independent_prior, with_a_full_matrix]
)
def test_the_walk_alone_keeps_the_prior(build):
    assert drift_under_the_prior(build()) < 4


@pytest.mark.slow
def test_the_walk_fails_without_its_jacobian(monkeypatch):
    right = Bvar.retied

    def wrong(inner, state, series, values):
        changes, log_prior = right(inner, state, series, values)
        return changes, log_prior - 2 * values[-1]

    monkeypatch.setattr(Bvar, "retied", wrong)
    assert drift_under_the_prior(with_an_independent_prior()) > 4


@pytest.mark.slow
def test_the_walk_fails_if_its_cells_are_not_weighed_by_their_volume(monkeypatch):
    def wrong(cells, residuals, x):
        factorize(band := normal_equations(cells, residuals, x, 0, x.size)[0])
        return log_likelihood(cells, residuals, x) - np.log(band[:, 0]).sum()

    monkeypatch.setattr(completed, "log_likelihood", wrong)
    assert not geweke(only_the_collapsed_moves(monkeypatch), statistics, 100, largest=1e3).passed


def test_they_fail_if_they_leave_out_the_known_sums(monkeypatch):
    right = completed.draw_tails_of_cells

    def wrong(rng, cells, residuals, tails, own, x):
        right(rng, cells._replace(firmness=0 * cells.firmness), residuals, tails, own, x)
        draw_cells(rng, cells, residuals, x, 0, x.size)

    monkeypatch.setattr(completed, "draw_tails_of_cells", wrong)
    assert not geweke(only_the_collapsed_moves(monkeypatch), statistics, 300, largest=1e3).passed


def test_cells_that_ignore_later_periods_fail(monkeypatch):
    def wrong(rng, cells, residuals, *others):
        effects = residuals.effects.copy()
        effects[1:] = 0
        draw_cells(rng, cells, residuals._replace(effects=effects), *others)

    monkeypatch.setattr(completed, "draw_cells", wrong)
    model = BvarSettings(lags=2, own_lag=0.8).build(ragged())
    assert not geweke(model, statistics, 200, sweeps=4, largest=1e3).passed
