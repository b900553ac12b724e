"""The examples in the manual run, and its reference leaves nothing out."""

import doctest
import json
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
import typer

import macrovol as mv
from macrovol.cli.main import app
from macrovol.flows.planning.derived import Changes
from macrovol.flows.study.evaluate import EvaluateSettings
from macrovol.flows.study.forecast import ForecastSection
from macrovol.flows.study.identify import IdentifySettings
from macrovol.flows.study.ladder import LadderSettings
from macrovol.flows.study.montecarlo import MonteCarloSettings, Values
from macrovol.flows.study.settings import (
    RefreshSettings,
    ReportSettings,
    SamplerSettings,
    VarSettings,
)
from macrovol.models.registry import KINDS
from macrovol.models.structural.forecasts.scenarios import Stated
from macrovol.models.structural.identification.scheme import Shock
from macrovol.sources.settings import BlankSettings
from macrovol.storage.run import Run
from macrovol.storage.store import Store
from macrovol.studies import copy_preset
from support.evaluations import evaluation_of
from support.runs import experiments_of, plan_of, write_study
from support.stores import command, fill

DOCS = Path(__file__).parents[2] / "docs"
SHORT = {"sampler": {"chains": 2, "warmup": 10, "draws": 7, "thin": 1}, "var.draws": 7}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # these chains do not converge


def blocks(page, language):
    text = (DOCS / f"{page}.md").read_text("utf-8")
    found = re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    assert found
    return found


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    store = Store(tmp_path_factory.mktemp("demo"))
    fill(store, plan_of("demo", SHORT))
    return store


@pytest.fixture
def workplace(demo, tmp_path, monkeypatch):
    shutil.copytree(demo.url, tmp_path / "results")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MACROVOL_STORE", raising=False)


@pytest.mark.slow
@pytest.mark.usefixtures("workplace")
@pytest.mark.parametrize("page", ["querying", "reports", "store-format", "commands"])
def test_shell_examples(page):
    for line in "".join(blocks(page, "sh")).splitlines():
        result = command(*shlex.split(line)[1:])
        assert result.status == 0, f"{line}\n{result.err}"


@pytest.mark.slow
@pytest.mark.usefixtures("workplace")
@pytest.mark.parametrize("page", ["querying", "store-format"])
def test_python_examples(page):
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert "log_uncertainty" in names["tree"]["posterior"]


@pytest.mark.slow
@pytest.mark.usefixtures("workplace")
def test_the_readmes_chart():
    exec(blocks("../README", "python")[0], {})
    assert Path("common.png").is_file()


@pytest.mark.slow
@pytest.mark.usefixtures("workplace")
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_docstrings_examples():
    members = Store.runs, Store.collect, Run.select, Run.summary, Run.probability
    runner = doctest.DocTestRunner()
    names = [name for name in mv.__all__ if name.islower()]
    for each in (*(getattr(mv, name) for name in names), *members):
        runner.run(doctest.DocTestParser().get_doctest(each.__doc__, {"mv": mv}, "", None, 0))
    assert runner.tries > 15
    assert not runner.failures


@pytest.mark.slow
def test_the_example_section(demo):
    names = {}
    exec(blocks("reports", "python")[0], names)
    section = names["section"](names["Subject"](demo, demo.study("demo")))
    assert len(section.blocks[1].rows) == 4


def test_the_example_study(tmp_path):
    path = write_study(tmp_path)
    path.write_text(blocks("study-files", "toml")[0])
    plan = plan_of(path)
    assert len(plan.runs) == 4 + 1 + 2 * 3 * 2
    assert list(plan.comparisons["series"]) == ["output"]


def assert_documented(section, page):
    text = (DOCS / f"{page}.md").read_text("utf-8")
    for key, field in section.model_fields.items():
        if key != "kind":
            default = "required" if field.is_required() else f"`{json.dumps(field.default)}`"
            assert f"| `{key}` | {default} |" in text


