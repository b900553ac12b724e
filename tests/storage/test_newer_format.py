"""What a later release wrote is refused at every entry point, and left as it is."""

import json
import shutil
from pathlib import Path
from unittest import mock

import pytest

import macrovol as mv
from macrovol.flows.execution.executor import Executor
from macrovol.sources.downloads import dispatch
from macrovol.storage import checkpoints
from macrovol.storage.store import Store
from support.frozen_store import unpack
from support.stores import command

REFUSAL = "has format 2, and this macrovol reads up to 1. Upgrade macrovol."
STUDIES = ("bvar", "experiment", "monitor", "unfinished")

RUN, CHECK = "run studies/bvar.toml", "check studies/bvar.toml"
MORE = " --set sampler.draws=11"
MONTECARLO = "montecarlo studies/experiment.toml --set montecarlo.replications=4"
REFRESH, DERIVE = "refresh studies/monitor.toml --offline", "derive bvar --set draws=11"
READERS = [
    *("show bvar", "query bvar responses", "query bvar responses --all", "report bvar"),
    *("report bvar/baseline", "verify bvar", "remove bvar/baseline --yes", "revisions monitor"),
    DERIVE,
]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Without the runs that these tests do not use, which would only slow its copies."""
    folder = unpack(1, tmp_path_factory.mktemp("original"))
    store = Store(folder / "store")
    for run_id, study in store.runs()[["id", "study"]].values:
        if study not in STUDIES:
            shutil.rmtree(store.run(run_id).url)
    return folder


@pytest.fixture
def store(original, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(original, tmp_path / "copy"))
    monkeypatch.setenv("MACROVOL_STORE", "store")
    monkeypatch.setattr(Executor, "_start", lambda *_: pytest.fail("It went on to sample."))
    return Store("store")


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def assert_refused(lines, calls=(), error=mv.StoreError):
    before = contents()
    for line in lines:
        result = command(*line.split())
        assert (line, result.status, result.out) == (line, 2, "")
        assert REFUSAL in result.err, line
    for call in calls:
        with pytest.raises(error, match=REFUSAL):
            call()
    assert contents() == before


def test_a_store(store):
    Path("store/format.json").write_text('{"format_version": 2}')
    assert_refused(
        [*READERS, "runs", "verify", RUN, CHECK, MONTECARLO, REFRESH],
        [store.runs, lambda: mv.run_study("studies/bvar.toml")],
    )


def test_runs_even_if_their_other_attributes_have_changed(store):
    for root in Path("store/runs").glob("*/zarr.json"):
        root.write_text(json.dumps({"attributes": {"format_version": 2}}))
    assert_refused(
        [*READERS, "runs", "verify", RUN, CHECK, MONTECARLO],
        [
            store.runs,
            lambda: store["bvar"],
            lambda: store.collect("bvar", "responses"),
            lambda: mv.derive(store, "bvar", horizon=3),
            lambda: mv.real_time_table(store, "monitor"),
            lambda: mv.run_study("studies/bvar.toml"),
        ],
    )


@pytest.mark.parametrize("files", ["**/*.json", "*/attempts/*.json"])
def test_the_records_of_studies(store, files):
    for record in Path("store/studies").glob(files):
        record.write_text('{"format_version": 2}')
    others = [*READERS, "runs --study monitor@latest", RUN, CHECK, MONTECARLO]
    assert_refused([REFRESH, *others * ("attempts" not in files)])


def test_checkpoints(store):
    with mock.patch.object(checkpoints, "FORMAT_VERSION", 2):
        for study in STUDIES:
            chain = store.checkpoints(store[study].id, int(study != "experiment"))
            chain.save(next(iter(chain)), keep_from=0)
    assert_refused(
        [RUN + MORE, CHECK + MORE, "run studies/unfinished.toml", MONTECARLO, DERIVE],
        [lambda: mv.run_study("studies/unfinished.toml")],
    )
    assert command("query", "bvar", "responses").status == 0  # queries read no checkpoint


def test_an_archive(store, monkeypatch):
    Path("archive/format.json").write_text('{"format_version": 2}')
    monkeypatch.setattr(dispatch, "download", lambda *_: pytest.fail("It went on to download."))
    monitor = "studies/monitor.toml --offline"
    assert_refused(
        [
            *("data list", "data add own studies/growth.csv --vintage 2020-04"),
            *("data fetch fred-md", f"run {monitor}", f"check {monitor}", f"montecarlo {monitor}"),
            REFRESH,
        ],
        [lambda: mv.run_study("studies/monitor.toml", offline=True)],
        mv.DataError,
    )
