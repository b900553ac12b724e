"""`macrovol serve` with a server of its own."""

import contextlib
import json
import stat
from pathlib import Path

import psutil
import pytest
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from macrovol.flows.execution.loopback import free_port
from macrovol.storage.store import Store
from support.publisher_server import publishing
from support.runs import write_study
from support.services import assert_closed_to_strangers, is_alive, macrovol, started, wait_for
from support.vintages import archive_with, write_monitor


@pytest.mark.slow
def test_serves_a_schedule_and_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setenv("MACROVOL_HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    archive_with(tmp_path / "archive", "2020-03")
    address, port = tmp_path / "home/server.json", free_port()
    with started("serve", "--port", port, "--workers", 1) as process:
        wait_for(lambda: address.exists() and address.read_text(), "the server")
        assert stat.S_IMODE(address.stat().st_mode) == 0o600
        assert "is in use" in macrovol("serve", "--port", port, status=2).stderr

        macrovol("schedule", write_monitor(tmp_path), "--offline", "--cron", "* * * * * */20")
        wait_for((tmp_path / "results/studies/monitor/report.html").exists, "a firing")
        assert Store("results")["monitor@latest"].attrs["convergence"]["converged"]
        jobs = json.loads(macrovol("status", "--json").stdout)
        assert {job["study"] for job in jobs} == {"monitor"}

        family = psutil.Process(process.pid).children(recursive=True)
        process.terminate()
        process.communicate()
    assert process.returncode == 0
    wait_for(lambda: not any(map(is_alive, family)), "every child's end", 30)
    assert "macrovol serve" in macrovol("status", status=2).stderr


@pytest.mark.slow
def test_serves_behind_a_proxy_and_refuses_strangers_on_every_port(tmp_path, monkeypatch):
    home, port = tmp_path / "home", free_port()
    home.mkdir(mode=0o755)
    monkeypatch.setenv("MACROVOL_HOME", str(home))
    monkeypatch.chdir(tmp_path)
    with publishing(monkeypatch) as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        with started("serve", "--port", port, "--workers", 1) as process:
            wait_for((home / "server.json").exists, "the server")
            macrovol("submit", write_study(tmp_path), "--set", "sampler.thin=100000")
            wait_for(lambda: process.poll() is not None or Path("results/runs").exists(), "a run")
            assert_closed_to_strangers(process, at_least=4)  # Prefect's, and Dask's three
            for path in ("events/in", "events/out", "logs/out"):
                assert not listens_to_a_stranger(f"ws://127.0.0.1:{port}/api/{path}")
            for path in (home, *home.glob("prefect.*")):
                assert not path.stat().st_mode & 0o077
        assert proxy.connections == 0


def listens_to_a_stranger(url):
    with (
        contextlib.suppress(WebSocketException),
        connect(url, subprotocols=["prefect"], proxy=None) as socket,
    ):
        socket.send(json.dumps({"type": "auth", "token": "a:guess"}))
        return json.loads(socket.recv(60))["type"] == "auth_success"