@pytest.mark.parametrize(
    "section",
    [
        *KINDS.values(),
        LadderSettings,
        SamplerSettings,
        VarSettings,
        RefreshSettings,
        ReportSettings,
    ],
)
def test_every_setting_is_documented_with_its_default(section):
    assert_documented(section, "study-files")


@pytest.mark.parametrize("section", [MonteCarloSettings, Values, BlankSettings])
def test_every_setting_of_an_experiment_is_documented(section):
    assert_documented(section, "montecarlo")


def test_the_example_experiments(tmp_path):
    posterior, values = blocks("montecarlo", "toml")
    assert len(experiments_of(write_study(tmp_path, posterior)).runs) == 2
    blank = '[data.blank]\nperiods = 40\ngroups = {goods = 4, b = 4}\n[model]\nkind = "hcsv"\n'
    (tmp_path / "given.toml").write_text(blank + values)
    (plan,) = experiments_of(tmp_path / "given.toml").runs.values()
    assert len(plan.design.values) == 2


def test_every_change_to_a_var_is_documented():
    text = (DOCS / "querying.md").read_text("utf-8")
    assert not [key for key in Changes.model_fields if f"`{key}`" not in text]


def test_every_public_name_is_on_the_page_of_the_api():
    shown = re.findall(r"^::: macrovol\.(\w+)$", (DOCS / "api.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(shown) == sorted(mv.__all__)


def test_every_command_and_option_is_documented():
    def usages(name, node):
        yield name
        yield from (flag for each in node.params for flag in each.opts if flag.startswith("--"))
        for child, below in getattr(node, "commands", {}).items():
            if not below.hidden:
                yield from usages(f"{name} {child}", below)

    text = (DOCS / "commands.md").read_text("utf-8")
    assert not [u for u in usages("macrovol", typer.main.get_command(app)) if u not in text]


@pytest.mark.parametrize("section", [IdentifySettings, Shock])
def test_every_setting_of_a_scheme_is_documented(section):
    assert_documented(section, "identification")


def test_the_example_schemes(tmp_path):
    path, _ = copy_preset("monetary-var", tmp_path / "s.toml")
    rows = (f"{1991 + at // 4}Q{at % 4 + 1},{at % 7}\n" for at in range(60))
    (tmp_path / "surprises.csv").write_text("date,surprise\n" + "".join(rows))
    preset = path.read_text("utf-8")
    for example in blocks("identification", "toml"):
        path.write_text(f"{preset}\n{example}", "utf-8")
        plan = plan_of(path, {"variants.bvar-sv.skip": True, "variants.signs.skip": True})
        assert "identified" in [run.stage for run in plan.runs.values()]


def test_every_setting_of_an_evaluation_is_documented_and_its_examples_plan(tmp_path):
    assert_documented(EvaluateSettings, "evaluation")
    path, _ = copy_preset("monetary-var", tmp_path / "s.toml")
    plain, real_time = map(tomllib.loads, blocks("evaluation", "toml"))
    plan = evaluation_of(path, plain | {"evaluate.step": 120})
    assert list(plan.runs.values())[-1].label == "league"
    assert EvaluateSettings(**real_time["evaluate"]).real_time


def test_every_setting_of_a_forecast_is_documented():
    assert_documented(ForecastSection, "forecasting")
    assert_documented(Stated, "forecasting")


def test_the_example_forecasts_and_priors(tmp_path):
    path, _ = copy_preset("monetary-var", tmp_path / "s.toml")
    path.write_text(path.read_text("utf-8") + "".join(blocks("forecasting", "toml")), "utf-8")
    priors, gaps = map(tomllib.loads, blocks("var-options", "toml"))
    plan = plan_of(path, priors | {"data.missing": gaps["data"]["missing"]}, baseline=True)
    (forecast,) = (run for run in plan.runs.values() if run.stage == "forecast")
    assert len(forecast.model.outlook.scenarios) == 3
