"""The moves of a VAR's hyperparameters, and those that integrate its missing cells out, alone."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from macrovol.kernels.tails.cells import log_likelihood
from macrovol.kernels.tails.collapsed import draw_tails_of_cells
from macrovol.models import completed
from macrovol.models.bvar import conjugate
from macrovol.models.bvar.hyperpriors import GAMMAS, Proposal
from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.bvar_sv.settings import BvarSvSettings
from macrovol.models.gaps import GAPS
from macrovol.sources.panel import panel_from_frame
from support.forecasts import data_of, dense_law, frame_of
from support.moves import Replicates

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", autouse=True)
def _an_intercept_that_can_be_simulated():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(conjugate, "INTERCEPT_SD", 1.0)
        yield


@pytest.fixture(scope="module")
def hierarchical():
    settings = BvarSettings(lags=1, own_lag=0.3, pandemic=True, **dict.fromkeys(GAMMAS, "auto"))
    model = settings.build(data_of(1 + frame_of(16, 2, start="2019-04")))
    return Replicates(model, lambda _, state: {"u": state["hyperparameters"]}, 3000, largest=1e6)


@pytest.mark.parametrize("walks", [False, True], ids=["independent", "walk"])
def test_hyperparameters(hierarchical, walks):
    """B and Σ are integrated out. The proposal is near the prior, and off its centre."""
    u = hierarchical.before["u"]
    proposal = Proposal(u.mean(axis=0) + 0.2, np.diag(0.7 * u.std(axis=0)))

    def move(rng, model, state):
        here = model._point(model.evidence, state["hyperparameters"])
        for _ in range(8):
            here = model._step(rng, model.evidence, here, proposal, walks)
        state["hyperparameters"] = here.u

    hierarchical.check(move, ["u"], 1, 1500 if walks else None)


VOLATILE = {
    "lags": 1,
    "triangle_variance": 0.5,
    "volatility_variance": 0.1,
    "volatility_intercept_variance": 0.1,
    "persistence": 0.4,
    "persistence_sd": 0.1,
    "covariance": "diagonal",
}
MODELS = {
    "conjugate": BvarSettings(lags=1, own_lag=0.3),
    "independent": BvarSettings(lags=1, own_lag=0.3, prior="independent"),
    "volatile": BvarSvSettings(**VOLATILE),
    "invariant": BvarSvSettings(**VOLATILE, order_invariant=True, tightness="auto"),
}


def gapped(frame):
    return panel_from_frame(frame - frame.mean(), standardize=False, draws_gaps=True)


def ragged():
    """The first series lacks enough cells to take a walk."""
    frame = frame_of(18, 2)
    frame.iloc[5:11, 0] = frame.iloc[-2:, 1] = np.nan
    return gapped(frame)


def whitened(model, state):
    inner = model._given(state)
    whitening = inner.whitening(state)
    return whitening, completed.structural_residuals(whitening, inner.y)


def tied(model, state):
    found = {"tied": model.inner.tied(state, 0)}
    if "paths" in state and "kappas" not in state:  # with a full A, the walk leaves them alone
        found["levels"] = np.array([state["paths"][0, 0], state["intercepts"][0]])
    return found


def check_the_walk(replicates, length):
    """Its steps have this `length`, in prior s.d.s."""
    steps = np.diag(length**2 * replicates.before["tied"].var(axis=0))

    def move(rng, model, state):
        state["walk_moments_0"][:-1], inner = steps, model._given(state)
        for _ in range(3):
            model._walk(rng, inner, state, 0, False)

    replicates.check(move, list(replicates.before), 1)


@pytest.fixture(scope="module")
def with_no_data(request):
    model = MODELS[request.param].build(ragged())
    if request.param == "independent":
        model.inner.sd[:, -1] = 1.0
    model._log_likelihood = lambda *_: 0.0
    return Replicates(model, tied, 1500)


@pytest.mark.parametrize("with_no_data", MODELS, indirect=True)
def test_the_walk_with_no_data(with_no_data):
    """The shortest sample with gaps is long enough to hide an error in a prior or a Jacobian."""
    check_the_walk(with_no_data, 0.6)


@pytest.fixture(scope="module")
def with_data():
    def parts(model, state):
        """None depends on the cells, which the walk integrates out."""
        whitening, residuals = whitened(model, state)
        volume = len(residuals.values) * np.linalg.slogdet(whitening.rows)[1]
        fit = volume + log_likelihood(model.cells, residuals, state[GAPS])
        return tied(model, state) | {"fit": [fit]}

    return Replicates(MODELS["invariant"].build(ragged()), parts, 800, largest=1e3)


def test_the_walk_with_data(with_data):
    check_the_walk(with_data, 0.3)


def test_the_likelihood_of_the_walk_is_the_dense_density_of_the_observed_cells():
    data, rng, gaps = ragged(), np.random.default_rng(0), []
    model, y = MODELS["conjugate"].build(data), data["y"].values
    seen = np.isfinite(y[1:]).ravel()
    for _ in range(3):
        state = model.draw_prior(rng)
        mean, root = (each[seen] for each in dense_law(state, 1, y[:1], len(y) - 1))
        dense = multivariate_normal(mean, root @ root.T).logpdf(y[1:].ravel()[seen])
        gaps.append(model._log_likelihood(model._given(state), state) - dense)
    assert np.ptp(gaps) < 1e-8


@pytest.fixture(scope="module")
def tailed():
    """The first series is a quarterly mean of months, and the second lacks two cells."""
    frame = frame_of(36, 2, start="2015-01")
    frame.loc[frame.index.month % 3 > 0, "a"] = frame.iloc[[10, 11], 1] = np.nan
    model = BvarSvSettings(**VOLATILE, errors="student-t", outliers=True).build(gapped(frame))
    model.inner.rarity, missing = 4.0, model.gaps.missing[1:]

    def parts(model, state):
        values, precisions, _ = whitened(model, state)[1]
        outliers, mixing = (np.log(state[name].T[missing]) for name in ("outliers", "mixing"))
        return {"tails": [outliers > 0, outliers, mixing], "errors": (values * precisions**0.5).T}

    return Replicates(model, parts, 2000, largest=1e3)


def test_the_tails_of_missing_cells(tailed):
    def move(rng, model, state):
        whitening, residuals = whitened(model, state)
        tails, own = whitening.tails, whitening.own
        for _ in range(6):
            draw_tails_of_cells(rng, model.cells, residuals, tails, own, state[GAPS])

    tailed.check(move, ["tails", "errors"], 1)
