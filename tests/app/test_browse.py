"""The web page: what it shows, each of its guards, and a visit in Chromium."""

import io
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import psutil
import pytest
from starlette.testclient import TestClient

from macrovol.browse import choice, site
from macrovol.browse.shelf import Shelf
from macrovol.storage import summaries
from macrovol.storage.checkpoints import Checkpoint
from macrovol.storage.store import Store
from support.browser import browser_page
from support.frozen_store import unpack
from support.ports import listening
from support.stores import command, small_store, write_record

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TOKEN = "only-for-these-tests"
CHART = "?run=small&run=small/late&variable=uncertainty&component=common"
VAR = "small/errors=student-t/var/all/whole/goods/median"
PAGES = ["/", "/studies/small", "/runs", "/run?run=small", f"/chart{CHART}"]
FILES = ["/runs.csv", "/reports/small", *(f"/chart.{x}{CHART}" for x in ("csv", "json", "svg"))]
MARKUP = '<script>alert("1")</script>'


@pytest.fixture
def store(tmp_path_factory):
    store = small_store(tmp_path_factory)
    store.study_folder("small").write("report.html", b"<h1>The report</h1>")
    return store


def client_of(store, token=TOKEN, **options):
    """In this process: no socket is opened."""
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    application = site.application(Shelf(store.url), TOKEN, ["results.test"])
    return TestClient(application, "http://127.0.0.1", headers=headers, **options)


def table_at(client, address):
    answer = client.get(address)
    assert answer.status_code == 200, answer.text
    return pd.read_csv(io.StringIO(answer.text))


def test_a_selection_comes_as_csv_json_and_excel(store):
    client = client_of(store)
    table = table_at(client, f"/chart.csv{CHART}&time=1995:1996")
    assert list(table["run"].unique()) == ["small", "small/late"]
    for name, rows in table.groupby("run"):
        logs = store[name].posterior["log_uncertainty"].sel(component="common")
        draws = np.exp(logs.sel(time=slice("1995", "1996")) / 2)
        np.testing.assert_allclose(rows["q84"], draws.quantile(0.84, ["chain", "draw"]), rtol=1e-5)
    records = client.get(f"/chart.json{CHART}&time=1995:1996").json()
    pd.testing.assert_frame_equal(pd.DataFrame(records), table, check_dtype=False)
    book = openpyxl.load_workbook(io.BytesIO(client.get(f"/chart.xlsx{CHART}").content))
    assert book.active.max_row == 1 + 48 + 32
    assert len(table_at(client, "/runs.csv")) == 9


def test_every_variable_that_a_run_offers_has_a_chart_page(store):
    client = client_of(store)
    links = re.findall(r'href="(/chart\?[^"]+)"', client.get(f"/run?run={VAR}").text)
    assert len(links) > 8
    for link in links:
        text = client.get(link.replace("&amp;", "&")).text
        assert 'id="chart"' in text, link


def test_scores_and_solved_economies_have_charts_and_files(tmp_path):
    store = Store(unpack(1, tmp_path, "analyses") / "store")
    client = client_of(store)
    for run, variable in {
        "race-evaluation": "crps",
        "race-evaluation/league": "crps_ratio",
        "economy": "responses",
        "ladder/baseline/ladder": "log_bayes_factor",
        "watch@latest/baseline/track": "changes",
    }.items():
        assert f"variable={variable}" in client.get(f"/run?run={run}").text
        (image,) = re.findall(r'src="(/chart.svg[^"]+)"', client.get(f"/chart?run={run}").text)
        assert client.get(image.replace("&amp;", "&")).status_code == 200
    table = table_at(client, "/chart.csv?run=race-evaluation&variable=crps&series=a&horizon=2")
    own = store["race-evaluation"].select("crps", series="a", horizon=2)
    np.testing.assert_allclose(table["value"], own)
    assert list(table["origin"]) == ["2017-10-01", "2017-11-01", "2017-12-01"]
    prices = table_at(client, "/chart.csv?run=economy&variable=responses&sel.variable=price")
    assert set(prices["variable"]) == {"price"}


def test_vintages_are_offered_and_overlaid(store):
    record = store.study("small")
    for vintage, entry in (("2020-03", record["runs"][2]), ("2020-04", record["runs"][0])):
        published = record | {"as_of": vintage, "baseline": entry["id"], "runs": [entry]}
        write_record(store, f"vintages/{vintage}.json", published)
    write_record(store, "latest.json", published)
    client = client_of(store)
    assert "with the data of 2020-04" in client.get("/studies/small").text
    assert 'value="small@2020-03"' in client.get("/chart?run=small@latest").text
    chart = client.get("/chart.svg?run=small@2020-04&run=small@2020-03&component=goods").text
    assert "small@2020-03" in chart


