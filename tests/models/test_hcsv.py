import numpy as np
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from scipy import special, stats

from macrovol.flows.planning.first_stage import plan_model
from macrovol.flows.study.settings import SamplerSettings
from macrovol.kernels.hcsv.stretch import propose_stretch, stretch
from macrovol.models.hcsv.settings import HcsvSettings
from macrovol.models.protocol import ModelError, NumericalError
from macrovol.storage.store import Store
from support.runs import panel, sample_in_process


def estimate(folder, data, sampler, **settings):
    (run,) = plan_model("test", HcsvSettings(**settings), SamplerSettings(**sampler), data)
    return sample_in_process(Store(folder), run)


def test_recovers_simulated_uncertainty_and_mixes(tmp_path):
    data = panel(periods=120, series=40)
    data["y"][20:30, 3] = data["y"][-2:, 5] = np.nan
    run = estimate(tmp_path, data, {"warmup": 300, "draws": 500, "thin": 5}, factors=1)
    totals = run.posterior["total_log_uncertainty"].median(["chain", "draw"])
    for total in totals.T:
        assert np.corrcoef(total, np.sin(np.arange(120) / 5))[0, 1] > 0.9
    verdict = run.attrs["convergence"]
    assert verdict["converged"]
    assert verdict["cautions"] == []
    assert verdict["variables"]["log_uncertainty"]["inefficiency"] < 15
    assert verdict["variables"]["factors"]["inefficiency"] < 15
    assert verdict["acceptance"]["uncertainty"] > 0.5
    assert 0.1 < verdict["acceptance"]["transition"] < 0.5


def test_the_split_mixes_under_the_papers_loose_prior():
    model = HcsvSettings(variant="M3", factors=0, priors="paper").build(panel(120, 60))
    rng = np.random.default_rng(0)
    state, draws = model.start(rng), []
    for sweep in range(2500):
        model.advance(rng, state, sweep < 500)
        draws.append(state["log_uncertainty"][::10, 0].copy())
    ess = array_stats.ess(np.array(draws[500:])[None], chain_axis=0, draw_axis=1)
    assert np.median(2000 / ess) < 50


def test_chains_start_apart():
    model = HcsvSettings(factors=1).build(panel())
    starts = [model.start(np.random.default_rng(seed)) for seed in range(20)]
    assert np.std([state["log_uncertainty"].mean(axis=0) for state in starts], axis=0).min() > 0.4


@pytest.mark.parametrize(("errors", "law"), [("student-t", stats.t(6)), ("gaussian", stats.norm())])
def test_dic_and_waic_match_their_definitions(tmp_path, errors, law):
    data = panel()
    data["y"][4, 2] = np.nan
    sampler = {"chains": 2, "warmup": 50, "draws": 80, "keep": ("fitted", "log_variance")}
    run = estimate(tmp_path, data, sampler, errors=errors, factors=1)
    seen = np.isfinite(data["y"].values)
    mean, h = (run.posterior[k].values[:, :, seen].reshape(160, -1) for k in sampler["keep"])

    def density(mean, h):
        return law.logpdf((data["y"].values[seen] - mean) * np.exp(-h / 2)) - h / 2

    pointwise = density(mean, h)
    dic = -4 * pointwise.mean(axis=0).sum() + 2 * density(mean.mean(0), h.mean(0)).sum()
    lppd = special.logsumexp(pointwise, axis=0, b=1 / 160).sum()
    waic = -2 * (lppd - pointwise.var(axis=0, ddof=1).sum())
    assert run.attrs["scores"]["dic"] == pytest.approx(dic, rel=1e-5)
    assert run.attrs["scores"]["waic"] == pytest.approx(waic, rel=1e-5)


def uneven_panel():
    """Series with very different variances, which the paper's model has no intercepts for."""
    data = panel(periods=100, series=60)
    rng = np.random.default_rng(1)
    return data.assign(y=data["y"].copy(data=rng.normal(size=(100, 60)) * rng.lognormal(0, 1, 60)))


