"""Resuming, extending and repairing all give the draws of an undisturbed run."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from macrovol.flows.sampling import driver, lifecycle, recording
from macrovol.flows.sampling.chains import Chains
from macrovol.flows.sampling.in_process import Alone
from macrovol.models.hcsv.model import Hcsv
from macrovol.models.protocol import NumericalError
from macrovol.storage import layout
from macrovol.storage.errors import DamagedRun, PartialRunWarning
from macrovol.storage.store import Store
from support.runs import assert_same_draws, plan_of, sample_in_process, write_study


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    path = write_study(tmp_path_factory.mktemp("study"))
    (run,) = plan_of(path, {"sampler.thin": 3, "model.variant": "M2"}).runs.values()
    return run


@pytest.fixture(scope="module")
def undisturbed(plan, tmp_path_factory):
    return sample_in_process(Store(tmp_path_factory.mktemp("store")), plan)


@pytest.fixture
def store(tmp_path, undisturbed, monkeypatch):
    """A store with other chunks than the undisturbed run's, whose chains report every sweep."""
    monkeypatch.setattr(layout, "MOST_CHUNK_DRAWS", 16)
    monkeypatch.setattr(layout, "CHUNK_BYTES", 4096)
    monkeypatch.setattr(recording, "REPORT_SECONDS", 0)
    return Store(tmp_path)


def sized(plan, **sampler):
    return replace(plan, sampler=plan.sampler.model_copy(update=sampler))


def advance(store, plan, chain, report):
    sampler = lifecycle.declare_run(store, plan)
    return driver.run_chain(store, plan.id, chain, plan.model, sampler, report)


@pytest.mark.parametrize("stops", [(7,), (40,), (41, 88, 89, 150)])
def test_a_stopped_chain_resumes_where_it_was(store, plan, undisturbed, stops):
    previous = 0
    for stop in stops:
        seen = []
        assert not advance(store, plan, 1, lambda n, s=stop, seen=seen: seen.append(n) or n < s)
        assert (seen[0], seen[-1]) == (previous, stop)
        previous = stop
    assert_same_draws(sample_in_process(store, plan), undisturbed)


def test_a_crash_loses_only_the_work_since_the_last_checkpoint(store, plan, undisturbed):
    def crash(sweeps):
        if sweeps == 131:
            raise MemoryError
        return True

    with pytest.raises(MemoryError):
        advance(store, sized(plan, checkpoint_seconds=1e-9), 0, crash)
    assert store.checkpoints(plan.id, 0).sweeps() == [131, 130]
    assert_same_draws(sample_in_process(store, plan), undisturbed)


def test_more_draws_and_chains_extend_the_same_run(store, plan, undisturbed):
    small = sample_in_process(store, sized(plan, chains=1, draws=21))
    assert small.id == plan.id
    assert not lifecycle.is_finished(store, plan)
    seen = []
    advance(store, plan, 0, lambda sweeps: seen.append(sweeps) or True)
    assert seen[0] == 40 + 21 * 3
    assert_same_draws(sample_in_process(store, plan), undisturbed)
    assert lifecycle.is_finished(store, sized(plan, draws=10))
    assert_same_draws(sample_in_process(store, sized(plan, draws=10)), undisturbed)


def test_a_stale_writer_cannot_cut_a_chunk_short(store, plan, undisturbed):
    def sleep_while_replaced(sweeps):
        if sweeps == 100 and store.run(plan.id).status != "complete":
            sample_in_process(store, plan)
        return sweeps < 100

    advance(store, plan, 0, sleep_while_replaced)
    assert_same_draws(store.run(plan.id), undisturbed)


def test_a_chunk_left_short_by_a_late_writer_is_repaired(store, plan, undisturbed, tmp_path):
    sample_in_process(store, sized(plan, draws=20))
    (path,) = tmp_path.glob("runs/*/posterior/variance/c/0/1/0")
    short = path.read_bytes()
    sample_in_process(store, plan)
    path.write_bytes(short)
    assert store.run(plan.id).damage() == ["posterior/variance/c/0/1/0"]
    assert_same_draws(sample_in_process(store, plan), undisturbed)


def test_a_run_that_lost_its_root_does_not_shrink(store, plan, undisturbed):
    Path(sample_in_process(store, plan).url, "zarr.json").write_text("{")
    assert_same_draws(sample_in_process(store, sized(plan, draws=20)), undisturbed)


