"""Two writers of one run, with no lock, whichever of them gets each file first."""

import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from macrovol.flows.sampling import lifecycle
from macrovol.flows.sampling.chains import Chains
from macrovol.storage import layout
from macrovol.storage.files import Folder
from macrovol.storage.store import Store
from macrovol.storage.writer import RunWriter
from support.runs import (
    TINY_EXPERIMENT,
    assert_same_draws,
    experiments_of,
    plan_of,
    sample_in_process,
    write_study,
)

SEEDS = 5

pytestmark = pytest.mark.slow


class Turns:
    """One thread runs at a time. Before each write, `choose` picks who goes on."""

    def __init__(self, choose):
        self.choose, self.writes = choose, Counter()
        self.turn, self.active = 0, {0, 1}
        self.changed, self.local = threading.Condition(), threading.local()

    def hand_over(self, to):
        with self.changed:
            self.turn = to if to in self.active else 1 - to
            self.changed.notify_all()

    def wait(self):
        with self.changed:
            self.changed.wait_for(lambda: self.turn == self.local.me)

    def before_write(self):
        if hasattr(self.local, "me"):
            self.writes[self.local.me] += 1
            self.hand_over(self.choose(self.writes))
            self.wait()

    def run(self, *jobs):
        def take_part(me):
            self.local.me = me
            self.wait()
            try:
                return jobs[me]()
            finally:
                self.active.remove(me)
                self.hand_over(1 - me)

        with ThreadPoolExecutor(2) as pool:
            return list(pool.map(take_part, (0, 1)))


def in_step(rng):
    """As two processes are that wait for one disk: neither gets ahead, and either may be last."""
    bias = rng.random()
    return lambda n: int(n[0] > n[1]) if n[0] != n[1] else int(rng.random() < bias)


def in_bursts(rng):
    turn, chance = [0], 10 ** rng.uniform(-2.5, -0.5)

    def choose(writes):
        turn[0] ^= rng.random() < chance
        return turn[0]

    return choose


def name(case):
    return f"{case[0].__name__}-{case[1]}"


@pytest.fixture(params=[(x, seed) for x in (in_step, in_bursts) for seed in range(SEEDS)], ids=name)
def turns(request, monkeypatch):
    schedule, seed = request.param
    turns, write = Turns(schedule(np.random.default_rng(seed))), Folder.write
    monkeypatch.setattr(layout, "MOST_CHUNK_DRAWS", 25)
    monkeypatch.setattr(Folder, "write", lambda *x: turns.before_write() or write(*x))
    return turns


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"))


def sized(study, draws):
    (plan,) = plan_of(study, {"sampler.draws": draws, "sampler.warmup": 5}).runs.values()
    return plan


@pytest.fixture(scope="module")
def undisturbed(study, tmp_path_factory):
    return sample_in_process(Store(tmp_path_factory.mktemp("store")), sized(study, 30))


def both(turns, store, large, small):
    """The run as the writer of the larger plan saw it on finishing, and as it is at the end."""
    seen, _ = turns.run(*(partial(sample_in_process, store, plan) for plan in (large, small)))
    run = store.run(large.id)
    assert (run.status, run.damage()) == ("complete", [])
    return seen, run


def test_chains_end_at_the_larger_size(study, undisturbed, tmp_path, turns):
    seen, run = both(turns, Store(tmp_path), sized(study, 30), sized(study, 27))
    assert seen.attrs["draws"] == 30
    assert_same_draws(run, undisturbed)


def test_an_experiment_ends_at_the_larger_size(tmp_path, turns):
    (study := tmp_path / "tiny.toml").write_text(TINY_EXPERIMENT)
    (large,), (small,) = (
        experiments_of(study, {"montecarlo.replications": count}).runs.values() for count in (7, 5)
    )
    seen, run = both(turns, Store(tmp_path / "store"), large, small)
    assert seen.attrs["replications"] == run.group("replications").sizes["replication"] == 7


def test_a_summary_of_too_few_draws_is_not_left_complete(study, undisturbed, tmp_path, monkeypatch):
    """The larger request is done whole, between the smaller's last check and its summaries."""
    store, write_group = Store(tmp_path), RunWriter.write_group

    def overtaken(writer, name, dataset):
        if name == "diagnostics":
            monkeypatch.undo()
            sample_in_process(store, sized(study, 30))
        write_group(writer, name, dataset)

    monkeypatch.setattr(RunWriter, "write_group", overtaken)
    assert_same_draws(sample_in_process(store, sized(study, 27)), undisturbed)


def test_a_late_writer_does_not_reopen_a_finished_run(study, tmp_path):
    store, plan = Store(tmp_path), sized(study, 30)
    sample_in_process(store, plan)
    Chains.declare(store, sized(study, 27))
    assert lifecycle.is_finished(store, plan)
