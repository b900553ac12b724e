import numpy as np
import pytest

from macrovol.kernels.svmvar import bridge, cholesky, structures, sweep, switching, uncertainty
from macrovol.models.svmvar.model import Svmvar
from support.geweke import geweke
from support.svmvar import build, panel, settings_for


def statistics(model, state, y):
    """Every parameter, a few periods of every path, and how each part fits the part above it."""
    arrays = structures.State(**state)
    own, path, macro = arrays.idiosyncratic, arrays.log_uncertainty, arrays.macro
    (drift, rho, variance), periods = arrays.processes.T[..., None], macro.shape[1]
    squares = structures.residuals_of(model.data, arrays) ** 2
    squares *= np.exp(-own[:, 1:] - structures.common_part(arrays, macro))
    shocks = path[-periods:] - uncertainty.drift_of(model.data, arrays)
    for lag in (1, 2):
        shocks -= arrays.persistence[:, lag - 1] * path[-periods - lag : -lag]
    own_shocks = (own[:, 1:] - drift - rho * own[:, :-1]) ** 2 / variance
    gap = path[-periods:, 0] - path[-periods:, 1]
    return {
        "coefficients": arrays.coefficients / np.maximum(model.prior.coefficient_sd, 1e-9),
        "processes": [10 * drift, 10 * (rho - 0.9), np.log(variance / 0.05)],
        "persistence": 10 * (arrays.persistence - [0.9, 0]),
        "feedback": 100 * arrays.feedback,
        "variance": np.log(arrays.variance / 0.1),
        "staying": 10 * (1 - arrays.staying),
        "log_uncertainty": [*path[[0, 1, 2, 8, -1]], path.mean(axis=0)],
        "idiosyncratic": [*own.T[[0, 1, -1]], own.mean(axis=1)],
        "classes": [*macro.T[[0, -1]], macro.mean(axis=1), np.abs(np.diff(macro)).sum(axis=1)],
        "class_and_gap": [((macro - 0.5) * gap * each).mean(axis=1) for each in (1, own[:, 1:])],
        "shocks": np.log((shocks**2).mean(axis=0) / arrays.variance),
        "own_shocks": np.log(own_shocks.mean(axis=1)),
        "residuals": [np.log(squares.mean(axis=1)), np.log(squares).mean(axis=1) + 1.27],
    }


@pytest.fixture(autouse=True)
def rough_preconditioners(monkeypatch):
    """Those of the first data set at unit weights: states from the prior come with none."""
    from_prior, found = Svmvar.draw_prior, []

    def draw_prior(model, rng):
        state = from_prior(model, rng)
        if not found:
            cholesky.precondition(model.data, model.prior, structures.State(**state))
            found.append(state["preconditioners"])
            found[0][-1] = 0  # the last equation is solved directly
            return draw_prior(model, rng)
        return state | {"preconditioners": found[0]}

    monkeypatch.setattr(Svmvar, "draw_prior", draw_prior)
    monkeypatch.setattr(sweep, "log_ratio_of_no_effects", lambda *arguments: 0.0)  # moves nothing


@pytest.mark.parametrize(
    ("classification", "options"),
    [
        ("fixed", {}),
        ("time-invariant", {"bridge_steps": 3}),
        ("time-varying", {}),
        ("time-varying", {"names": "Fmf", "lags": 2, "uncertainty_lags": 3}),
        ("fixed", {"names": "fm", "uncertainty_lags": 0}),
    ],
    ids=str,
)
def test_sampler_keeps_the_joint_distribution(classification, options):
    verdict = geweke(build(classification, **options), statistics, 600, 4)
    assert verdict.passed, verdict


def test_unit_free_priors_keep_the_joint_distribution():
    data = panel("mMFf", 16)
    data["y"] = (data["y"] + 5) * [1000, 1, 0.001, 10]
    model = settings_for(data, "time-varying", unit_free=True).build(data)

    def of_inner(model, state, y):
        return statistics(model.inner, state, y)

    verdict = geweke(model, of_inner, 600, 4)
    assert verdict.passed, verdict


def with_tolls(monkeypatch, toll):
    """Markov classes from the prior, kept with the chance that their tolls give them."""
    model, plain = build("time-varying"), Svmvar.draw_prior

    def draw_prior(model, rng):
        while True:
            state = plain(model, rng)
            outside = state["macro"][model.prior.unclassified] != model.prior.reference[:, None]
            if rng.random() < np.exp(-0.3 * outside.sum()):
                return state

    monkeypatch.setattr(Svmvar, "draw_prior", draw_prior)
    model.prior = model.prior._replace(toll=toll)
    return model


@pytest.mark.slow
@pytest.mark.parametrize("toll", [0.3, 0.0])
def test_a_rung_with_tolls_passes_and_fails_without_them(toll, monkeypatch):
    verdict = geweke(with_tolls(monkeypatch, toll), statistics, 250, 2)
    assert verdict.passed == bool(toll), verdict


@pytest.mark.slow
@pytest.mark.parametrize("is_right", [True, False])
def test_a_rung_between_two_classes_passes_and_fails_if_its_weights_are_rounded(
    is_right, monkeypatch
):
    model, right = (
        build("fixed", idiosyncratic_variance=0.005),
        uncertainty._add_idiosyncratic_priors,
    )
    model.design.macro[1:3] = 0.6, 0.3

    def wrong(band, linear, totals, processes, macro):
        right(band, linear, totals, processes, macro.round())

    monkeypatch.setattr(uncertainty, "_add_idiosyncratic_priors", right if is_right else wrong)
    verdict = geweke(model, statistics, 250, 2)
    assert verdict.passed == is_right, verdict


def bridges(rng, model, state, residuals):
    for i in (1, 2, 1, 2):
        bridge.switch_class(rng, model.data, model.prior, state, residuals, i, 2)


def levels(rng, model, state, residuals):
    data, prior = model.data, model.prior
    switching.draw_levels_and_classes(rng, data, prior, state, residuals, prior.unclassified, False)
    uncertainty.draw_uncertainty_process(rng, data, prior, state)


def paths(rng, model, state, residuals):
    uncertainty.draw_uncertainty(rng, model.data, model.prior, state, residuals, False)


def work_of_the_wrong_sign(patch):
    right = bridge.slide
    patch.setattr(bridge, "slide", lambda *given: -right(*given))


def levels_blind_to_the_present_ones(patch):
    right, none = switching.level_prior, np.zeros(2)
    patch.setattr(switching, "level_prior", lambda *given: right(*given)._replace(linear=none))


def totals_without_the_drifts(patch):
    right = uncertainty._add_idiosyncratic_priors

    def wrong(band, linear, totals, processes, macro):
        right(band, linear, totals, processes * [0, 1, 1], macro)

    patch.setattr(uncertainty, "_add_idiosyncratic_priors", wrong)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("classification", "step", "mistake"),
    [
        ("time-invariant", bridges, work_of_the_wrong_sign),
        ("time-varying", levels, levels_blind_to_the_present_ones),
        ("time-varying", paths, totals_without_the_drifts),
    ],
)
def test_a_step_passes_alone_and_fails_when_wrong(classification, step, mistake, monkeypatch):
    """Alone, so that no other step mends what it spoils."""

    def advance(model, rng, state, warmup):
        arrays = structures.State(**state)
        step(rng, model, arrays, structures.residuals_of(model.data, arrays))

    monkeypatch.setattr(Svmvar, "advance", advance)
    verdict = geweke(build(classification), statistics, 500, 4)
    assert verdict.passed, verdict
    mistake(monkeypatch)
    assert not geweke(build(classification), statistics, 500, 4).passed
