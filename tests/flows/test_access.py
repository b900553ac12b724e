"""Other users of the machine, and its proxy, get neither in nor hold of a password."""

import contextlib
import json
import os
import socket
import stat
import urllib.request
from pathlib import Path

import psutil
import pytest
from distributed import LocalCluster

from macrovol.flows.cluster import access
from macrovol.flows.cluster.backends import open_cluster
from macrovol.flows.cluster.privacy import private_folder
from macrovol.flows.errors import StudyError
from macrovol.flows.execution import prefect_server
from macrovol.flows.execution.loopback import bypass_proxies, is_ours
from macrovol.flows.service.connection import connected
from support.ports import admission, listening, reply, with_key
from support.publisher_server import publishing
from support.runs import write_study
from support.services import assert_closed_to_strangers, started, wait_for
from support.vintages import archive_with, write_monitor

PROXY = "http://127.0.0.1:9"


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_the_probe_finds_the_open_ports_of_an_ordinary_cluster():
    before = listening(psutil.Process())
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        ports = listening(psutil.Process()) - before
        assert len(ports) == 2
        assert all(map(admission, ports))


def test_a_local_cluster_admits_its_key_alone(tmp_path):
    before = listening(psutil.Process())
    with open_cluster(None, 1, tmp_path) as cluster:
        cluster.wait_until_started()
        ports = listening(psutil.Process()) - before
        assert len(ports) == 3  # of the scheduler, the nanny and the worker
        for address in ports:
            assert not admission(address)
            assert reply(address, with_key(tmp_path / access.KEY_FILE))
        assert mode(tmp_path / access.KEY_FILE) == 0o600
        assert cluster.client.submit(os.getenv, "VECLIB_MAXIMUM_THREADS").result() == "1"


@pytest.mark.slow
@pytest.mark.parametrize("command", ["run", "refresh"])
def test_a_command_refuses_strangers_on_every_port_and_tells_its_proxy_nothing(
    command, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    archive_with(tmp_path / "archive", "2020-03")
    study = (write_study if command == "run" else write_monitor)(tmp_path)
    options = ["--offline", "--workers", 1, "--set", "sampler.thin=100000"]
    with publishing(monkeypatch) as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        with started(command, study, *options) as process:
            wait_for(lambda: process.poll() is not None or Path("results/runs").exists(), "a run")
            own = psutil.Process(process.pid)  # sampling starts before Prefect's server does
            wait_for(lambda: process.poll() is not None or len(listening(own)) >= 4, "the server")
            assert_closed_to_strangers(process, at_least=4)  # Dask's three, and Prefect's
        assert proxy.connections == 0


def test_a_folder_that_exists_becomes_private_with_the_servers_files(tmp_path, monkeypatch):
    home = tmp_path / "home"
    home.mkdir()
    home.chmod(0o755)
    for name in ("prefect.db", "prefect.db-wal"):
        (home / name).touch()
        (home / name).chmod(0o644)
    monkeypatch.setattr(prefect_server, "child", lambda *_: contextlib.nullcontext())
    with prefect_server.start_server(home, 0, "a:b", lasting=True):
        assert mode(home) == 0o700
        assert {mode(path) for path in home.iterdir()} == {0o600}


def test_a_drive_that_ignores_permissions_is_refused(tmp_path, monkeypatch):
    tmp_path.chmod(0o755)
    monkeypatch.setattr(Path, "chmod", lambda *_: None)
    with pytest.raises(StudyError, match=r"cannot keep other users out.*MACROVOL_HOME"):
        private_folder(tmp_path)


def test_the_password_is_not_sent_to_whoever_has_the_port_now(tmp_path, monkeypatch):
    monkeypatch.setenv("MACROVOL_HOME", str(tmp_path))
    with publishing(monkeypatch) as stranger:
        address = {"url": f"{stranger.url}/api", "password": "a:b"}
        (tmp_path / "server.json").write_text(json.dumps(address))
        with pytest.raises(StudyError, match="macrovol serve"), connected():
            pass
        assert stranger.connections == 0


def test_our_own_server_is_recognised(prefect_api):
    assert is_ours(urllib.parse.urlsplit(prefect_api["PREFECT_API_URL"]).port)
    with socket.create_server(("127.0.0.1", 0)) as other:
        assert not is_ours(other.getsockname()[1])


@pytest.fixture
def environment(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    return os.environ


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, None),
        ({"http_proxy": PROXY}, "127.0.0.1,localhost,::1"),
        (
            {"HTTP_PROXY": PROXY, "NO_PROXY": "bank, 127.0.0.10"},
            "bank,127.0.0.10,127.0.0.1,localhost,::1",
        ),
        ({"http_proxy": PROXY, "no_proxy": "*"}, "*"),
    ],
)
def test_loopback_joins_the_exceptions(environment, given, expected):
    environment |= given
    bypass_proxies()
    assert environment.get("no_proxy") == expected


def test_the_systems_proxy_still_serves_downloads(environment, monkeypatch):
    def as_on_macos_and_windows():
        return urllib.request.getproxies_environment() or {"https": PROXY}

    monkeypatch.setattr(urllib.request, "getproxies", as_on_macos_and_windows)
    bypass_proxies()
    assert urllib.request.getproxies() == {"https": PROXY, "no": "127.0.0.1,localhost,::1"}