def test_a_run_in_progress_shows_how_far_it_is_and_the_page_reloads(store):
    assert "refresh" not in client_of(store).get("/studies/small").headers
    run_id = store["small/late"].id
    store.writer(run_id).update(status="partial", convergence=None, draws=360)
    store.checkpoints(run_id, 0).save(Checkpoint(300, {}, {}), keep_from=300)
    client = client_of(store)
    answer = client.get("/studies/small")
    assert 'value="50"' in answer.text  # 300 and 100 sweeps, of 400 each
    assert answer.headers["refresh"] == "5"
    assert "only the draws that it has so far" in client.get(f"/chart{CHART}").text
    assert set(table_at(client, f"/chart.csv{CHART}")["status"]) == {"complete", "partial"}


def test_runs_in_trouble_are_listed_as_such(store):
    first, second, late = (entry["id"] for entry in store.study("small")["runs"][:3])
    verdict = store.run(first).attrs["convergence"] | {"converged": False, "problems": ["Extend."]}
    store.writer(first).update(convergence=verdict)
    store.run_folder(second).write("zarr.json", b"{")
    store.run_folder(late).remove_all()
    client = client_of(store)
    tags = re.findall(r'class="tag \w+">(.*?)<', client.get("/studies/small").text)
    assert {"NOT CONVERGED", "damaged", "not started"} <= set(tags)
    assert "did not converge: Extend." in client.get("/chart?run=small").text
    assert client.get("/runs").status_code == client.get("/").status_code == 200


def test_long_lists_go_on_over_pages(store, monkeypatch):
    monkeypatch.setattr(site, "PAGE_ROWS", 4)
    client = client_of(store)
    pages = [client.get(f"/runs?page={page}").text for page in (1, 2, 3, "x")]
    ids = [re.findall(r'"/run\?run=(\w+)"', text) for text in pages]
    assert sorted(ids[0] + ids[1] + ids[2]) == store.ids()
    assert ids[3] == ids[0]


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("/studies/smal", "Nearest: small"),
        ("/chart", "names no run"),
        ("/chart.csv?run=small&variable=uncertanty", "Nearest: uncertainty"),
        ("/chart.csv?run=small&component=good", "Nearest: goods"),
        ("/chart.csv?run=small&run=small/late&time=1991Q1", 'In "small/late"'),
        ("/chart.svg?run=small&variable=group", "holds no numbers"),
        ("/chart.doc?run=small", "Choose from: svg"),
        ("/reports/other", "macrovol report"),
    ],
)
def test_a_wrong_address_gets_a_remedy(store, address, message):
    answer = client_of(store).get(address)
    assert answer.status_code == 404
    assert message in answer.text


def test_nothing_is_shown_without_the_token(store):
    for client in (client_of(store, None), client_of(store, TOKEN[:-1])):
        for address in (*PAGES, *FILES, "/?token=wrong", "/runs.csv?token=", "/nowhere"):
            answer = client.get(address)
            assert answer.status_code == 401
            assert "student-t" not in answer.text
    assert client.get("/health").text == "ok"


def test_the_token_goes_in_an_address_a_header_or_a_cookie(store):
    client = client_of(store, None, follow_redirects=False)
    assert client.get(f"/runs.csv?token={TOKEN}").status_code == 200
    assert client.get("/runs.csv", auth=("anyone", TOKEN)).status_code == 200
    assert not client.cookies
    answer = client.get(f"/run?run=small&token={TOKEN}")
    assert answer.headers["location"] == "/run?run=small"
    assert "httponly" in answer.headers["set-cookie"].lower()
    assert TOKEN not in answer.headers["set-cookie"]
    assert client.get("/runs").status_code == 200
    elsewhere = client.get(f"http://127.0.0.1//results.test/?token={TOKEN}")
    assert elsewhere.headers["location"] == "/results.test/"


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:9", 200),
        ("[::1]:9", 200),
        ("results.test", 200),
        ("other.test", 400),
        ("[", 400),
    ],
)
def test_it_answers_only_to_its_own_names(store, host, status):
    assert client_of(store).get("/studies/small", headers={"Host": host}).status_code == status


def test_it_changes_nothing(store):
    def files():
        return {path: path.stat().st_mtime_ns for path in Path(store.url).rglob("*")}

    before, client = files(), client_of(store)
    assert {client.get(address).status_code for address in (*PAGES, *FILES)} == {200}
    for method in ("POST", "PUT", "DELETE"):
        assert client.request(method, "/studies/small").status_code == 405
    assert files() == before


def test_nothing_outside_the_store_is_served(store):
    root, run_id = Path(store.url), store["small/late"].id
    (outside := root.parent / "private.html").write_text("Private")
    (root / "studies/small/report.html").unlink()
    (root / "studies/small/report.html").symlink_to(outside)
    (root / "reports").symlink_to(root.parent)
    for inside in (root / "runs" / f"{run_id}.zarr", Path(store["small"].url, "posterior")):
        inside.symlink_to(shutil.move(inside, root.parent))
    client = client_of(store)
    for address in (
        *("/reports/small", "/reports/private", "/reports/..%2F..%2Fprivate", "/studies/%2E%2E"),
        *(f"/chart.csv?run={name}" for name in (run_id, "small", f"../../{run_id}")),
    ):
        answer = client.get(address)
        assert answer.status_code == 404, address
        assert "Private" not in answer.text


