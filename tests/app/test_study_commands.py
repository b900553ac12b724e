"""init, check, run and demo, as a user runs them."""

import json
import subprocess
import sys

import numpy as np
import pytest

import macrovol as mv
from macrovol.presets import presets
from macrovol.studies import open_study
from support.runs import VAR, write_study
from support.services import macrovol
from support.stores import command


def test_help_loads_nothing_heavy():
    script = """
import sys
from macrovol.cli.main import app
app(["--help"], standalone_mode=False)
assert not {"prefect", "dask", "numba", "pandas", "pydantic"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


@pytest.mark.parametrize("name", presets())
def test_presets_are_valid_study_files(name):
    assert open_study(name).name == name


@pytest.mark.slow
def test_init_writes_a_study_that_checks_and_overwrites_nothing(tmp_path):
    macrovol("init", "demo", "mine/study.toml", cwd=tmp_path)
    checked = macrovol("check", "mine/study.toml", "--set", "sampler.chains=3", cwd=tmp_path)
    assert "3 x 1600+" in checked.stdout
    assert "groups: production (7), employment (8), prices (12); 7 controls" in checked.stderr
    assert "11 of 11 runs to do: roughly" in checked.stdout
    assert not (tmp_path / "results").exists()
    again = macrovol("init", "demo", "mine/study.toml", cwd=tmp_path, status=2)
    assert "exists already" in again.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "dmeo"], 'Did you mean "demo"?'),
        (["run", "demo", "--set", "sampler.draw=5"], 'Did you mean "draws"?'),
        (["run", "sectoral-uncertainty", "--offline"], "macrovol data add g17"),
        (["submit", "sectoral-uncertainty"], "macrovol serve"),
    ],
)
def test_bad_input_exits_with_2_and_no_traceback(tmp_path, arguments, message):
    done = macrovol(*arguments, cwd=tmp_path, status=2)
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "results").exists()


def test_mistakes_that_show_without_a_server(tmp_path):
    assert "macrovol init demo mine.toml" in command("init", "mine.toml").err
    assert "no unpinned source" in command("schedule", write_study(tmp_path)).err
    assert "--cron" in command("schedule", "uncertainty-monitor", "--cron", "monthly").err


@pytest.mark.slow
def test_the_demo_converges_and_a_second_call_samples_nothing(tmp_path):
    done = macrovol("demo", cwd=tmp_path)
    assert "7 of 7 runs converged: 7 sampled" in done.stderr
    assert (tmp_path / "results/studies/demo/uncertainty.png").read_bytes().startswith(b"\x89PNG")
    common = mv.open_store(tmp_path / "results")["demo"].posterior["log_uncertainty"][..., 0]
    assert np.datetime64(common.mean(["chain", "draw"]).idxmax().values, "Y") == np.datetime64(
        "2020"
    )

    def draws_written():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("results/runs/**/c/*/*")}

    before = draws_written()
    again = macrovol("demo", cwd=tmp_path)
    assert "0 sampled, 7 reused" in again.stderr
    assert "Starting Prefect" not in again.stderr
    assert draws_written() == before
    rows = json.loads(macrovol("runs", "--json", cwd=tmp_path).stdout)
    assert [row["converged"] for row in rows] == [True] * 11


@pytest.mark.slow
@pytest.mark.usefixtures("with_prefect")
def test_run_study_works_in_a_script_with_no_main_guard(tmp_path):
    write_study(tmp_path, VAR)
    script = """
import macrovol as mv
result = mv.run_study("small.toml", workers=1, overrides={"var.shocks": ["goods"]})
print(list(result.runs()["status"]), result.failed)
"""
    (tmp_path / "script.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.strip() == "['complete', 'complete'] []", done.stderr
