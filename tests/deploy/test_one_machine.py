"""`macrovol serve` with a server of its own."""

import json
import stat

import psutil
import pytest

from macrovol.flows.prefect_server import free_port
from macrovol.storage.store import Store
from support.services import is_alive, macrovol, started, wait_for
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
