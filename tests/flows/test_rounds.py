"""`draws = "auto"`: rounds until the verdict holds, with the same results however they are run."""

import warnings
from unittest import mock

import numpy as np
import pytest
import xarray as xr

import macrovol as mv
from macrovol.flows.errors import StudyError
from macrovol.flows.execution.executor import execute
from macrovol.flows.sampling import lifecycle
from macrovol.flows.study.settings import SamplerSettings
from macrovol.models.bvar.model import ConjugateBvar
from macrovol.models.protocol import Assessment
from macrovol.storage.store import Store
from support.cases import autoregressions, write_case
from support.runs import (
    VAR,
    experiments_of,
    plan_of,
    run_in_process,
    sample_in_process,
    write_study,
)
from support.stores import command

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

AUTO = {"sampler.draws": "auto", "sampler.chains": 4}
BVAR = {"model.kind": "bvar", "model.lags": 1, "model.horizon": 1, "model.own_lag": 0, **AUTO}


@pytest.fixture
def study(tmp_path):
    return write_case(tmp_path, autoregressions([0.5, 0.2]), BVAR)


def with_sticky_draws(monkeypatch, repeats=4, shift=lambda rng: 0):
    """The responses stay as they are for some draws, as in a slow sampler."""
    right = ConjugateBvar.draw_batch

    def sticky(self, rng, state, count):
        state.setdefault("shift", np.array(shift(rng)))
        values = right(self, rng, state, count)
        held = values["responses"][np.arange(count) // repeats * repeats]
        return values | {"responses": held + state["shift"]}

    monkeypatch.setattr(ConjugateBvar, "draw_batch", sticky)


def model_run(path, store, **changes):
    plan = plan_of(path, {f"sampler.{key}": value for key, value in changes.items()})
    return sample_in_process(Store(store), plan.runs[plan.baseline])


def test_the_rounds():
    sampler = SamplerSettings(draws="auto", most_draws=3000)
    sizes = [sampler.draw_count]
    while sizes[-1] < 3000:
        sizes.append(sampler.round_after(sizes[-1]))
    assert sizes == [250, 350, 500, 700, 1000, 1400, 2000, 2800, 3000]
    assert SamplerSettings(draws="auto", chains=2).draw_count == 500
    assert SamplerSettings(draws="auto", most_draws=9).draw_count == 9


def test_a_run_stops_at_the_first_round_that_converges(study, tmp_path, monkeypatch):
    with_sticky_draws(monkeypatch)
    run = model_run(study, tmp_path / "auto")
    draws = run.attrs["draws"]
    assert run.attrs["convergence"]["converged"]
    assert draws > 250

    # The same run with a limit of the round before, which it then goes on from.
    before = max(size for size in (250, 350, 500, 700, 1000, 1400) if size < draws)
    limited = model_run(study, tmp_path / "limited", most_draws=before)
    assert (limited.attrs["draws"], limited.attrs["convergence"]["converged"]) == (before, False)
    plan = plan_of(study, {"sampler.most_draws": before})
    assert lifecycle.is_finished(Store(tmp_path / "limited"), plan.runs[plan.baseline])
    xr.testing.assert_identical(model_run(study, tmp_path / "limited").posterior, run.posterior)


def test_chains_in_different_modes_stop_early_and_say_so(study, tmp_path, monkeypatch):
    with_sticky_draws(monkeypatch, repeats=1, shift=lambda rng: rng.normal(0, 5))
    attrs = model_run(study, tmp_path / "store").attrs
    assert attrs["draws"] == 500
    assert "The chains sit in different modes" in attrs["convergence"]["problems"][0]


def test_a_problem_that_draws_cannot_mend_ends_the_rounds(study, tmp_path, monkeypatch):
    with_sticky_draws(monkeypatch)
    monkeypatch.setattr(ConjugateBvar, "assess", lambda *_: Assessment(problems=["Runaway."]))
    attrs = model_run(study, tmp_path / "store").attrs
    assert (attrs["draws"], attrs["convergence"]["converged"]) == (250, False)


def test_later_runs_read_the_final_size_and_match_a_fixed_study(study, tmp_path, monkeypatch):
    with_sticky_draws(monkeypatch)
    every, store = {"sampler.effect_draws": 9999}, Store(tmp_path / "store")
    result = run_in_process(plan_of(study, every), store)
    draws = store["case"].attrs["draws"]
    fixed = plan_of(study, every | {"sampler.draws": draws})
    assert [outcome.id for outcome in result.outcomes] == list(fixed.runs)
    assert [run["id"] for run in store.study("case")["runs"]] == list(fixed.runs)
    assert store["case"].select("shocks").sizes["draw"] == draws > 250
    assert (
        "0 of 2 runs to do"
        in command("check", study, "--store", store.url, "--set", "sampler.effect_draws=9999").out
    )


def test_fit_goes_on_until_it_converges(monkeypatch):
    with_sticky_draws(monkeypatch)
    model = {"kind": "bvar", "lags": 1, "horizon": 1, "own_lag": 0}
    with warnings.catch_warnings(action="error", category=mv.ConvergenceWarning):
        tree = mv.fit(autoregressions([0.5, 0.2]), model=model, sampler={"draws": "auto"})
    assert tree["structural"].sizes["draw"] == 250 < tree["posterior"].sizes["draw"]


@pytest.mark.slow
@pytest.mark.usefixtures("with_prefect")
def test_workers_and_a_kill_between_rounds_change_nothing(tmp_path):
    changes = AUTO | {"model.variant": "M3", "sampler.warmup": 200, "var.draws": "auto"}
    plan = plan_of(write_study(tmp_path, VAR), changes | {"var.shocks": ["common"]})
    here, there = Store(tmp_path / "here"), Store(tmp_path / "there")
    expected = run_in_process(plan, here)
    assert here["small"].attrs["draws"] > 350

    declared = [lifecycle.declare_run, lifecycle.declare_run, mock.Mock(side_effect=SystemExit)]
    with (
        mock.patch.object(lifecycle, "declare_run", lambda *a: declared.pop(0)(*a)),
        pytest.raises(SystemExit),
    ):
        sample_in_process(there, plan.runs[plan.baseline])
    assert there.run(plan.baseline).status == "partial"
    result = execute(plan, there, workers=2)

    assert result.tally().startswith("2 of 2 runs converged: 2 sampled")
    assert [run.id for run in result.outcomes] == [run.id for run in expected.outcomes]
    assert [run["id"] for run in there.study("small")["runs"]] == [r.id for r in result.outcomes]
    for outcome in result.outcomes:
        xr.testing.assert_identical(there.run(outcome.id).posterior, here.run(outcome.id).posterior)


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"sampler.chains": 1}, "needs two or more"), ({"sampler.draws": "many"}, 'or "auto"')],
)
def test_bad_settings_are_refused(study, changes, words):
    with pytest.raises(StudyError, match=words):
        plan_of(study, changes)


def test_replications_have_a_fixed_size(study):
    (experiment,) = experiments_of(study).runs.values()
    assert (experiment.fitted.grows, experiment.fitted.draws) == (False, 1000)
    with pytest.raises(StudyError, match='cannot be "auto"'):
        experiments_of(study, {"montecarlo.sampler.draws": "auto"})
