"""The tutorial, the guides and the notebook work as written, and find what they say.

A block whose title is a file's name is saved, and one titled "Add to FILE" is appended. Commands
run in this process with no Prefect or Dask. Those that need a server or a cluster are only parsed
here, and have tests of their own.
"""

import contextlib
import itertools
import json
import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import typer
import xarray as xr

import macrovol as mv
from macrovol.cli.main import app
from macrovol.flows.execution import executor
from macrovol.flows.execution.outcomes import Outcome
from macrovol.flows.planning.effects import Stored
from macrovol.flows.planning.rounds import in_turn
from macrovol.flows.refresh import vintages
from macrovol.flows.sampling.in_process import run_here
from macrovol.presets import presets
from support.runs import plan_of
from support.stores import command

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r'^```(\w+)(?: title="(Add to )?(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
SERVED = {"serve", "submit", "status", "schedule", "browse", "--scheduler"}


def blocks(page):
    return BLOCK.findall((ROOT / page).read_text("utf-8"))


def lines(text):
    return filter(None, (shlex.split(line, comments=True) for line in text.splitlines()))


def parse(name, *arguments):
    """Raises if the command or one of its options does not exist."""
    typer.main.get_command(app).commands[name].make_context(name, list(arguments))


def sample_here(self, study, pending):
    outcomes = {}
    turns = in_turn(pending, Stored(self.store).attributes)
    for planned, run in zip(pending, turns, strict=True):
        run_here(self.store, run, study)
        outcomes[planned.id] = Outcome(run.id, run.label, "sampled")
    return outcomes


def shell(program, *arguments):
    if program == "python":
        runpy.run_path(*arguments)
    elif SERVED.intersection(arguments):
        parse(*arguments)
    else:
        result = command(*itertools.takewhile(lambda word: word != ">", arguments))
        assert result.status == 0, f"{arguments}\n{result.err}"
        return result.err + result.out
    return ""


def follow(page, folder, reports=False):
    """Do all that a page says. What it quotes must be in what the commands before it printed."""
    printed = ""
    with pytest.MonkeyPatch.context() as patch, contextlib.chdir(folder):
        patch.setattr(executor.Executor, "launch", lambda _: None)
        patch.setattr(executor.Executor, "_sample", sample_here)
        if not reports:  # their charts take longer than these models
            for caller in (executor, vintages):
                patch.setattr(caller, "write_outputs", lambda store, record: {})
        for language, adds, file, text in blocks(f"docs/{page}.md"):
            if file:
                with Path(file).open("a" if adds else "w", encoding="utf-8") as target:
                    target.write(text)
            elif language == "sh":
                printed = "".join(shell(*line) for line in lines(text))
            elif language == "python":
                exec(text, {})
            else:
                for quoted in re.split(r"\.\.\.|\n", text):
                    assert " ".join(quoted.split()) in " ".join(printed.split())
    return mv.open_store(folder / "results")


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    follow("tutorial", folder, reports=True)
    return folder


@pytest.fixture
def folder(tutorial, tmp_path):
    return shutil.copytree(tutorial, tmp_path / "copy")


def assert_sound(store, study="us"):
    runs = store.runs().set_index("id").loc[[run["id"] for run in store.study(study)["runs"]]]
    assert runs["converged"].all()
    assert not runs["cautions"].any()


@pytest.mark.slow
def test_the_tutorial(tutorial):
    store = mv.open_store(tutorial / "results")
    assert_sound(store)
    median = store["us"].summary("responses", shock="rate")["q50"].to_pandas()
    assert median["rate"][0] == pytest.approx(0.3, abs=0.05)
    assert (median.loc[[12, 16], ["production", "employment"]] < 0).all(axis=None)
    assert (median["prices"].loc[1:4] > 0).all()
    assert len(pd.read_excel(tutorial / "responses.xlsx", engine="openpyxl")) == median.size
    for file in ("results/studies/us/report.html", "exhibits/exhibits.xlsx", "responses.png"):
        assert (tutorial / file).is_file()


@pytest.mark.slow
def test_the_guide_to_sweeps(folder):
    before = mv.open_store(folder / "results")["us"].id
    store = follow("guides/sweep", folder)
    assert_sound(store)
    assert store["us"].id == before
    assert store.collect("us", "responses", horizon=0).sizes["run"] == 5


@pytest.mark.slow
def test_the_guide_to_identification(folder):
    store = follow("guides/identify", folder)
    assert_sound(store)
    impact = store["us"].select("responses", shock="monetary", horizon=0)
    assert (impact.sel(series="prices") < 0).all()
    assert abs(impact.sel(series="production")).max() < 1e-6


@pytest.mark.slow
def test_the_guide_to_forecasts(folder):
    store = follow("guides/forecast", folder)
    assert_sound(store)
    last = store["us"].summary("forecasts", series="employment", time="2028Q2")["q50"]
    assert last.sel(scenario="tightening") < last.sel(scenario="unconditional")
    assert last.sel(scenario="unconditional") < last.sel(scenario="high rates")


@pytest.mark.slow
def test_the_guide_to_evaluation(folder):
    league = follow("guides/evaluate", folder)["us-evaluation/league"]
    for score in ("rmse_ratio", "crps_ratio", "log_score_gain", "crps_p"):
        found = league.select(score, model="tight", against="autoregression", period="all")
        assert found.notnull().all()


@pytest.mark.slow
def test_the_guide_to_schedules(folder):
    store = follow("guides/schedule", folder)
    assert store["monitor@latest"].id == store["monitor@2026-08"].id


@pytest.mark.slow
def test_the_guide_to_clusters(folder):
    follow("guides/cluster", folder)
    with pytest.raises(Exception, match="No such option"):
        shell("macrovol", "run", "study.toml", "--scheduler", "slurm", "--wrokers", "2")


@pytest.mark.slow
def test_the_guide_to_queries(folder):
    follow("guides/query", folder)
    assert len(pd.read_excel(folder / "shocks.xlsx", engine="openpyxl")) == 12 * 4
    assert (folder / "shocks.pdf").is_file()


@pytest.mark.slow
@pytest.mark.filterwarnings("error::macrovol.ConvergenceWarning", "error::macrovol.CautionWarning")
def test_the_notebook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for cell in json.loads((ROOT / "docs/example.ipynb").read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    with xr.open_datatree("monetary.nc") as saved:
        assert {"structural", "forecast"} <= set(saved.children)


@pytest.fixture
def study(tmp_path, monkeypatch):
    """The README's study, beside the tutorial's workbook."""
    monkeypatch.chdir(tmp_path)
    exec(
        next(text for language, *_, text in blocks("docs/tutorial.md") if language == "python"), {}
    )
    (text,) = (text for language, *_, text in blocks("README.md") if language == "toml")
    (tmp_path / "study.toml").write_text(text, "utf-8")
    return tmp_path / "study.toml"


def test_the_readme(study):
    stages = [run.stage for run in plan_of(study).runs.values()]
    assert stages.count("identified") == stages.count("forecast") == 3
    for program, *arguments in lines(blocks("README.md")[0][-1]):
        if program == "macrovol":
            parse(*arguments)
            assert set(arguments[1:]) <= set(presets())


@pytest.mark.parametrize("page", ["bvar", "guides/other-tools"])
def test_the_models_to_start_from(page, study):
    (text,) = (text for language, *_, text in blocks(f"docs/{page}.md") if language == "toml")
    study.write_text(f'data.file = "us.xlsx"\n{text}', "utf-8")
    model = next(iter(plan_of(study).runs.values())).model
    assert model.kind == tomllib.loads(text)["model"]["kind"]
