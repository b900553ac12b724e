import base64
import html
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest

from macrovol.analysis.report import page
from macrovol.analysis.report.blocks import Section
from macrovol.analysis.report.sections import variants
from macrovol.analysis.report.subject import Subject
from macrovol.flows.errors import StudyError
from macrovol.flows.execution.reporting import write_outputs
from macrovol.storage.store import Store
from support.browser import browser_page
from support.runs import VAR, plan_of, write_study
from support.stores import command, fill, small_store, write_record

HOSTILE = ["=1+1 <script>alert(1)</script>", r"_$\bad{x$ 5% [red]"]


@pytest.fixture
def store(tmp_path_factory):
    return small_store(tmp_path_factory)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    store, folder = small_store(tmp_path_factory), tmp_path_factory.mktemp("exported")
    result = command("report", "small", "--export", folder, "--store", store.url)
    assert result.status == 0, result.err
    return store, Path(result.out.strip()), folder


def report_of(store, record=None):
    return page.Report(Subject(store, record or store.study("small")))


def names(report):
    return {exhibit.name for exhibit in report.exhibits()}


def chart_texts(text):
    images = re.findall(r"svg\+xml;base64,([^\"]+)", text)
    roots = (ElementTree.fromstring(base64.b64decode(image)) for image in images)
    return [[piece.strip() for piece in root.itertext()] for root in roots]


def test_the_page_leads_with_the_model_and_its_chart_and_refers_to_nothing_outside(written):
    store, path, _ = written
    text = path.read_text()
    assert path == Path(store.url, "studies/small/report.html")
    order = [
        "with 1 latent factor and Student-t errors",
        "8 quarterly series (s0, s1",
        "from 1990Q1 to 2001Q4 (48 quarters)",
        "2 chains of 60 draws, after 40 sweeps of warm-up",
        "Figure 1.</b> Uncertainty, 1990Q1",
        "All 6 runs converged",
        "Findings",
        "<h2>Robustness",
    ]
    assert sorted(order, key=text.index) == order
    assert all(
        link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="(.*?)"', text)
    )
    assert len(chart_texts(text)) == 8
    assert "other-measures" in names(report_of(store))


def test_chromium_shows_the_page_with_no_error_and_no_table_out_of_view(written):
    """The page's security policy blocks any request, and a blocked request is a console error."""
    with browser_page() as (shown, trouble):
        shown.goto(written[1].as_uri())
        shown.locator("details").evaluate_all("all => all.forEach(x => x.open = true)")
        images = shown.locator("img").evaluate_all("all => all.map(x => x.naturalWidth > 0)")
        tables = shown.locator(".scroll")
        assert not any(tables.evaluate_all("all => all.map(x => x.scrollWidth > x.clientWidth)"))
        assert "default-src 'none'" in shown.content()
    assert images == [True] * 8
    assert not trouble


def test_the_workbook_has_each_exhibit_with_dates_down(written):
    store, _, folder = written
    sheets = pd.read_excel(folder / "exhibits.xlsx", None, index_col=0, engine="openpyxl")
    assert set(sheets) == {path.stem for path in folder.iterdir()} - {"exhibits"} | {"contents"}
    assert not [name for name, sheet in sheets.items() if sheet.empty]
    expected = store["small"].summary("total_uncertainty", group="goods").to_pandas()
    assert list(sheets["uncertainty"].index) == list(expected.index)
    for column, key in (("Posterior median", "q50"), ("90% band, low", "q5")):
        np.testing.assert_allclose(sheets["uncertainty"][f"goods, total: {column}"], expected[key])
    var = "small/errors=student-t/var/all/whole/common/median"
    parts = store[var].select("decomposition_mean", series="prices", part="common uncertainty")
    np.testing.assert_allclose(
        sheets["decomposition-1-1"]["prices, common uncertainty: mean"], parts
    )


def test_robustness_has_every_specification_and_names_the_strongest_setting(store):
    report = report_of(store)
    exhibits = {exhibit.name: exhibit for exhibit in report.exhibits()}
    runs = {"errors=student-t": "", "errors=gaussian": 'model.errors = "gaussian"'}
    runs["late"] = 'data.start = "1994Q1"'
    last = {"component": "common", "time": "2001Q4"}
    medians = pd.Series(
        {x: float(store[f"small/{x}"].select("uncertainty", **last).median()) for x in runs}
    )
    title = "uncertainty (common) in 2001Q4"
    drawn = exhibits["robustness-uncertainty"].data.set_index("Run")
    np.testing.assert_allclose(drawn[f"{title}, q50"][medians.index], medians, rtol=1e-6)
    row = exhibits["robustness"].frame.set_index("Number").loc[title]
    assert row["Moved most by"] == runs[(medians - medians.iloc[0]).abs().idxmax()]
    findings = {text.split(",")[0].rpartition(" to ")[2]: text for text in report.findings()}
    assert "rests on the prior" in findings["goods uncertainty"]
    assert "rests on ordering uncertainty last" in findings["common uncertainty"]


