import errno
import os
import pickle
import threading
import uuid

import fsspec
import pytest
from fsspec.implementations.local import LocalFileSystem
from fsspec.implementations.memory import MemoryFileSystem
from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.servers import ThreadedFTPServer

from macrovol.storage import files
from macrovol.storage.files import Folder
from macrovol.storage.store import Store
from support.runs import assert_same_draws, plan_of, sample_in_process, write_study


@pytest.mark.parametrize("local", [True, False])
def test_a_folders_name_is_no_pattern(tmp_path, local):
    root = Folder.at(tmp_path if local else f"memory://{uuid.uuid4().hex}")
    for name in ("results[1]", "results1"):
        root.write(f"{name}/run/file", b"")
    (root / "results[1]/run").remove_all()
    assert root.read("results[1]/run/file") is None
    assert root.read("results1/run/file") == b""


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    (run,) = plan_of(write_study(tmp_path_factory.mktemp("study"))).runs.values()
    return run


@pytest.fixture(scope="module")
def local(plan, tmp_path_factory):
    store = Store(tmp_path_factory.mktemp("served") / "results")
    sample_in_process(store, plan)
    return store


class Accounts(MemoryFileSystem):
    """As in Azure's addresses, the account is an option of the file system, and not in the path."""

    protocol = "accounts"

    def __init__(self, account, **options):
        super().__init__(**options)

    @staticmethod
    def _get_kwargs_from_urls(url):
        return {"account": url.split("@")[1].split("/")[0]}

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.removeprefix("accounts://").replace("@bank", ""))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_address_with_an_account_reaches_workers_and_zarr_whole(plan, local):
    fsspec.register_implementation("accounts", Accounts, clobber=True)
    address = f"accounts://{uuid.uuid4().hex}@bank/results"
    store = pickle.loads(pickle.dumps(Store(f"{address}/")))
    assert store.url == address
    run = sample_in_process(store, plan)
    assert run.url == f"{address}/runs/{plan.id}.zarr"
    assert_same_draws(run, local.run(plan.id))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_store_on_an_ftp_server(plan, local, tmp_path):
    handler = type("Handler", (FTPHandler,), {"authorizer": DummyAuthorizer()})
    handler.authorizer.add_user("me", "secret", str(tmp_path), perm="elradfmw")
    server = ThreadedFTPServer(("127.0.0.1", 0), handler)
    threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
    try:
        address = f"ftp://me:secret@127.0.0.1:{server.address[1]}/results"
        store = pickle.loads(pickle.dumps(Store(address)))
        assert store.url == address
        assert_same_draws(sample_in_process(store, plan), local.run(plan.id))
        assert list(store.runs()["id"]) == Store(tmp_path / "results").ids() == [plan.id]
    finally:
        server.close_all()


def test_a_file_that_another_process_has_open_is_waited_for(tmp_path, monkeypatch):
    def busy(action, times):
        left = iter(range(times))

        def refusing(*arguments):
            if next(left, None) is not None:
                raise PermissionError(errno.EACCES, "in use by another process")
            return action(*arguments)

        return refusing

    monkeypatch.setattr(files, "WINDOWS", True)
    monkeypatch.setattr(os, "replace", busy(os.replace, 2))
    for name in ("cat_file", "rm_file"):
        monkeypatch.setattr(LocalFileSystem, name, busy(getattr(LocalFileSystem, name), 2))
    folder = Folder.at(tmp_path)
    folder.write("file", b"new")
    assert folder.read("file") == b"new"
    folder.remove("file")
    assert folder.names() == []

    monkeypatch.setattr(files, "PATIENCE", 0.1)
    monkeypatch.setattr(os, "replace", busy(os.replace, 10**6))
    with pytest.raises(PermissionError):
        folder.write("file", b"never")
    assert not list(tmp_path.iterdir())
