import numpy as np
import pytest

from macrovol.kernels.hcsv import collapsed, rotation, split, sweep, volatility
from macrovol.models.hcsv import model as hcsv
from macrovol.models.hcsv.settings import HcsvSettings
from support.geweke import geweke
from support.runs import panel


def build(groups=2, series=5, **settings):
    data = panel(periods=24, series=series, groups=groups)
    data["y"][3, 1] = data["y"][-1, 0] = np.nan
    if groups:
        data["y"][7, data["group"] == "services"] = np.nan
    if settings.get("priors") != "paper" and settings.get("stationary", True):
        settings["uncertainty_variance"] = 0.5  # so that five series weigh against the prior
    model = HcsvSettings(factors=2, **settings).resolve(data, None).build(data)
    # Under the paper's loose transition, v₀ ~ N(0, 10) can grow to variances below 1e-16, which
    # double precision cannot add to a mean. The steps are the same with a smaller v₀.
    process = model.prior.uncertainty._replace(initial_variance=1.0)
    model.prior = model.prior._replace(uncertainty=process)
    return model


def statistics(model, state, y):
    """Every parameter, a few periods of every path, and how each part fits the part above it."""
    record = model.record(state)
    path, factors = state["log_uncertainty"], state["factors"]
    shocks = (path[1:] - path[:-1] @ state["transition"].T) ** 2 / state["variance"]
    factor_shocks = (factors[1:] - factors[:-1] @ state["factor_transition"].T) ** 2
    volatile = "factor_log_variance" in record
    factor_shocks /= np.exp(record["factor_log_variance"]) if volatile else state["factor_variance"]
    squares = (y - record["fitted"]) ** 2 * np.exp(-record["log_variance"])
    weighted = np.nan_to_num(squares * state["outlier_weights"]) @ model.panel.membership
    excess = weighted - model.panel.counts[1:]
    periods = [0, 1, 8, -1]
    return {
        **{name: state[name] for name in ("transition", "factor_transition", "intercepts")},
        **{name: np.log(state[name]) for name in ("variance", "factor_variance")},
        "loadings": state["loadings"],
        "volatility_loadings": state["volatility_loadings"] - 1,
        "log_uncertainty": path[periods],
        "level": path.mean(axis=0),
        "factors": factors[periods],
        "factor_size": np.log((factors**2).mean(axis=0)),
        "factor_log_variance": state["factor_log_variance"][periods],
        "outlier_weights": np.log(state["outlier_weights"]).mean(axis=0),
        "excess": [excess.mean(), np.abs(excess).mean(), np.maximum(excess, 0).mean()],
        "roughness": [np.log(shocks.mean()), np.log(np.mean(np.diff(path, axis=0) ** 2))],
        "shocks": np.log(shocks.mean(axis=0)),
        "factor_shocks": np.log(factor_shocks.mean(axis=0)),
        "residuals": np.log(np.nanmean(squares * state["outlier_weights"], axis=0)),
    }


@pytest.mark.parametrize("priors", ["general", "paper"])
@pytest.mark.parametrize("errors", ["student-t", "gaussian"])
@pytest.mark.parametrize("variant", ["M1", "M2", "M3", "M4", "M5"])
def test_sampler_keeps_the_joint_distribution(variant, errors, priors):
    verdict = geweke(build(variant=variant, errors=errors, priors=priors), statistics, 1000)
    assert verdict.passed, verdict


@pytest.mark.parametrize(
    "options",
    [
        {"groups": 0},
        {"groups": 1, "sign_flips": True},
        {"groups": 3, "series": 6},
        {"groups": 5, "series": 7},
        {"stationary": False, "variant": "M3"},
        {"volatility_loadings": "estimated", "volatility_loading_sd": 0.3},
        {"volatility_loadings": "estimated", "priors": "paper"},
    ],
    ids=str,
)
def test_further_settings_keep_the_joint_distribution(options):
    verdict = geweke(build(**options), statistics, 1000)
    assert verdict.passed, verdict


@pytest.mark.parametrize("is_right", [True, False])
def test_the_collapsed_moves_pass_alone_and_fail_on_stale_factors(is_right, monkeypatch):
    model, move = build(variant="M2", factor_moves=True), collapsed.draw_collapsed

    def wrong(rng, data, prior, state, cells):
        move(rng, data, prior, state._replace(factors=state.factors.copy()), cells)

    monkeypatch.setattr(hcsv, "sweep", lambda *arguments: None)
    monkeypatch.setattr(hcsv, "draw_collapsed", move if is_right else wrong)
    verdict = geweke(model, statistics, 600 if is_right else 100, 2)
    assert verdict.passed == is_right, verdict


def unstandardised_outlier_scales(patch):
    """The paper's equation A12, which leaves exp(−h) out."""

    def wrong(rng, prior, state, cells):
        plain = cells._replace(weights=np.sign(cells.weights) * state.outlier_weights)
        volatility.draw_outlier_scales(rng, prior, state, plain)

    patch.setattr(sweep, "draw_outlier_scales", wrong)


def split_left_behind(patch):
    patch.setattr(split, "draw_split", lambda *arguments: None)
    patch.setattr(split, "_draw_given_path", lambda *arguments: True)
    patch.setattr(sweep, "draw_uncertainty_process", split.draw_uncertainty_process.py_func)


def rotation_without_jacobian(patch):
    right = rotation._log_target
    patch.setattr(rotation, "_log_target", lambda *arguments: right(*arguments[:-1], 0))
    patch.setattr(sweep, "draw_rotation", rotation.draw_rotation.py_func)


def missing_cells_counted(patch):
    def wrong(rng, data, *arguments):
        counts = data.counts.copy()
        counts[1:] = data.membership.sum(axis=0)
        return volatility.draw_uncertainty(rng, data._replace(counts=counts), *arguments)

    patch.setattr(sweep, "draw_uncertainty", wrong)


@pytest.mark.slow
@pytest.mark.parametrize(
    "mistake",
    [
        unstandardised_outlier_scales,
        split_left_behind,
        rotation_without_jacobian,
        missing_cells_counted,
    ],
)
def test_a_wrong_step_fails(mistake, monkeypatch):
    model, rng = build(), np.random.default_rng(0)
    model.advance(rng, model.start(rng), True)  # compile the true steps before any is replaced
    monkeypatch.setattr(hcsv, "sweep", sweep.sweep.py_func)
    mistake(monkeypatch)
    assert not geweke(model, statistics, 500).passed