def test_a_finding_has_units_and_the_size_of_its_shock(tmp_path):
    series = [{"names": ["output"], "transform": "log"}, {"names": ["prices"]}]
    (path := tmp_path / "var.toml").write_text('name = "var"\n[sweep]\n"model.lags" = [1, 2]\n')
    write_study(tmp_path)
    settings = {
        "data": {"file": "macro.csv", "series": series},
        "model": {"kind": "bvar", "horizon": 3},
        "sampler": {"chains": 2, "draws": 20},
        "report": {"units": {"prices": "index points"}, "recessions": [["1995Q1", "1996Q1"]]},
    }
    report = report_of(store := Store(tmp_path / "store"), fill(store, plan_of(path, settings)))
    medians = store["var"].summary("responses", shock="prices")["q50"].to_pandas()
    horizon = medians["output"].abs().idxmax()
    finding, robustness, *_ = report.findings()
    size, effect = re.search(r"by (\S+) index points on impact.*: by (\S+)% ", finding).groups()
    assert float(size) == pytest.approx(medians["prices"][0], abs=0.005)
    assert float(effect.replace("−", "-")) == pytest.approx(
        100 * medians["output"][horizon], abs=0.005
    )
    assert "did not converge" in finding
    assert "The setting that moves it most is model.lags = " in robustness
    assert report.main.name == "responses-1-1"
    assert report.subject.recessions.spans == [["1995-03", "1996-03"]]
    text = report.html().decode()
    assert text.index("not converged") < text.index("We estimate a Bayesian VAR")


@pytest.mark.parametrize(
    ("report", "message"),
    [
        ({"recessions": "uk"}, "or peaks and troughs"),
        ({"recessions": [["2009", "2008"]]}, "a peak before its trough"),
        ({"units": {"outpt": "%"}}, 'Did you mean "output"'),
    ],
)
def test_wrong_choices_are_refused_before_sampling(tmp_path, report, message):
    with pytest.raises(StudyError, match=message):
        plan_of(write_study(tmp_path, VAR), {"report": report})


