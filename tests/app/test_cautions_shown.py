"""Cautions stand beside the verdict, wherever that is shown; and advice names the true cause."""

import json
import re
import warnings
from pathlib import Path

import pytest

import macrovol as mv
from macrovol.analysis.diagnostics import with_one_remedy
from macrovol.flows.execution.executor import execute
from macrovol.storage.store import Store
from support.cases import SAMPLER, autoregressions, case, run_case, write_case
from support.runs import plan_of
from support.stores import command, declare_converged, fill

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

BVAR = {"model.kind": "bvar", "model.horizon": 1}
OUTLIER, GROWTH = '"jobless" in 2020-04', 'such as growth rates: "noise"'


def awkward():
    """It has one caution before sampling, and one after."""
    frame = case("outlier")
    return frame.assign(noise=autoregressions([0], len(frame)).to_numpy())


def converged_study(folder, frame, settings):
    """Stored, so that `run` has nothing to sample. Returns its path and the option of its store."""
    path = write_case(folder, frame, settings)
    for run in run_case(path, structural=True).values():
        declare_converged(Store(folder / "store"), run.id)
    return path, ("--store", folder / "store")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path, store = converged_study(tmp_path_factory.mktemp("study"), awkward(), BVAR)
    return path, store, command("run", path, *store)


def banner(store):
    page = Path(store[1], "studies/case/report.html").read_text()
    return re.search(r'<div id="verdict" class="(\w+)">(.*?)</div>', page, re.DOTALL).groups()


def test_check_gives_those_that_need_no_draws(study):
    result = command("check", study[0], *study[1])
    assert (result.status, GROWTH in result.err, OUTLIER in result.err) == (0, True, False)


def test_the_terminal_and_the_catalogue(study):
    _, store, closing = study
    assert closing.status == 0
    assert "converged, 3 cautions" in closing.out
    assert "1 with cautions" in closing.err
    assert "converged, 3 cautions" in command("runs", *store).out
    assert json.loads(command("runs", "--json", *store).out)[0]["cautions"] == 3
    for text in (
        closing.err,
        command("show", "case", *store).out,
        command("query", "case", "responses", *store).err,
        command("derive", "case", "--set", "horizon=2", *store).err,
    ):
        assert GROWTH in text
        assert OUTLIER in text


def test_the_banner_is_green_only_without_them(study, tmp_path):
    style, text = banner(study[1])
    assert (style, "in 2020-04" in text) == ("caution", True)
    path, store = converged_study(tmp_path, case("outlier")[:-1], BVAR)
    assert "aution" not in command("run", path, *store).err
    assert banner(store)[0] == "good"


def test_python_warns_of_each_once(study):
    path, store, _ = study
    for call in (
        lambda: mv.fit(awkward(), model={"kind": "bvar", "horizon": 1}, sampler=SAMPLER),
        lambda: mv.run_study(path, store=store[1]),
        lambda: mv.open_store(store[1])["case"].select("responses"),
    ):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            call()
        messages = [str(each.message) for each in caught if each.category is mv.CautionWarning]
        assert [sum(part in text for text in messages) for part in (GROWTH, OUTLIER)] == [1, 1]


def test_effects_have_their_model_s_cautions_and_each_is_said_once(tmp_path):
    path = write_case(tmp_path, autoregressions([1, 0, 0]), {"model.kind": "gfsv"})
    model, effects, _ = run_case(path, structural=True).values()
    assert effects.attrs["cautions"] == [{"run": model.id} | model.attrs["cautions"][0]]
    (line,) = execute(plan_of(path), Store(tmp_path / "store")).cautions()
    assert line.startswith("baseline: Series in levels")


def test_a_run_that_was_stored_without_cautions_gets_them(tmp_path):
    path, store = converged_study(tmp_path, awkward(), BVAR)
    command("run", path, *store)
    (root,) = tmp_path.glob(f"store/runs/{Store(store[1])['case'].id}*/zarr.json")
    metadata = json.loads(root.read_text())
    cautions = metadata["attributes"].pop("cautions")
    root.write_text(json.dumps(metadata))
    assert mv.open_store(store[1]).runs().query("stage == 'model'")["cautions"].isna().all()
    assert OUTLIER in command("show", "case", *store).out
    assert OUTLIER in command("report", "case", *store).err
    assert json.loads(root.read_text()) == metadata  # reading changes nothing
    assert "1 reused" in command("run", path, *store).err
    assert mv.open_store(store[1])["case"].attrs["cautions"] == cautions


def test_standardised_results_say_so(tmp_path):
    settings = BVAR | {"model.own_lag": 0, "data.standardize": True}
    path, store = converged_study(tmp_path, 10 * autoregressions([0, 0]), settings)
    command("run", path, *store)
    report = Path(store[1], "studies/case/report.html")
    assert (
        "of its standard deviation" not in report.read_text()
    )  # the structural run has their own units
    assert command("remove", "case/baseline/structural", "--yes", *store).status == 0
    command("report", "case", *store)
    page = report.read_text()
    assert "in standard deviations of each variable" in page
    assert "of its standard deviation" in page
    assert "were standardised" in command("query", "case", "responses", *store).err
    assert "were standardised" not in command("query", "case", "variance_shares", *store).err


def test_the_chart_of_volatilities_is_in_the_series_own_units(tmp_path):
    from macrovol.analysis.report.sections import volatilities
    from macrovol.analysis.report.subject import Subject

    path = write_case(tmp_path, 50 * autoregressions([0]), {"model.kind": "bvar-sv"})
    run_case(path)
    subject = Subject(store := Store(tmp_path / "store"), fill(store, plan_of(path)))
    line = volatilities.section(subject).blocks[0].figure.axes[0].lines[0]
    assert line.get_ydata().mean() == pytest.approx(50, rel=0.2)


def test_a_setting_of_another_kind_of_model(study):
    path, store, _ = study
    wrong = command("check", path, "--set", "model.kind=hcsv", "--set", "model.horizon=3").err
    assert 'is not a setting of the kind "hcsv". Remove it, or set model.kind to "bvar" or' in wrong
    with pytest.raises(mv.StudyError, match='The kind is "hcsv" unless you name another'):
        mv.fit(awkward(), model={"horizon": 3})
    for key, advice in (("prior", "Change it in the study file"), ("thin", "is not a setting")):
        error = command("derive", "case", "--set", f"{key}=1", *store).err
        assert advice in error
        assert "belongs under" not in error


def test_every_problem_of_a_run_asks_for_the_same_draws(tmp_path):
    path = write_case(tmp_path, autoregressions([0, 0]), {"model.kind": "bvar-sv"})
    store = Store(tmp_path / "store")
    fill(store, plan_of(path, {"sampler.chains": 2, "sampler.draws": 500}))
    problems = store["case"].attrs["convergence"]["problems"]
    assert len(problems) > 1
    assert len(set(re.findall(r"sampler.draws=\d+", " ".join(problems)))) == 1
    asked = ["Use sampler.draws=200.", "Use sampler.draws=1000."]
    assert with_one_remedy(asked, "var") == ["Use var.draws=1000."] * 2
