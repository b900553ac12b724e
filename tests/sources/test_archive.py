import errno
import hashlib
import os
import uuid
from pathlib import Path

import fsspec
import pytest

from macrovol.sources import shelf
from macrovol.sources.archive import Archive
from macrovol.sources.errors import DataError
from support.panel_files import contents, fred_md_vintage, levels


@pytest.fixture(autouse=True)
def new_file_system():
    """A store wraps the methods of fsspec's shared instance, which patches of its class miss."""
    fsspec.get_filesystem_class("memory").clear_instance_cache()


@pytest.fixture(params=["folder", "object store"])
def anywhere(request, tmp_path):
    root = tmp_path if request.param == "folder" else f"memory://{uuid.uuid4().hex}"
    return Archive(root, offline=True)


def table(*names, seed=0):
    return levels(names, seed=seed).to_csv().encode()


def test_a_correction_is_kept_beside_the_first(anywhere):
    first, second = fred_md_vintage("2020-03"), fred_md_vintage("2020-03", seed=1)
    assert anywhere.add("fred-md", "2020-03", {"a.csv": first}) == ("2020-03", True)
    assert anywhere.add("fred-md", "2020-03", {"b.csv": first}) == ("2020-03", False)
    assert anywhere.add("fred-md", "2020-03", {"b.csv": second}) == ("2020-03-rev1", True)
    assert anywhere.shelf.read("fred-md", "2020-03", "a.csv") == first
    assert list(anywhere.shelf.files("fred-md", "2020-03-rev1")) == ["b.csv"]


def test_new_series_join_a_vintage_and_changed_ones_correct_it(anywhere):
    anywhere.add("mine", "2020-03", {"a.csv": table("a")})
    assert anywhere.add("mine", "2020-03", {"b.csv": table("b")}) == ("2020-03", True)
    assert anywhere.add("mine", "2020-03", {"c.csv": table("b", seed=1)}) == ("2020-03-rev1", True)
    assert list(anywhere.shelf.files("mine", "2020-03")) == ["a.csv", "b.csv"]
    assert list(anywhere.shelf.files("mine", "2020-03-rev1")) == ["a.csv", "c.csv"]


@pytest.mark.parametrize(
    ("pin", "as_of", "expected"),
    [
        (None, None, "2020-06-rev1"),
        (None, "2020-05", "2020-03-rev1"),
        (None, "2020-03", "2020-03-rev1"),
        ("2020-03", "2020-01", "2020-03"),
        ("2020-03-rev1", None, "2020-03-rev1"),
        ("2020-06", None, "2020-06-rev1"),
    ],
)
def test_resolve(anywhere, pin, as_of, expected):
    for seed, label in enumerate(["2020-03", "2020-03", "2020-06-rev1"]):
        anywhere.add("mine", label, {"a.csv": table("a", seed=seed)})
    assert anywhere.resolve("mine", pin, as_of) == expected


def test_what_is_missing_offline_comes_with_a_remedy(archive):
    archive.add("fred-md", "2020-03", {"a.csv": fred_md_vintage("2020-03")})
    for request in ({"pin": "2020-01"}, {"as_of": "2020-01"}):
        with pytest.raises(DataError, match=r"It has 2020-03\.\n.*FILE --vintage 2020-01"):
            archive.resolve("fred-md", **request)
    with pytest.raises(DataError, match='Did you mean "fred-md"'):
        archive.resolve("fred_md")
    with pytest.raises(DataError, match="offline"):
        archive.fetch("fred-md")


def test_a_changed_file_is_noticed(archive, tmp_path):
    archive.add("mine", "2020-03", {"a.csv": table("a")})
    folder = tmp_path / "archive/mine/2020-03"
    assert (
        folder / "a.csv.sha256"
    ).read_text() == f"{hashlib.sha256(table('a')).hexdigest()}  a.csv\n"
    (folder / "a.csv").write_bytes(table("a", seed=1))
    with pytest.raises(DataError, match="has changed since it was archived"):
        archive.tables("mine", "2020-03")


def test_an_archive_made_by_hand_is_read_and_left_as_it_is(archive, tmp_path):
    folder = tmp_path / "archive/mine/2020-03"
    folder.mkdir(parents=True)
    (tmp_path / "kept elsewhere.csv").write_bytes(table("a"))
    (folder / "a.csv").symlink_to(tmp_path / "kept elsewhere.csv")
    (folder / "README.txt").write_text("From the 2020 project.")
    (folder.parent / "old").mkdir()
    before = contents(tmp_path)
    (loaded,) = archive.tables("mine", archive.resolve("mine"))
    assert loaded.table is archive.tables("mine", "2020-03")[0].table
    assert contents(tmp_path) == before


def test_a_failed_write_shows_no_vintage_and_can_be_repeated(anywhere, monkeypatch):
    memory = fsspec.get_filesystem_class("memory")
    write = memory.pipe_file

    def fail(*_):
        raise OSError(28, "No space left on device")

    def fail_second(self, path, value, **options):
        return fail() if path.endswith("b.csv") else write(self, path, value, **options)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail)
        patch.setattr(memory, "pipe_file", fail_second)
        with pytest.raises(DataError, match="No space left"):
            anywhere.add("mine", "2020-03", {"a.csv": table("a"), "b.csv": table("b")})
    assert anywhere.vintages("mine") == []
    files = {"a.csv": table("a"), "b.csv": table("b")}
    assert anywhere.add("mine", "2020-03", files) == ("2020-03", True)
    assert list(anywhere.shelf.files("mine", "2020-03")) == ["a.csv", "b.csv"]


