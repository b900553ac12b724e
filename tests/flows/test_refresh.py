"""Refreshing on new vintages. Chains run in this process; the cluster has tests of its own."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from macrovol.analysis.revisions import real_time_table, revised_inputs, uncertainty_path
from macrovol.flows.errors import StudyError
from macrovol.flows.refresh import ledger
from macrovol.flows.refresh import vintages as refresh
from macrovol.flows.refresh.webhook import reported
from macrovol.flows.study.reading import load_study
from macrovol.models.hcsv.model import Hcsv
from macrovol.sources.archive import Archive
from macrovol.storage.store import Store
from support.evaluations import InProcess
from support.publisher_server import publishing
from support.runs import assert_same_draws
from support.services import macrovol
from support.vintages import SERIES, archive_with, as_fred_md, levels, publish, write_monitor

pytestmark = pytest.mark.slow

VAR = """
[var]
lags = 1
horizon = 2
draws = 400
data.series = [{ source = "fred-md", names = ["RPI"], transform = "log", scale = 100 }]
"""


class Monitor:
    def __init__(self, folder):
        self.folder, self.store, self.extra = folder, Store(folder / "store"), ""

    def add(self, *vintages, **options):
        archive_with(self.folder / "archive", *vintages, **options)

    def refresh(self, overrides=None, span=None, offline=True):
        study = load_study(write_monitor(self.folder, self.extra), overrides)
        archive = Archive(self.folder / "archive", offline)
        self.result = refresh.Refresh(study, archive, InProcess(self.store)).run(span)
        return {attempt.vintage: attempt.status for attempt in self.result.attempts}

    @property
    def latest(self):
        return self.store["monitor@latest"]


@pytest.fixture
def monitor(tmp_path, monkeypatch):
    monkeypatch.setattr(refresh, "write_outputs", lambda store, record: {})
    return Monitor(tmp_path)


@pytest.fixture
def started(monitor):
    monitor.add("2020-03")
    assert monitor.refresh() == {"2020-03": "published"}
    return monitor


def test_follows_a_publisher_catches_up_and_takes_corrections(monitor, monkeypatch):
    files = {f"{v}.csv": as_fred_md(levels(v)) for v in ("2020-02", "2020-03")}
    with publishing(monkeypatch) as publisher:
        publish(publisher, files)
        assert monitor.refresh(offline=False) == {"2020-03": "published"}
        assert monitor.refresh(offline=False) == {}
        assert monitor.result.lines()[0] == "Nothing new."
        assert len(monitor.store.ids()) == 1

        files |= {f"{v}.csv": as_fred_md(levels(v)) for v in ("2020-04", "2020-05")}
        publish(publisher, files)
        assert list(monitor.refresh(offline=False)) == ["2020-04", "2020-05"]
        newest, first_issue = monitor.latest.id, monitor.store["monitor@2020-04"].id

        corrected = levels("2020-04")
        corrected.iloc[-1, 0] *= 1.02
        publish(publisher, files | {"2020-rev-04-md.csv": as_fred_md(corrected)})
        assert monitor.refresh(offline=False) == {"2020-04": "published"}
        assert monitor.store["monitor@2020-04"].attrs["vintages"] == {"fred-md": "2020-04-rev1"}
        assert monitor.latest.id == newest
        assert first_issue in monitor.store.ids()

        publish(publisher, files | {"2020-06.csv": as_fred_md(levels("2018-01"))})
        assert monitor.refresh(offline=False) == {}
        assert not monitor.result.succeeded
        assert "cut short" in monitor.result.problems[0]
        assert monitor.latest.id == newest

    table = real_time_table(monitor.store, "monitor")
    assert list(table) == ["2020-03", "2020-04", "2020-05"]
    assert table.loc["2020-04-01"].isna().tolist() == [True, True, False]
    assert table.loc["2020-04-01", "2020-05"] > 1.5 * table["2020-04"].max()


def without_history(frame):
    frame.loc[:"2017-06", "USCONS"] = np.nan
    return frame


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame.drop(columns="PAYEMS"), "PAYEMS"),
        (without_history, '"USCONS" has lost 31 of its 62 observations'),
        (lambda frame: frame[:-3], "cut short: it ends in 2019-12"),
    ],
)
def test_a_spoiled_vintage_is_held_until_it_is_corrected(started, change, message):
    before = started.latest.id
    started.add("2020-04", change=change)
    assert started.refresh() == {"2020-04": "held"}
    assert message in started.result.attempts[0].message
    assert (started.latest.id, started.store.ids()) == (before, [before])
    assert started.refresh() == {}
    assert "2020-04 is still held" in started.result.lines()[1]
    assert started.refresh(span=("2020-03", "2020-04")) == {"2020-04": "held"}
    started.add("2020-04")
    assert started.refresh() == {"2020-04": "published"}


def test_vintages_that_arrive_together_or_first_are_checked_too(monitor):
    monitor.add("2020-02", change=lambda frame: frame[:-10])
    monitor.add("2020-03")
    monitor.add("2020-04", change=without_history)
    statuses = monitor.refresh(span=("2020-02", "2020-04"))
    assert statuses == {"2020-02": "held", "2020-03": "published", "2020-04": "held"}


def test_renames_rebasing_ragged_ends_and_gaps_are_ordinary(started):
    def ordinary(frame):
        frame["INDPRO"] *= 0.8
        frame.iloc[-1, 1:3] = frame.iloc[-5, 3] = np.nan
        frame.iloc[20, 4] *= 1.01
        return frame.rename(columns={"WPSID61": "PPIITM"})

    started.add("2020-04", change=ordinary)
    assert started.refresh() == {"2020-04": "published"}
    revised = revised_inputs(started.latest, started.store["monitor@2020-03"])
    assert revised[["Series", "Values revised", "Earliest"]].values.tolist() == [
        ["USCONS", 2, "2015-09"]
    ]


def test_an_unconverged_run_is_extended_to_the_limit_and_then_held(started):
    before, few = started.latest.id, {"sampler.draws": 20, "refresh.most_draws": 50}
    started.extra = VAR
    started.add("2020-04")
    assert started.refresh(few) == {"2020-04": "held"}
    assert "has not converged with 50 draws" in started.result.attempts[0].message
    assert started.latest.id == before

    assert started.refresh(few | {"refresh.most_draws": 4000}) == {"2020-04": "published"}
    draws = started.latest.attrs["draws"]
    assert draws in (400, 800, 1600)
    assert started.latest.attrs["convergence"]["converged"]
    (var,) = started.store.runs(where={"stage": "var"})["id"]
    assert started.store[var].attrs["parent"]["draws"] == draws


@pytest.mark.parametrize("file", ["vintages/2020-04.json", "latest.json", "study.json"])
def test_a_crash_in_the_middle_is_finished_by_the_next_refresh(started, monkeypatch, file):
    before, write = started.latest.id, ledger.write_record

    def crash(store, study, name, record):
        if name == file:
            raise SystemExit
        write(store, study, name, record)

    started.add("2020-04", "2020-05")
    with monkeypatch.context() as patch:
        patch.setattr(ledger, "write_record", crash)
        with pytest.raises(SystemExit):
            started.refresh()
    assert (started.latest.id == before) == (file != "study.json")
    assert started.latest.attrs["convergence"]["converged"]
    assert started.refresh() == {"2020-04": "published", "2020-05": "published"}
    assert (started.latest.attrs["vintage"], len(started.store.ids())) == ("2020-05", 3)


def test_a_later_vintage_never_reaches_an_earlier_one(started, tmp_path):
    other = Monitor(tmp_path / "other")
    other.add("2020-03")
    other.add("2020-04", change=lambda frame: frame**2)
    assert other.refresh() == {"2020-04": "published"}
    assert other.refresh(span=("2020-01", "2020-03")) == {"2020-03": "published"}
    assert_same_draws(other.store["monitor@2020-03"], started.latest)
    assert other.latest.attrs["vintage"] == "2020-04"


def test_a_warm_start_is_recorded_and_agrees_with_a_cold_one(started, tmp_path):
    source, cold = started.latest, Monitor(tmp_path / "cold")
    for monitor in (started, cold):
        monitor.add("2020-05")
    started.refresh({"refresh.warm_start": True, "refresh.warm_warmup": 30})
    cold.refresh({"sampler.seed": 2})
    warm = started.latest
    assert warm.attrs["warm_start"] == {
        "id": source.id,
        "chains": 2,
        "draws": source.attrs["draws"],
    }
    assert (warm.attrs["settings"]["sampler"]["warmup"], cold.latest.attrs["warm_start"]) == (
        30,
        None,
    )
    a, b = uncertainty_path(warm), uncertainty_path(cold.latest)
    z = (a["median"] - b["median"]) / np.hypot(a["error"], b["error"])
    assert z.abs().max() < 4


def test_warm_chains_begin_where_the_earlier_ones_ended(started, monkeypatch):
    ended, begun, right = (
        started.latest.posterior["log_uncertainty"][:, -1].values,
        [],
        Hcsv.advance,
    )

    def advance(model, rng, state, warmup):
        if state["adapted"][0] == 0:
            begun.append(state["log_uncertainty"][1:].astype("float32"))
        return right(model, rng, state, warmup)

    monkeypatch.setattr(Hcsv, "advance", advance)
    started.add("2020-04")
    started.refresh({"refresh.warm_start": True})
    np.testing.assert_array_equal(begun, np.concatenate([ended, ended[:, -1:]], axis=1))


def test_a_study_with_every_source_pinned_cannot_be_refreshed(monitor):
    with pytest.raises(StudyError, match="no unpinned source"):
        monitor.refresh({"data.vintages.fred-md": "2020-03"})


def test_the_webhook_hears_of_success_and_failure_but_not_of_nothing(started):
    posts, warnings = [], []
    started.extra = VAR.replace('"log"', '"log-growth"')  # under a prior for levels
    assert started.refresh() == {"2020-03": "published"}

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            posts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/secret"
        with reported(url, "monitor", warnings.append) as report:
            published = started.result
            report(published)
            started.refresh()
            report(started.result)
            started.add("2020-04", change=without_history)
            started.refresh()
            report(started.result)
        with pytest.raises(OSError, match="disk"), reported(url, "monitor", warnings.append):
            raise OSError("disk")
        server.shutdown()
    assert [post["status"] for post in posts] == ["success", "failure", "failure"]
    (caution,) = posts[0]["cautions"]
    assert 'such as growth rates: "RPI"' in caution
    assert f"Caution: {caution}" in posts[0]["text"]
    assert posts[1]["vintages"][0]["status"] == "held"
    assert (posts[1]["latest"], warnings) == ("2020-03", [])

    with reported(url, "monitor", warnings.append) as report:
        report(published)
    assert "could not be reached" in warnings[0]
    assert "secret" not in warnings[0]


@pytest.mark.usefixtures("with_prefect")
def test_the_commands_backfill_report_and_print_the_real_time_table(tmp_path):
    def revise(frame):
        frame.loc["2019-06":, "PAYEMS"] *= 1.01
        return frame

    archive_with(tmp_path / "archive", "2020-04")
    archive_with(tmp_path / "archive", "2020-05", change=revise)
    arguments = ["refresh", write_monitor(tmp_path), "--offline"]
    done = macrovol(*arguments, "--from", "2020-01", "--to", "2020-12", cwd=tmp_path)
    assert "monitor@latest is the vintage 2020-05" in done.stdout
    assert "Nothing new" in macrovol(*arguments, cwd=tmp_path).stdout
    report = (tmp_path / "results/studies/monitor/report.html").read_text()
    for text in ("Revisions", "In 2020-04, common uncertainty is", "Inputs revised by"):
        assert text in report
    table = macrovol("revisions", "monitor", cwd=tmp_path).stdout.splitlines()
    assert table[0] == "time,2020-04,2020-05"
    assert table[-1].startswith("2020-04-01,,")


def test_a_scheme_is_carried_to_each_vintage_and_can_hold_one(monitor):
    study = {"model.kind": "bvar", "model.lags": 1, "model.own_lag": 0, "model.horizon": 1}
    study |= {"identify.shocks.x.rises": SERIES[:1], "identify.tries": 5}
    for vintage in ("2020-03", "2020-04"):
        monitor.add(vintage)
        assert monitor.refresh(study) == {vintage: "published"}
    assert list(monitor.latest.select("responses")["shock"]) == ["x"]
    monitor.add("2020-05")
    rare = {"identify.tries": 1, "identify.shocks.x.falls": SERIES[1:4]}
    assert monitor.refresh(study | rare) == {"2020-05": "held"}
    assert "effective" in monitor.result.attempts[0].message
