"""Report sections on studies with several kinds of run, and several second stages."""

from types import SimpleNamespace

import numpy as np
import pytest

from macrovol.analysis.report.blocks import Chart, Table
from macrovol.analysis.report.sections import fit, responses, revisions, variance_shares
from macrovol.analysis.report.subject import Entry, Subject
from macrovol.analysis.report.verdict import verdict_of
from macrovol.storage.run import COMPLETE
from macrovol.storage.store import VINTAGES, Store
from support.runs import panel, plan_of
from support.stores import fill, write_record

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # these chains are short

STUDY = """
data.file = "panel.csv"
model = { kind = "gfsv", factors = 2, in_mean = ["global", "second"], growth_rates = "all" }
sampler = { chains = 1, warmup = 2, draws = 4, thin = 1 }
var = { runs = ["all"], shocks = ["second"], horizon = 2, draws = 4, growth_rates = "all" }
sweep = { "var.measure" = ["sd", "log-variance"] }
"""


@pytest.fixture(scope="module")
def subject(tmp_path_factory):
    """A gfsv, its effects, and two VARs on its second factor."""
    folder = tmp_path_factory.mktemp("study")
    panel(periods=30, series=2)["y"].to_pandas().to_csv(folder / "panel.csv")
    (folder / "study.toml").write_text(STUDY)
    store = Store(folder / "store")
    return Subject(store, fill(store, plan_of(folder / "study.toml")))


def test_two_step_responses_stand_beside_those_to_the_same_shock(subject):
    effects = responses.section(subject)
    figures = {block.name: block.figure for block in effects.blocks if isinstance(block, Chart)}
    first, second = (
        figures[f"uncertainty-responses-{n}"].legends[0].get_texts()[-1].get_text() for n in (1, 2)
    )
    assert (first, second) == ("90% band", "Two steps, 68% band")


def test_vars_on_the_same_sample_each_keep_their_variance_shares(subject):
    blocks = variance_shares.section(subject).blocks
    tables = [block for block in blocks if isinstance(block, Table) and "68%" in block.caption]
    assert ["log variance" in table.caption for table in tables] == [False, True]
    for table, entry in zip(tables, subject.of_kind("bvar"), strict=True):
        shares = subject.run(entry).posterior["variance_shares"].sel(horizon=2, series="s0")
        assert table.frame.iloc[0, -1].startswith(f"{100 * np.median(shares):.1f} ")


def test_the_chart_of_revisions_carries_the_verdict(subject):
    record = subject.record | {"study_hash": ""}
    write_record(subject.store, f"{VINTAGES}/2020-01.json", record)
    chart = revisions.section(Subject(subject.store, record | {"as_of": "2020-02"})).blocks[1]
    assert chart.figure.texts[0].get_text() == "NOT CONVERGED"


def finished(label, cautions=(), **attrs):
    convergence = {"converged": True, "cautions": list(cautions), "rhat": None}
    return Entry(label, label, "model", COMPLETE, {"convergence": convergence} | attrs)


def test_a_ranking_gives_each_of_its_doubts_once():
    entries = [
        finished(label, ["R-hat"], data_hash="", scores={"waic": waic, "deviance_mcse": 5.0})
        for label, waic in (("M1", 100.0), ("M2", 103.0))
    ]
    assert fit.section(SimpleNamespace(complete=entries)).findings == [
        "Of 2 specifications on the same data, M1 has the lowest WAIC, 3 below M2. That is within "
        "Monte Carlo error. Its chains disagree about some parameters, which can move its score."
    ]


def test_unreadable_draws_head_the_verdict_of_a_run_with_no_rhat_of_its_own():
    subject = SimpleNamespace(entries=[finished("effects")], record={"baseline": None})
    assert "converged" in verdict_of(subject, []).headline
    assert "cannot be read" in verdict_of(subject, ["A chunk is missing."]).headline
