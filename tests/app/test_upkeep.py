import io
from pathlib import Path

import pytest

from macrovol.storage.store import Store
from support.stores import command, small_store


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def store(tmp_path_factory, monkeypatch):
    store = small_store(tmp_path_factory)
    monkeypatch.setenv("MACROVOL_STORE", store.url)
    monkeypatch.setattr("sys.stdin", io.StringIO())
    return store


def test_verify_names_each_lost_file(store):
    assert command("verify")[:2] == (0, "9 of 9 runs are intact.\n")
    late, gaussian = store["small/late"].id, store["small/errors=gaussian"].id
    store.run_folder(late).write("posterior/variance/c/0/0/0", b"garbage")
    store.run_folder(gaussian).write("zarr.json", b"{")
    result = command("verify", "small")
    assert result.status == 1
    assert f"{late}: posterior/variance/c/0/0/0 is missing" in result.out
    assert f"{gaussian}: zarr.json is missing" in result.out
    assert command("verify", "small/baseline").status == 0
    assert command("remove", gaussian, "--yes").status == 0
    assert gaussian not in store.ids()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("small/late", "Add --yes"),
        ("small --yes", "is a study"),
        ("small/baseline --yes", "Add --dependants"),
        ("small/late nothing --yes", "has no run"),
    ],
)
def test_nothing_is_removed_by_accident(store, arguments, message):
    result = command("remove", *arguments.split())
    assert result.status == 2
    assert message in result.err
    assert command("verify").out == "9 of 9 runs are intact.\n"


@pytest.mark.parametrize(("answer", "left"), [("y\n", 8), ("\n", 9)])
def test_a_terminal_is_asked(store, monkeypatch, answer, left):
    monkeypatch.setattr("sys.stdin", Terminal(answer))
    assert "late" in command("remove", "small/late").out
    assert len(store.ids()) == left


def test_a_var_s_responses_go_with_it(store):
    var = store["small/errors=student-t/var/all/whole/goods/median"].id
    assert command("remove", var, "--yes").status == 0
    assert store.runs()["stage"].value_counts().to_dict() == {"model": 3, "var": 2, "structural": 2}


def test_remove_takes_dependants_and_checkpoints(store):
    kept = sorted(store[f"small/{label}"].id for label in ("late", "errors=gaussian"))
    assert command("remove", "small/baseline", "--dependants", "--yes").status == 0
    assert store.ids() == kept
    assert sorted(path.name for path in Path(store.url, "checkpoints").iterdir()) == kept
    assert "was removed" in command("query", "small", "variance").err
    assert "7 of the runs" in command("query", "small", "variance", "--all").err


def test_a_store_need_not_be_a_folder(store, tmp_path):
    remote = Store(f"memory://{tmp_path.name}")
    for path in Path(store.url).rglob("*"):
        if path.is_file():
            remote.folder.write(path.relative_to(store.url).as_posix(), path.read_bytes())
    there = ("--store", remote.url)
    assert command("query", "small", "variance", *there) == command("query", "small", "variance")
    assert command("report", "small/late", *there).out.startswith("memory://")
    assert command("remove", "small/late", "--yes", *there).status == 0
    assert command("verify", *there).out == "8 of 8 runs are intact.\n"
