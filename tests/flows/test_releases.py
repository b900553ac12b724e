"""What a refresh and a backfill ask of the publishers."""

import httpx
import pandas as pd
import pytest

from macrovol.flows.refresh.releases import Releases, moving_sources, optional_sources
from macrovol.sources.archive import Archive
from macrovol.sources.downloads import client
from macrovol.studies import open_study
from support.panel_files import fred_md_vintage, levels, zipped
from support.publisher_server import Reply, publishing
from support.vintages import fred_qd_vintage, publish

MONTHS = ["2019-01", "2019-02", "2019-03"]
SPAN = (MONTHS[0], MONTHS[-1])
HISTORY = "/FRED_MD/historical-vintages-of-fred-md-2015-01-to-2025-12.zip"


@pytest.fixture
def publisher(monkeypatch):
    with publishing(monkeypatch) as server:
        yield server


@pytest.fixture
def download(tmp_path, publisher):
    def download(sources, span=None):
        releases = Releases(Archive(tmp_path), sources, set(), span)
        releases.download()
        return releases

    return download


@pytest.mark.parametrize("span", [None, ("2015-01", "2019-12")])
def test_a_silent_host_costs_under_two_minutes(download, publisher, monkeypatch, span):
    seconds = client.TIMEOUT
    monkeypatch.setattr(client, "TIMEOUT", 0.2)
    publisher.otherwise = Reply(stalls=True)
    problems = download({"fred-md": [], "fred-qd": []}, span).problems
    assert 0 < publisher.connections * seconds + sum(publisher.pauses) < 120
    assert "no answer" in problems[0]
    assert "macrovol data add fred-md FILE" in problems[0]
    assert len(problems) < 10


def test_a_host_that_was_down_is_asked_again_later(tmp_path, publisher, monkeypatch):
    monkeypatch.setattr(client, "TIMEOUT", 0.2)
    monkeypatch.setattr(client, "RESPITE", 0)
    publisher.serve("/FRED_MD_INDEX", *[Reply(stalls=True)] * client.SILENT_ATTEMPTS, b"")
    publisher.serve("/FRED_MD/monthly/2019-01.csv", fred_md_vintage("2019-01"))
    assert Archive(tmp_path).fetch("fred-md", "2019-01").new


def test_the_user_agent_is_httpxs_own(download, publisher):
    download({"fred": ["GDP"]})
    assert publisher.agents == {f"python-httpx/{httpx.__version__}"}


@pytest.mark.parametrize("is_listing", [True, False])
def test_a_backfill_downloads_the_history_once(download, publisher, is_listing):
    if is_listing:
        publish(publisher, {"2020-03.csv": fred_md_vintage("2020-03")})
    publisher.serve(HISTORY, zipped({f"{each}.csv": fred_md_vintage(each) for each in MONTHS}))
    releases = download({"fred-md": []}, SPAN)
    assert (releases.months(), releases.problems) == (MONTHS, [])
    assert len(publisher.hits(HISTORY)) == 1


def test_a_backfill_of_fred_qd(download, publisher):
    members = {f"FRED-QD_2019m{each[-1]}.csv": fred_qd_vintage(each) for each in MONTHS}
    history = "historical-vintages-of-fred-qd-2018-05-to-2024-12.zip"
    publish(publisher, {history: zipped(members), "2025-01-qd.csv": fred_qd_vintage("2025-01")})
    releases = download({"fred-qd": []}, SPAN)
    assert (releases.months(), releases.problems) == (MONTHS, [])


def test_a_backfill_of_fred_needs_no_key_and_completes_a_vintage(download, publisher, tmp_path):
    def alfred(query):
        frame = levels([query["id"]], pd.Period(query["vintage_date"], "M") - 48)
        return frame.to_timestamp().to_csv().encode()

    publisher.serve("/ALFRED", alfred)
    Archive(tmp_path).fetch("fred", "2019-02", ["OTHER"])
    releases = download({"fred": ["GDP"]}, SPAN)
    assert releases.problems == []
    assert all(releases.archive.holds("fred", month, "GDP") for month in MONTHS)
    asked = len(publisher.requests)
    download({"fred": ["GDP"]}, SPAN)
    assert len(publisher.requests) == asked


def test_an_optional_source_is_downloaded_and_not_awaited():
    study = open_study("outlook")
    assert (moving_sources(study, False), optional_sources(study)) == (
        {"fred-md": []},
        {"fred-qd": []},
    )