def test_exported_tables_hold_the_right_numbers(written, tmp_path):
    store, _, folder = written
    assert (folder / "uncertainty.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / "responses-1-1.pdf").read_bytes().startswith(b"%PDF")
    assert r"\toprule" in (folder / "correlations.tex").read_text()

    def median(run, name):
        return np.exp(store[run].posterior[name] / 2).median(["chain", "draw"]).to_pandas()

    write_study(tmp_path)
    output = pd.read_csv(tmp_path / "macro.csv", index_col=0, parse_dates=True)["output"]
    totals, own = median("small", "total_log_uncertainty"), median("small", "log_uncertainty")
    table = pd.read_csv(folder / "correlations.csv", index_col=0)
    assert table["goods, total"]["output"] == pytest.approx(totals["goods"].corr(output), abs=1e-5)
    table = pd.read_csv(folder / "variant-correlations.csv", index_col=0)
    late = median("small/late", "log_uncertainty")["common"]
    assert table["common"]["late"] == pytest.approx(own["common"].corr(late), abs=1e-5)
    table = pd.read_csv(folder / "peaks.csv", index_col=0)
    assert table["Peak"]["common"] == str(own["common"].idxmax().to_period("Q"))

    table = pd.read_csv(folder / "variance-shares-1.csv", index_col=["variable", "shock"])
    shares = store["small/errors=student-t/var/all/whole/goods/median"].posterior["variance_shares"]
    expected = 100 * shares.sel(series="prices", horizon=4).median().item()
    assert table["q50"]["prices", "goods uncertainty"] == pytest.approx(expected, rel=1e-5)
    gaps = pd.read_csv(folder / "criteria.csv", index_col=0).iloc[:, -1]
    assert gaps.min() == 0
    assert np.isnan(gaps["late"])  # it has other data


def test_a_report_of_one_run_or_one_vintage_leaves_the_studys_alone(store):
    record = store.study("small")
    write_record(store, "latest.json", record | {"baseline": None, "runs": record["runs"][-2:]})
    for target, part in (("small/late", "1994Q1–2001Q4"), ("small@latest", "Impulse responses")):
        path = Path(command("report", target, "--store", store.url).out.strip())
        assert path.parent == Path(store.url, "reports")
        assert "The run converged" in path.read_text()
        assert part in path.read_text()
    assert store.study_folder("small").names() == ["latest.json", "study.json"]


def test_runs_in_every_state_are_named_at_the_top(store):
    record = store.study("small")
    baseline, gaussian, late, *later = (entry["id"] for entry in record["runs"])
    store.writer(baseline).update(status="failed", error="It broke.", convergence=None)
    store.writer(gaussian).update(status="partial", convergence=None)
    verdict = store.run(late).attrs["convergence"] | {"converged": False, "problems": ["Extend."]}
    store.writer(late).update(convergence=verdict)
    store.run_folder(later[0]).remove("zarr.json")
    store.run_folder(later[2]).write("zarr.json", b"{")

    addresses = write_outputs(store, record)
    text = Path(addresses["report"]).read_text()
    top = text[: text.index("<nav")]
    assert "1 failed, 1 partial, 1 not converged, 1 not run, 1 damaged" in top
    for part in ("failed: It broke.", "late did not converge: Extend.", "do not rely on these"):
        assert part in top
    assert "NOT CONVERGED" in chart_texts(text)[0]
    assert Path(addresses["chart"]).read_bytes().startswith(b"\x89PNG")


def test_a_study_with_no_run_still_has_a_report(store, tmp_path):
    addresses = write_outputs(Store(tmp_path), store.study("small"))
    assert list(addresses) == ["report"]
    assert "6 not run" in Path(addresses["report"]).read_text()


def test_a_lost_chunk_costs_only_the_sections_that_read_it(store):
    store.run_folder(store["small/late"].id).remove("posterior/log_uncertainty/c/0/0/0/0")
    report = report_of(store)
    assert not report.verdict.good
    assert "c/0/0/0/0 is missing" in report.verdict.details[0]
    assert "uncertainty" in names(report)
    assert "variants" not in names(report)


@pytest.mark.parametrize(
    ("overrides", "has", "lacks"),
    [
        (
            {
                "model.kind": "bvar",
                "model.horizon": 0,
                "data.exclude": ["s0", "s1", "s2", "s3", "s4"],
            },
            "responses-1-1",
            "uncertainty",
        ),
        ({"data.groups": None, "sampler.chains": 1}, "traces", "variants"),
        ({"sampler.draws": 1}, "uncertainty", "traces"),
    ],
)
def test_the_plainest_studies(tmp_path, overrides, has, lacks):
    store = Store(tmp_path / "store")
    report = report_of(store, fill(store, plan_of(write_study(tmp_path), overrides, baseline=True)))
    assert has in names(report)
    assert lacks not in names(report)
    assert b"1 not converged" in report.html()


@pytest.mark.slow
def test_a_thousand_runs_are_all_listed_and_a_few_are_read(store, monkeypatch):
    monkeypatch.setattr(variants, "MOST_RUNS", 22)
    record = store.study("small")
    runs = [record["runs"][n % 3] | {"label": f"seed={n}"} for n in range(1000)]
    report = report_of(store, record | {"runs": runs})
    exhibits = {exhibit.name: exhibit for exhibit in report.exhibits()}
    assert len(exhibits["runs"].frame) == 1000
    assert len(exhibits["variant-correlations"].frame) == 21
    text = report.html().decode()
    assert "22 of the 1,000 specifications" in text
    assert "21 other runs" in chart_texts(text)[2]


def test_a_new_section_is_one_function(store, monkeypatch):
    def section(subject):
        return Section("Revisions", [subject.record["name"]], [f"{len(subject.store.ids())} runs"])

    monkeypatch.setattr(page, "SECTIONS", [section, lambda subject: None])
    text = report_of(store).html().decode()
    assert "<h2>Revisions</h2>" in text
    assert "<li>9 runs</li>" in text


def test_users_text_stays_text(tmp_path):
    path, store = write_study(tmp_path, VAR), Store(tmp_path / "store")
    groups = pd.read_csv(tmp_path / "sectors.csv")
    groups["group"] = np.repeat(HOSTILE, 4)
    groups.to_csv(tmp_path / "sectors.csv", index=False)
    record = fill(store, plan_of(path, {"description": HOSTILE[0], "var.shocks": HOSTILE[1:]}))

    report = report_of(store, record)
    text = report.html().decode()
    assert "<script" not in text
    assert html.escape(HOSTILE[0]) in text
    assert {f"{name}, total" for name in HOSTILE} <= set(chart_texts(text)[0])
    peaks = next(exhibit for exhibit in report.exhibits() if exhibit.name == "peaks")
    assert r"\_\$\textbackslash{}bad\{x\$ 5\% {[}red{]}, total &" in peaks.latex()

    query = ("query", "small", "variance", "--store", store.url)
    assert all(name in command(*query).out for name in HOSTILE)
    assert f"\n'{HOSTILE[0]}," in command(*query, "--format", "csv").out
    assert json.loads(command(*query, "--format", "json").out)[1]["component"] == HOSTILE[0]
    command(*query, "--output", tmp_path / "a.xlsx")
    cell = openpyxl.load_workbook(tmp_path / "a.xlsx").active["A3"]
    assert (cell.value, cell.data_type) == (HOSTILE[0], "s")
