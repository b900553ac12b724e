import email.utils
import json
import logging
import time
import traceback

import pandas as pd
import pytest

from macrovol.sources import limits
from macrovol.sources.downloads import client
from macrovol.sources.downloads.current import FRENCH_FILES, OECD_COUNTRIES
from macrovol.sources.errors import DataError
from macrovol.sources.panel import build_panel
from macrovol.sources.settings import DataSettings
from macrovol.sources.vintages import this_month
from support import panel_files as files
from support.panel_files import contents, fred_md_vintage, levels
from support.publisher_server import WEB_PAGE, Reply

MARCH = fred_md_vintage("2020-03")
PATH = "/FRED_MD/monthly/2020-03-md.csv"
API = "/FRED_API/series/observations"
KEY = "0123456789abcdef0123456789abcdef"


def page(*links):
    return "".join(["<html>", *(f'<a href="{link}">file</a>' for link in links)]).encode()


@pytest.fixture
def before(online, tmp_path):
    """An archive that holds a vintage, and its files."""
    online.add("fred-md", "2020-02", {"2020-02.csv": fred_md_vintage("2020-02")})
    return contents(tmp_path)


@pytest.mark.parametrize(
    ("reply", "reason", "attempts"),
    [
        (WEB_PAGE, "gave a web page", 1),
        (Reply(status=404), "status 404", 1),
        (Reply(status=429), "status 429", 4),
        (Reply(status=429, headers=[("Retry-After", "3600")]), "try again in 60 minutes", 1),
        (Reply(status=503), "status 503", 4),
        (Reply(MARCH, cut_at=700), "cut off", 4),
        (Reply(MARCH[: MARCH.rindex(b",")], sized=False), "3 cells, but the header has 4", 1),
        (Reply(MARCH[: MARCH.index(b"1/1/2019")], sized=False), "cut short", 1),
        (MARCH.replace(b"A,", b"", 1), "header has 3", 1),
        (levels().to_csv().encode(), "not in the layout of FRED-MD", 1),
        (b"", "is empty", 1),
        (Reply(status=302, headers=[("Location", PATH)]), "redirects", 21),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_failure_leaves_the_archive_intact(
    online, publisher, before, tmp_path, reply, reason, attempts
):
    publisher.serve(PATH, reply)
    with pytest.raises(DataError, match=f"(?s){reason}.*data add fred-md FILE --vintage 2020-03"):
        online.fetch("fred-md", "2020-03")
    assert len(publisher.hits(PATH)) == attempts
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "first",
    [
        Reply(status=429),
        Reply(status=500),
        Reply(MARCH, cut_at=700),
        Reply(status=301, headers=[("Location", "/moved.csv")]),
    ],
    ids=["429", "500", "cut off", "moved"],
)
def test_recovery(online, publisher, before, tmp_path, first):
    publisher.serve(PATH, first, MARCH)
    publisher.serve("/moved.csv", MARCH)
    assert online.fetch("fred-md", "2020-03") == ("2020-03", True)
    assert online.shelf.read("fred-md", "2020-03", "2020-03-md.csv") == MARCH
    assert before.items() < contents(tmp_path).items()


def test_waits_grow_and_respect_retry_after(online, publisher):
    publisher.serve(PATH, *[Reply(status=502)] * 3, MARCH)
    online.fetch("fred-md", "2020-03")
    assert [int(wait) for wait in publisher.pauses] == [1, 2, 4]

    publisher.pauses.clear()
    date = email.utils.formatdate(time.time() + 280, usegmt=True)
    publisher.serve(PATH, *(Reply(b"", 429, [("Retry-After", x)]) for x in ("17", date)), MARCH)
    assert online.fetch("fred-md", "2020-03") == ("2020-03", False)
    assert publisher.pauses[0] == 17
    assert 17 < publisher.pauses[1] <= 280


def test_no_network(online, publisher, before, tmp_path):
    publisher.stop()
    with pytest.raises(DataError, match=r"(?s)no connection.*by hand.*macrovol data add fred-md"):
        online.fetch("fred-md")
    assert len(publisher.pauses) == client.ATTEMPTS - 1
    assert contents(tmp_path) == before


def test_a_silent_server_times_out(online, publisher, monkeypatch):
    monkeypatch.setattr(client, "TIMEOUT", 0.05)
    publisher.serve("/FERNALD", Reply(stalls=True))
    with pytest.raises(DataError, match=r"no answer|no connection"):
        online.fetch("fernald")


@pytest.mark.parametrize("sized", [True, False])
def test_the_size_limit(online, publisher, monkeypatch, sized):
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    publisher.serve(PATH, Reply(MARCH, sized=sized))
    with pytest.raises(DataError, match="larger than the limit"):
        online.fetch("fred-md", "2020-03")
    assert online.sources() == []


def test_the_index_page_leads_to_new_addresses_and_corrections(online, publisher):
    links = ["/x/2020-02.csv", "/x/2020-03-md.csv?v=1&amp;h=2", "/x/quarterly/2020-04.csv"]
    publisher.serve("/FRED_MD_INDEX", page(*links, "/x/current.csv"))
    publisher.serve("/x/2020-03-md.csv", MARCH)
    assert online.fetch("fred-md") == ("2020-03", True)

    publisher.serve("/FRED_MD_INDEX", page(*links, "/x/2020-rev-03-md.csv"))
    publisher.serve("/x/2020-rev-03-md.csv", fred_md_vintage("2020-03", seed=1))
    assert online.published("fred-md") == ["2020-02", "2020-03", "2020-03-rev1"]
    assert online.published("fred-qd") == ["2020-04"]
    assert online.fetch("fred-md") == ("2020-03-rev1", True)
    assert online.fetch("fred-md") == ("2020-03-rev1", False)
    assert online.vintages("fred-md") == ["2020-03", "2020-03-rev1"]


@pytest.mark.parametrize(
    ("path", "content"),
    [
        ("/FRED_MD_OLD/monthly/2020-03.csv", MARCH),
        (
            "/FRED_MD/historical-vintages-of-fred-md-2015-01-to-2025-12.zip",
            files.zipped({"h/2020-02.csv": b"", "h/FRED-MD_2020m03.csv": MARCH}),
        ),
    ],
    ids=["old address", "history"],
)
def test_a_pinned_vintage_is_found_and_downloaded_once(online, publisher, path, content):
    publisher.serve(path, content)
    assert [online.resolve("fred-md", "2020-03") for _ in range(2)] == ["2020-03"] * 2
    assert len(publisher.hits(path)) == 1


def test_links_are_relative_to_where_the_index_page_has_moved(online, publisher):
    publisher.serve("/FRED_MD_INDEX", Reply(status=301, headers=[("Location", "/new/index")]))
    publisher.serve("/new/index", page("2020-03.csv"))
    publisher.serve("/new/2020-03.csv", MARCH)
    assert online.fetch("fred-md") == ("2020-03", True)


def test_a_stale_current_file_is_labelled_by_its_content(online, publisher):
    publisher.serve("/FRED_MD/monthly/current.csv", MARCH)
    assert online.fetch("fred-md").vintage == "2020-03"


def api_page(query):
    offset = int(query["offset"])
    rows = [{"date": f"{2000 + i}-01-01", "value": "." if i == 3 else str(i)} for i in range(25)]
    return json.dumps({"count": 25, "observations": rows[offset : offset + 10], **query}).encode()


def test_paging_and_the_key(online, publisher, monkeypatch, caplog, tmp_path):
    monkeypatch.setenv("FRED_API_KEY", KEY)
    caplog.set_level(logging.DEBUG)
    moved = Reply(status=302, headers=[("Location", f"{API}?offset=10&api_key={KEY}")])
    publisher.serve(API, api_page, Reply(status=429), moved, api_page)
    online.fetch("fred", "2024-02", ["gdp"])
    first = publisher.hits(API)[0]
    assert (first["api_key"], first["series_id"], first["realtime_end"]) == (
        KEY,
        "GDP",
        "2024-02-29",
    )
    values = online.tables("fred", "2024-02")[0].table.frame["GDP"]
    assert values.dropna().tolist() == [i for i in range(25) if i != 3]
    assert publisher.pauses.count(0.5) == 3  # before each page
    assert "api_key=***" in caplog.text
    assert KEY not in caplog.text
    assert not any(KEY.encode() in content for content in contents(tmp_path).values())


@pytest.mark.parametrize(
    "reply",
    [
        Reply(json.dumps({"error_message": f"The key {KEY} is unknown."}).encode(), 400),
        Reply(status=500),
        WEB_PAGE,
        b'{"count": 25, "observations": []}',
        b'{"count": 25, "observ',
    ],
)
def test_a_failed_page_stores_nothing_and_hides_the_key(
    online, publisher, monkeypatch, caplog, reply
):
    monkeypatch.setenv("FRED_API_KEY", KEY)
    caplog.set_level(logging.DEBUG)
    publisher.serve(API, api_page, reply)
    with pytest.raises(DataError, match="fred GDP could not be downloaded") as caught:
        online.fetch("fred", names=["GDP"])
    error = caught.value
    while error:
        assert KEY not in "".join(traceback.format_exception(error)) + caplog.text
        error = error.__context__
    assert online.sources() == []


def test_vintage_dates(online, publisher, monkeypatch):
    monkeypatch.setenv("FRED_API_KEY", KEY)
    reply = {"count": 3, "vintage_dates": ["2020-01-02", "2020-01-30", "2020-02-27"]}
    publisher.serve("/FRED_API/series/vintagedates", json.dumps(reply).encode())
    assert online.published("fred", ["GDP"]) == ["2020-01", "2020-02"]


def test_a_study_downloads_fred_series_without_a_key(online, publisher, tmp_path):
    def graph(query):
        name = query["id"] + query.get("vintage_date", "").replace("-", "").replace(
            "2020", "_2020", 1
        )
        return levels([name], seed=len(name)).to_timestamp().to_csv().encode()

    publisher.serve("/FRED", graph)
    publisher.serve("/ALFRED", graph)
    settings = DataSettings(series=[{"source": "fred", "name": "spread", "formula": "BAA - GS10"}])
    for as_of in (None, "2020-03", None):
        panel = build_panel(settings, online, base=tmp_path, as_of=as_of)
        label = as_of or this_month()
        assert list(panel.attrs["hashes"]) == [f"fred/{label}/BAA.csv", f"fred/{label}/GS10.csv"]
    assert [query["id"] for query in publisher.hits("/FRED")] == ["BAA", "GS10"]
    assert publisher.hits("/ALFRED")[0]["vintage_date"] == "2020-03-31"


def test_alfred_may_not_answer_with_a_later_vintage(online, publisher):
    publisher.serve("/ALFRED", levels(["GDP_20240101"]).to_csv().encode())
    with pytest.raises(DataError, match="as early as 2020-03-31"):
        online.fetch("fred", "2020-03", ["GDP"])


def test_g17_current_and_past(online, publisher):
    for seed, folder in enumerate(["Current", "20200317", "20191203"]):
        publisher.serve(f"/G17/{folder}/ipdisk/ip_sa.txt", files.g17(levels(seed=seed)))
    publisher.serve("/G17/", page("20191203/default.htm"))
    assert online.published("g17") == ["2019-12"]
    for month in ("2019-12", "2020-03", None):
        online.fetch("g17", month)
    assert online.vintages("g17") == ["2019-12", "2020-03", this_month()]


def test_g17s_annual_revision_is_found(online, publisher):
    publisher.serve("/G17/", page("20190315/ipdisk/", "Revisions/20190327/ipdisk/"))
    revised = files.g17(levels(seed=1))
    publisher.serve("/G17/20190315/ipdisk/ip_sa.txt", files.g17(levels()))
    publisher.serve("/G17/Revisions/20190327/ipdisk/ip_sa.txt", revised)
    online.fetch("g17", "2019-03")
    assert online.shelf.read("g17", "2019-03", "ip_sa.txt") == revised


def test_an_unchanged_file_is_no_new_vintage(online, publisher):
    content = files.workbook({"quarterly": files.rows_of(levels(["dtfp_util"], freq="Q"))})
    online.add("fernald", "2020-01", {"tfp.xlsx": content})
    publisher.serve("/FERNALD", content)
    assert online.fetch("fernald") == ("2020-01", False)


def test_french_oecd_and_bea(online, publisher):
    for stem in (*FRENCH_FILES, "More"):
        content = files.zipped({f"{stem}.csv": files.french(levels([stem]))})
        publisher.serve(f"/FRENCH/{stem}_CSV.zip", content)
    publisher.serve(
        f"/OECD/Q.Y.{OECD_COUNTRIES}.S1..B1GQ._Z._Z._Z.USD_PPP.LR.LA.T0102",
        b"DATAFLOW,FREQ,REF_AREA,TIME_PERIOD,OBS_VALUE,OBS_STATUS,UNIT_MULT,BASE_PER\n"
        b"QNA,Q,USA,2000-Q2,2,A,6,2020\nQNA,Q,DEU,2000-Q1,3,P,6,2020\nQNA,Q,USA,2000-Q1,1,A,6,2020\n",
    )
    publisher.serve("/BEA_PCE", files.workbook({"U20404-Q": files.nipa_sheet("2.4.4U")}))
    publisher.serve("/BEA_BRIDGE", files.workbook({"2017": files.bridge_sheet()}))
    use = files.workbook({"2017": files.use_sheet()})
    members = {"Use_2017_DET.xlsx": use, "Use_Detail.xlsx": use, "CxC_DET.xlsx": b""}
    publisher.serve("/BEA_SUPPLY_USE", files.zipped(members))

    def fetched(source, *names):
        tables = online.tables(source, online.fetch(source, names=names).vintage)
        return pd.concat([each.table.frame for each in tables], axis=1)

    assert set(fetched("french", "More")) == {*FRENCH_FILES, "More"}
    assert fetched("oecd-gdp").iloc[0].to_dict() == {"USA": 1, "DEU": 3}
    assert list(fetched("bea-pce")) == ["price 1", "price 2"]
    accounts = online.accounts(online.resolve("bea-io"))
    assert {"Use_2017_DET.xlsx", "Use_Detail.xlsx"} < set(
        online.shelf.files("bea-io", this_month())
    )
    assert accounts["use", 2017].to_dict("list") == {"111200": [3, 5], "F01000": [0, 7]}
    assert accounts["bridge", 2017].loc[0, ["commodity", "purchasers_value"]].tolist() == [
        "336111",
        16,
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fredmd",), 'Did you mean "fred-md"'),
        (("fred",), "by series"),
        (("fred-md", None, ["2020-03"]), "--vintage"),
        (("fred-md", "2999-01"), "future"),
        (("fred-md", "March"), "not a vintage"),
        (("french", "2020-03"), "only the current release"),
    ],
)
def test_impossible_requests_reach_no_server(online, publisher, arguments, message):
    with pytest.raises(DataError, match=message):
        online.fetch(*arguments)
    assert publisher.requests == []