@pytest.mark.parametrize(
    ("pattern", "harm"),
    [
        ("runs/*/posterior/log_uncertainty/c/1/2/1/0", Path.unlink),
        (
            "runs/*/posterior/log_uncertainty/c/0/3/0/0",
            lambda p: p.write_bytes(p.read_bytes()[:50]),
        ),
        ("runs/*/posterior/time/c/0", Path.unlink),
        ("runs/*/observed_data/y/c/0/0", lambda p: p.write_bytes(b"")),
        ("runs/*/moments/fitted_mean/c/0/0", Path.unlink),
    ],
)
def test_a_lost_chunk_is_named_and_then_repaired(store, plan, undisturbed, tmp_path, pattern, harm):
    sample_in_process(store, plan)
    (path,) = tmp_path.glob(pattern)
    harm(path)
    with pytest.raises(DamagedRun, match=pattern.removeprefix("runs/*")):
        store.run(plan.id).tree.load()
    assert not lifecycle.is_finished(store, plan)
    assert_same_draws(sample_in_process(store, plan), undisturbed)
    assert store.run(plan.id).damage() == []


@pytest.mark.parametrize("harm", [lambda b: b[:500], lambda b: b[:900] + b"xx" + b[902:]])
def test_a_damaged_checkpoint_falls_back_on_the_one_before(
    store, plan, undisturbed, tmp_path, harm
):
    advance(store, plan, 0, lambda sweeps: sweeps < 70)
    advance(store, plan, 0, lambda sweeps: sweeps < 140)
    newest = max(tmp_path.glob("checkpoints/*/0/*.npz"))
    newest.write_bytes(harm(newest.read_bytes()))
    seen = []
    advance(store, plan, 0, lambda sweeps: seen.append(sweeps) or True)
    assert seen[0] == 70
    assert_same_draws(sample_in_process(store, plan), undisturbed)


def test_a_partial_run_shows_finished_draws_only(store, plan, undisturbed):
    advance(store, plan, 1, lambda sweeps: sweeps < 100)
    run = store.run(plan.id)
    with pytest.warns(PartialRunWarning, match="16 of 60 draws from 1 of 2 chains"):
        posterior = run.posterior
    xr.testing.assert_equal(posterior, undisturbed.posterior.isel(chain=[1], draw=slice(16)))
    raw = xr.open_datatree(run.url, engine="zarr", consolidated=False)["posterior/variance"]
    assert raw[0].isnull().all()
    assert raw[1, 16:].isnull().all()


def test_a_numerical_failure_says_where_and_keeps_the_draws(store, plan, monkeypatch):
    right, calls = Hcsv.advance, iter(range(1, 1000))

    def poisoned(model, rng, state, warmup):
        if next(calls) == 101:
            state["loadings"][:] = np.nan
        return right(model, rng, state, warmup)

    monkeypatch.setattr(Hcsv, "advance", poisoned)
    with pytest.raises(NumericalError, match='Chain 0, sweep 101: the step "latent factors"'):
        advance(store, plan, 0, lambda sweeps: True)
    assert store.run(plan.id).finished_draws == [20, 0]


def test_chains_differ_and_sweeps_are_marked(undisturbed):
    variance = undisturbed.posterior["variance"].values
    assert not np.any(variance[0] == variance[1])
    assert undisturbed.group("sample_stats")["sweep"][1].values.tolist() == list(range(43, 221, 3))


def test_a_run_opens_with_xarray_alone(undisturbed):
    script = """
import sys, xarray
tree = xarray.open_datatree(sys.argv[1], engine="zarr", consolidated=False).load()
draws = tree["posterior/log_uncertainty"]
assert draws.dims == ("chain", "draw", "time", "component") and draws.dtype == "float32"
assert draws["time"].dtype.kind == "M" and draws.notnull().all()
assert list(draws["component"].values) == ["common", "goods", "services"]
assert {"sample_stats", "observed_data", "constant_data"} < set(tree.children)
assert tree.attrs["format_version"] == 1 and tree.attrs["status"] == "complete"
assert "macrovol" not in sys.modules
"""
    subprocess.run([sys.executable, "-W", "error", "-c", script, undisturbed.url], check=True)


@pytest.mark.parametrize("file", ["draw/zarr.json", "draw/c/0", "log_uncertainty/zarr.json"])
def test_a_run_that_was_declared_at_two_sizes_at_once_is_declared_again(tmp_path, file):
    (small,), (large,) = (
        plan_of(write_study(tmp_path), {"sampler.draws": draws}).runs.values() for draws in (10, 12)
    )
    store, key = Store(tmp_path / "store"), f"posterior/{file}"
    Chains.declare(store, small)
    stale = store.run_folder(small.id).read(key)
    work, chains = Chains.declare(store, large)
    Alone().share(work, chains)
    store.run_folder(small.id).write(key, stale)
    assert not work.finish()
    assert sample_in_process(store, large).posterior.sizes["draw"] == 12
