"""Every item that a paper's table of exhibits names is in its preset's report, on real data."""

import re
from pathlib import Path

import pytest

from macrovol.analysis.report.blocks import Table
from macrovol.analysis.report.page import Report
from macrovol.analysis.report.subject import Subject
from macrovol.flows.execution.executor import study_record
from macrovol.flows.sampling.in_process import run_here
from macrovol.storage.store import Store
from macrovol.studies import open_study
from support.runs import plan_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

DOCS = Path(__file__).parents[2] / "docs"
TINY = {"sampler": {"chains": 2, "warmup": 2, "draws": 8, "thin": 1}}
# Each page's preset, what makes it small, and the labels of the runs that its items need.
PAPERS = {
    "hcsv": (
        "sectoral-uncertainty",
        {
            "model.variant": "M1",
            "var": {"draws": 2, "uncertainty": ["median"], "shocks": ["common"], "horizon": 2},
        },
        r".*(?<!structural)",
    ),
    "gfsv": (
        "international-uncertainty",
        {"var.draws": 2, "variants.long-sample-one-factor.skip": False},
        r"baseline(/effects)?|bvar-sv|long-sample-one-factor",
    ),
    "svmvar": (
        "macro-financial-uncertainty",
        {
            "model.lags": 1,
            "data.start": "2010-01",
            "report.series": ["FEDFUNDS"],
            "ladder": {"rungs": 3, "warmup": 0, "draws": 20},
        },
        r"[^/]*(/effects)?|.*fixed/ladder",
    ),
    "hivar": (
        "consumption-shocks",
        {"model.lags": 1, "model.sector_lags": 1, "variants.instrument.skip": False},
        r"(baseline|instrument)(/prerequisite|/effects)?",
    ),
}


def table_of(page):
    """The cells under "Command" and under "Item"."""
    text = (DOCS / f"{page}.md").read_text("utf-8").partition("## The paper's exhibits")[2]
    rows = [line.split("|") for line in text.partition("\n## ")[0].splitlines() if line[:1] == "|"]
    return [" ".join(row[column] for row in rows) for column in (2, 3)]


@pytest.mark.parametrize("page", PAPERS)
def test_the_variants_exist(page):
    variants = {each["name"] for each in open_study(PAPERS[page][0]).document.get("variants", [])}
    assert set(re.findall(r"variant `(.+?)`", table_of(page)[0])) <= variants


@pytest.mark.parametrize("page", PAPERS)
def test_the_items_exist(page, real_data, tmp_path):
    preset, small, needed = PAPERS[page]
    plan, store = plan_of(preset, TINY | small, real_data), Store(tmp_path)
    for run in plan.runs.values():
        if re.fullmatch(needed, run.label):
            run_here(store, run, preset)
    exhibits = list(Report(Subject(store, study_record(plan))).exhibits())
    made = {each.name for each in exhibits if not isinstance(each, Table) or each.rows}
    named = set(re.findall(r"`(.+?)`", table_of(page)[1]))
    assert len(named) > 5
    assert not named - made