@pytest.mark.parametrize("writes_before", range(4))
@pytest.mark.parametrize("refusal", [None, errno.EINVAL])
def test_two_writers_on_an_object_store_never_mix(monkeypatch, writes_before, refusal):
    """A rival does all its work between two writes. Some services' refusal is a plain OSError."""
    root = f"memory://{uuid.uuid4().hex}"
    memory = fsspec.get_filesystem_class("memory")
    write, writes, labels = memory.pipe_file, [], {}

    def add(seed):
        added = Archive(root).add("mine", "2020-03", {"a.csv": table("a", seed=seed)})
        labels[seed] = added.vintage

    def interrupted(self, path, value, mode="overwrite"):
        writes.append(path)
        if len(writes) == writes_before + 1:
            add(1)
        if mode == "create" and refusal and self.exists(path):
            raise OSError(refusal, "refused")
        write(self, path, value, mode)

    monkeypatch.setattr(memory, "pipe_file", interrupted)
    add(0)
    assert sorted(labels.values()) == ["2020-03", "2020-03-rev1"]
    for seed, label in labels.items():
        assert Archive(root).shelf.read("mine", label, "a.csv") == table("a", seed=seed)


def test_an_object_store_without_conditional_writes_serves_one_writer(monkeypatch):
    memory = fsspec.get_filesystem_class("memory")
    write = memory.pipe_file

    def unconditional(self, path, value, mode="overwrite"):
        if mode == "create":
            raise OSError(errno.ENOSYS, "NotImplemented")
        write(self, path, value)

    monkeypatch.setattr(memory, "pipe_file", unconditional)
    archive = Archive(f"memory://{uuid.uuid4().hex}")
    for name in "ab":
        archive.add("mine", "2020-03", {f"{name}.csv": table(name)})
    assert list(archive.shelf.files("mine", "2020-03")) == ["a.csv", "b.csv"]


def test_what_an_earlier_release_left_unfinished_is_replaced():
    archive = Archive(f"memory://{uuid.uuid4().hex}")
    for name in (".unfinished", "a.csv", "b.csv"):
        fsspec.filesystem("memory").pipe_file(f"{archive.root}/mine/2020-03/{name}", b"")
    assert archive.vintages("mine") == []
    assert archive.add("mine", "2020-03", {"b.csv": table("b")}) == ("2020-03", True)
    assert archive.shelf.files("mine", "2020-03") == {"b.csv": len(table("b"))}


def test_the_loser_of_a_race_does_not_overwrite(anywhere, monkeypatch):
    create = anywhere.shelf.create

    def after_a_rival(*arguments):
        Archive(anywhere.root, offline=True).add("mine", "2020-03", {"a.csv": table("a", seed=1)})
        return create(*arguments)

    monkeypatch.setattr(anywhere.shelf, "create", after_a_rival)
    assert anywhere.add("mine", "2020-03", {"a.csv": table("a")}).vintage == "2020-03-rev1"
    assert anywhere.shelf.read("mine", "2020-03", "a.csv") == table("a", seed=1)


@pytest.mark.parametrize(
    ("source", "name", "content", "message"),
    [
        ("../up", "a.csv", table("a"), "cannot name a source"),
        ("mine", "../a.csv", table("a"), "cannot name a file"),
        ("g17", "a.csv", table("a"), "not in the layout of G.17"),
        ("fred-md", "a.csv", fred_md_vintage("2021-01"), "It looks like 2021-01"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_write_nothing(archive, tmp_path, source, name, content, message):
    with pytest.raises(DataError, match=message):
        archive.add(source, "2020-03", {name: content})
    assert contents(tmp_path) == {}


def test_a_network_drive_without_hard_links_and_with_busy_files(archive, monkeypatch):
    replace, refused = Path.replace, set()

    def no_link(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    def busy_once(path, target):
        if target not in refused:
            refused.add(target)
            raise PermissionError(errno.EACCES, "in use by another process")
        return replace(path, target)

    monkeypatch.setattr(os, "link", no_link)
    monkeypatch.setattr(Path, "replace", busy_once)
    for name in "ab":
        archive.add("mine", "2020-03", {f"{name}.csv": table(name)})
    assert not archive.shelf.extend("mine", "2020-03", {"b.csv": table("b", seed=1)})
    assert archive.shelf.read("mine", "2020-03", "b.csv") == table("b")


def test_a_name_that_a_stopped_writer_reserved_is_taken_over(archive, tmp_path, monkeypatch):
    monkeypatch.setattr(shelf, "PATIENCE", 0.1)
    archive.add("mine", "2020-03", {"a.csv": table("a")})
    (tmp_path / "archive/mine/2020-03/b.csv.sha256").write_text("of other content")
    assert archive.add("mine", "2020-03", {"b.csv": table("b")}) == ("2020-03", True)
    assert archive.shelf.read("mine", "2020-03", "b.csv") == table("b")
