"""Children end with their families, also where there are no process groups, as on Windows."""

import gc
import os
import subprocess
import sys
from fractions import Fraction

import psutil
import pytest

from macrovol.flows.cluster import backends
from macrovol.flows.cluster.processes import child
from macrovol.flows.errors import StudyError
from support.services import is_alive, wait_for

FAMILY = """
import subprocess, sys, time
assert sys.stdin.read() == ""  # nothing holds standard input, or waits on it
sleeper = [sys.executable, "-c", "import time; time.sleep(600)"]
print(subprocess.Popen(sleeper, start_new_session=True).pid, flush=True)
time.sleep(600)
"""
PARENT = """
import os, pathlib, sys, time
from macrovol.flows.cluster.processes import child
with child("family", [], os.environ, pathlib.Path(sys.argv[1])):
    time.sleep(600)
"""


@pytest.fixture(params=["groups", "no groups"])
def log(request, tmp_path, monkeypatch):
    (tmp_path / "family.py").write_text(FAMILY)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    if request.param == "no groups":
        (tmp_path / "sitecustomize.py").write_text("import os\ndel os.killpg\n")
        monkeypatch.delattr(os, "killpg")
    return tmp_path / "log"


def family_in(log):
    said = wait_for(lambda: log.exists() and log.read_text().strip(), "the grandchild", 60)
    grandchild = psutil.Process(int(said))
    return [grandchild, grandchild.parent()]


def test_grandchildren_end_too(log):
    with child("family", [], os.environ, log):
        family = family_in(log)
    wait_for(lambda: not any(map(is_alive, family)), "the family's end", 30)


def test_a_family_ends_when_its_parent_is_killed(log):
    with subprocess.Popen([sys.executable, "-c", PARENT, log]) as parent:
        try:
            family = family_in(log)
        finally:
            parent.kill()
        wait_for(lambda: not any(map(is_alive, family)), "the family's end", 30)


def test_workers_that_hang_are_given_up(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import time\ntime.sleep(600)\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(backends, "START_SECONDS", 0.2)
    with (
        pytest.raises(StudyError, match="Only 0 of 2 Dask workers started"),
        backends.open_cluster(None, 2, tmp_path) as cluster,
    ):
        cluster.wait_until_started()


def test_the_data_of_finished_tasks_is_let_go(tmp_path):
    def held():
        gc.collect()
        return sum(type(x) is Fraction and x.denominator == 7919 for x in gc.get_objects())

    with backends.open_cluster(None, 1, tmp_path) as cluster:
        cluster.wait_until_started()
        for number in range(1, 21):
            assert cluster.gather(len, [([Fraction(number, 7919)],)], "count", 0) == [1]
        assert held() < 5