@pytest.mark.parametrize("loadings", ["estimated", "fixed"])
def test_the_runaway_of_estimated_loadings_is_named(tmp_path, loadings):
    sampler = {"chains": 2, "warmup": 1500, "draws": 100, "thin": 2}
    printed = {"priors": "paper", "variant": "M3", "stationary": loadings == "fixed"}
    run = estimate(tmp_path, uneven_panel(), sampler, volatility_loadings=loadings, **printed)
    named = [text for text in run.attrs["convergence"]["problems"] if "Runaway" in text]
    assert bool(named) == (loadings == "estimated")
    assert all('volatility_loadings = "fixed"' in text for text in named)


def test_anchors_come_from_the_data_unless_the_priors_are_the_papers():
    data = panel()
    data["y"][:, 0] = 0.05 * np.random.default_rng(1).normal(size=48)
    assert HcsvSettings(factors=1).build(data).coords["factor"] != ["s0"]
    assert HcsvSettings(factors=1, priors="paper").build(data).coords["factor"] == ["s0"]
    assert HcsvSettings(factors=1, anchors=("s5",)).build(data).coords["factor"] == ["s5"]


def test_runs_without_groups_controls_or_factors(tmp_path):
    data = panel(groups=0, controls=0)
    run = estimate(tmp_path, data, {"chains": 2, "warmup": 30, "draws": 20}, variant="M3")
    assert list(run.posterior["component"].values) == ["common"]
    assert np.isfinite(run.posterior["log_uncertainty"]).all()
    assert "no controls" in run.attrs["notes"][0]


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda data: data.isel(time=slice(20)), {}, "20 periods"),
        (lambda data: data, {"factors": 8}, "too many"),
        (lambda data: data, {"anchors": ("nobody",)}, "model.anchors"),
        (lambda data: data.assign(group=("series", ["common"] * 8)), {}, "Rename"),
        (
            lambda data: data.assign(
                y=data["y"].where((data["series"] != "s2") | (data["time"] == data["time"][0]))
            ),
            {},
            '"s2" has 1 observations',
        ),
    ],
)
def test_unusable_data_is_refused(change, settings, message):
    with pytest.raises(ModelError, match=message):
        HcsvSettings(**{"factors": 1} | settings).build(change(panel()))


def test_a_breakdown_names_the_step_and_the_series():
    model, rng = HcsvSettings(variant="M3", factors=0).build(panel()), np.random.default_rng(0)
    state = model.start(rng)
    state["outlier_weights"][0, 3] = np.nan
    with pytest.raises(NumericalError, match=r'step "loadings".*series "s3"'):
        model.advance(rng, state, True)


def test_outputs_have_their_declared_shapes():
    settings = HcsvSettings(variant="M2", factors=2, volatility_loadings="estimated")
    model = settings.build(panel())
    record = model.record(model.start(np.random.default_rng(0)))
    labelled = xr.Dataset({k: (o.dims, record[k]) for k, o in model.outputs.items()}, model.coords)
    assert set(labelled) == set(record)


def test_a_stretch_has_its_inverse_and_its_jacobian():
    rng = np.random.default_rng(0)
    start, none = rng.normal(size=12), np.zeros(3)

    def proposed(position, seed):
        log_jacobian = propose_stretch(
            np.random.default_rng(seed), moved := position.copy(), none.copy()
        )
        return moved, log_jacobian

    jacobians = []
    for seed in range(12):
        moved, log_jacobian = proposed(start, seed)
        slopes = [(proposed(start + 1e-6 * step, seed)[0] - moved) / 1e-6 for step in np.eye(12)]
        assert np.linalg.slogdet(slopes)[1] == pytest.approx(log_jacobian, abs=1e-6)
        jacobians.append(log_jacobian)
    assert 0 < np.count_nonzero(jacobians) < 12

    position = start.copy()
    stretch(position, 2.0, -0.25, 0.3, none)
    stretch(position, 0.5, -4.0, -0.3, none)
    np.testing.assert_allclose(position, start)