def test_users_text_stays_text(store):
    record, run_id = store.study("small"), store["small"].id
    record["runs"][0]["label"] = MARKUP
    write_record(store, "study.json", record | {"document": {"description": MARKUP}})
    store.writer(run_id).update(studies={"small": f"={MARKUP}"}, cautions=[{"message": MARKUP}])
    client = client_of(store)
    for address in (*PAGES, f"/run?run={MARKUP}", f"/chart{CHART}&time={MARKUP}"):
        answer = client.get(address)
        assert "<script" not in answer.text
        assert "&lt;script" in answer.text
        assert answer.headers["content-security-policy"].startswith("default-src 'none'")
    assert "<script" not in client_of(store, None).get(f"/?{MARKUP}={MARKUP}").text
    assert "<script" not in client.get(f"/chart.svg?run=small/late&run=small/{MARKUP}").text
    assert f"'={MARKUP}" in set(table_at(client, "/runs.csv")["label"])
    assert client.get("/reports/small").headers["content-security-policy"].startswith("sandbox;")


@pytest.mark.parametrize(("limit", "size"), [("ROWS", 80), ("VALUES", 9600), ("SCANNED", 28800)])
def test_a_large_request_is_refused_before_any_draw_is_read(store, monkeypatch, limit, size):
    client = client_of(store)
    monkeypatch.setattr(choice, f"MOST_{limit}", size)
    assert client.get(f"/chart.csv{CHART}").status_code == 200
    monkeypatch.setattr(choice, f"MOST_{limit}", size - 1)
    monkeypatch.delattr(summaries, "_sorted_block")
    answer = client.get(f"/chart.csv{CHART}")
    assert answer.status_code == 413
    assert f"the limit is {size - 1:,}" in answer.text


def test_too_many_runs_and_too_long_an_address_are_refused(store):
    client = client_of(store)
    assert client.get("/chart.csv", params={"run": list("abcdefghijk")}).status_code == 413
    assert client.get("/run", params={"run": "a" * 8000}).status_code == 414


def test_the_command_refuses_a_short_token_a_bad_address_and_a_taken_port(store, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as ours:
        browse = ("browse", "--store", store.url, "--port", ours.getsockname()[1])
        assert "Choose another with --port" in command(*browse).err
        monkeypatch.setenv("MACROVOL_BROWSE_URL", "results.test")
        assert "Give an address" in command(*browse).err
        monkeypatch.setenv("MACROVOL_BROWSE_TOKEN", "short")
        assert "at least 16" in command(*browse).err


@pytest.fixture
def server(store):
    arguments = [sys.executable, "-m", "macrovol", "browse", "--store", store.url, "--port", "0"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


@pytest.mark.slow
def test_chromium_goes_from_the_studies_to_a_chart_and_a_download(store, server):
    address = server.stdout.readline().strip()
    ((host, port),) = listening(psutil.Process(server.pid))
    assert host == "127.0.0.1"
    with browser_page() as (page, trouble):
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(address)
        page.get_by_role("link", name="Report").click()
        assert page.inner_text("h1") == "The report"
        page.go_back()
        page.get_by_role("link", name="small").click()
        page.get_by_role("link", name="Chart the results").click()
        page.get_by_label("Variable").select_option("total_uncertainty")
        page.get_by_role("button", name="Show").click()
        page.get_by_label("goods").check()
        page.get_by_label("small/late").check()
        page.get_by_label("time").fill("2000:")
        page.get_by_role("button", name="Draw").click()
        page.wait_for_load_state()
        assert page.locator("#chart").evaluate("image => image.naturalWidth") > 600
        with page.expect_download() as download:
            page.get_by_role("link", name="CSV").click()
        table = pd.read_csv(download.value.path())
        page.set_viewport_size({"width": 360, "height": 700})
        page.reload()
        assert page.locator("#chart").evaluate("image => image.naturalWidth") < 360
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert not trouble

        shared = page.url
        assert "token" not in shared
        page.context.clear_cookies()
        page.goto(shared)
        page.get_by_label("Token").fill(address.partition("=")[2])
        page.get_by_role("button", name="Sign in").click()
        assert page.get_by_label("small/late").is_checked()
    assert all(url.startswith(f"http://{host}:{port}/") for url in asked)
    expected = store["small/late"].summary("total_uncertainty", group="goods", time="2000:")
    np.testing.assert_allclose(table["q50"][table["run"] == "small/late"], expected["q50"])
