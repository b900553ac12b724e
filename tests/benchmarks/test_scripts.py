"""Every benchmark runs, at a size that measures nothing."""

import subprocess
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "benchmarks"
SCRIPTS = [path for path in sorted(FOLDER.glob("*.py")) if '"__main__"' in path.read_text("utf-8")]


@pytest.mark.slow
@pytest.mark.usefixtures("with_prefect")
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_a_benchmark_runs(script, request, tmp_path):
    command = [sys.executable, script, "--tiny"]
    if f"{script.name} ARCHIVE" in script.read_text("utf-8"):  # as its usage says
        command.append(request.getfixturevalue("real_data").resolve())
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert any(character.isdigit() for character in done.stdout)
