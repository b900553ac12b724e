import pytest
from typer.testing import CliRunner

from macrovol.cli.data import app
from macrovol.sources.errors import DataError
from macrovol.sources.vintages import this_month
from support.panel_files import fred_md_vintage, g17, levels, zipped
from support.publisher_server import publishing
from support.vintages import fred_qd_vintage


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MACROVOL_DATA", raising=False)
    return lambda *words: CliRunner().invoke(app, words, catch_exceptions=False)


def test_show_prints_csv_and_keeps_remarks_apart(run, tmp_path):
    (tmp_path / "a.csv").write_text("Title\nQuarter;[b]x\n2000:Q2;1.234\n2000:Q1;5\nSum;1.239\n")
    with pytest.raises(DataError, match="decimal"):
        run("show", "a.csv")
    with pytest.raises(DataError, match="--date-order"):
        run("show", "a.csv", "--date-order", "dmy")
    result = run("show", "a.csv", "--decimal", ",")
    assert result.stdout == "date,[b]x\n2000-01-01,5.0\n2000-04-01,1234.0\n"
    assert "1 quarterly series, 2 periods from 2000Q1 to 2000Q2" in result.stderr
    assert '"Sum"' in result.stderr


def test_add_tells_the_vintage_from_the_name_or_the_content(run, tmp_path):
    history = {f"h/FRED-MD_2020m0{month}.csv": fred_md_vintage(f"2020-0{month}") for month in "12"}
    (tmp_path / "history.zip").write_bytes(zipped(history | {"h/changes.txt": b"None."}))
    (tmp_path / "current.csv").write_bytes(fred_md_vintage("2020-03"))
    levels().to_csv(tmp_path / "mine.csv")
    assert (
        run("add", "fred-md", "history.zip", "--vintage", "2020-02").stdout
        == "fred-md 2020-02: archived\n"
    )
    assert (
        run("add", "fred-md", "history.zip").stdout
        == "fred-md 2020-01: archived\nfred-md 2020-02: already archived\n"
    )
    run("add", "fred-md", "current.csv")
    run("add", "Mine", "mine.csv")
    assert [line.split() for line in run("list").stdout.splitlines()] == [
        ["fred-md", "2020-01", "FRED-MD_2020m01.csv"],
        ["fred-md", "2020-02", "FRED-MD_2020m02.csv"],
        ["fred-md", "2020-03", "current.csv"],
        ["mine", this_month(), "mine.csv"],
    ]


def test_fetch_into_the_archive_that_the_environment_names(run, monkeypatch):
    monkeypatch.setenv("MACROVOL_DATA", "elsewhere")
    with publishing(monkeypatch) as publisher:
        publisher.serve("/FRED_MD/monthly/2020-03.csv", fred_md_vintage("2020-03"))
        publisher.serve("/files/ebp.csv", levels().to_csv().encode())
        assert (
            run("fetch", "fred-md", "--vintage", "2020-03").stdout == "fred-md 2020-03: archived\n"
        )
        run("fetch", "ebp", "--url", f"{publisher.url}/files/ebp.csv")
    assert run("list", "ebp").stdout.split() == ["ebp", this_month(), "ebp.csv"]
    empty = run("list", "--data", "archive")
    assert (empty.stdout, "no vintages" in empty.stderr) == ("", True)


def test_a_history_gives_every_vintage_and_names_what_it_passes_over(run, tmp_path):
    history = {f"FRED-QD_2019m{m}.csv": fred_qd_vintage(f"2019-{m:02}") for m in (1, 3, 10)}
    history |= {"FRED-QD_2021m1.csv": fred_qd_vintage("2019-02"), "changes.pdf": b"%PDF"}
    (tmp_path / "history.zip").write_bytes(zipped(history))
    result = run("add", "fred-qd", "history.zip")
    assert result.stdout.split()[1::3] == ["2019-01:", "2019-03:", "2019-10:"]
    assert "Passed over changes.pdf" in result.stderr
    assert "Passed over FRED-QD_2021m1.csv" in result.stderr
    with pytest.raises(DataError, match="They are 2019-01, 2019-03"):
        run("add", "fred-qd", "history.zip", "--vintage", "2019-02")
    (tmp_path / "FRED-QD_2019m2.csv").write_bytes(fred_qd_vintage("2019-02"))
    assert run("add", "fred-qd", "FRED-QD_2019m2.csv").stdout == "fred-qd 2019-02: archived\n"


@pytest.mark.parametrize(
    ("source", "name", "content", "reason"),
    [
        ("fred-qd", "current.csv", fred_qd_vintage("2019-01"), "stops in 2018Q4"),
        ("fred-qd", "2018-05.csv", fred_qd_vintage("2019-01"), "runs to 2018Q4"),
        ("fred-md", "2024-01.csv", fred_md_vintage("2019-01"), "stops in 2018-12"),
        ("g17", "ip_sa.txt", g17(levels()), "stops in 2003-12"),
        ("mine", "old.csv", levels(periods=24).to_csv().encode(), "2004-01 runs to 2003-12"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_no_vintage_is_guessed_against_the_last_date(run, tmp_path, source, name, content, reason):
    levels().to_csv(tmp_path / "new.csv")
    run("add", "mine", "new.csv", "--vintage", "2004-01")
    (tmp_path / name).write_bytes(content)
    with pytest.raises(DataError, match=f"(?s){reason}.*--vintage YYYY-MM"):
        run("add", source, name)
    assert "2019-01: archived" in run("add", source, name, "--vintage", "2019-01").stdout


def test_a_stale_current_fred_qd_is_not_taken_for_this_months(run, monkeypatch):
    with publishing(monkeypatch) as publisher:
        url = f"{publisher.url}/current.csv"
        publisher.serve("/current.csv", fred_qd_vintage("2019-01"))
        with pytest.raises(DataError, match="stops in 2018Q4"):
            run("fetch", "fred-qd", "--url", url)


def test_add_takes_a_publishers_zip_with_its_notes_and_a_file_that_needs_settings(run, tmp_path):
    members = {"API.csv": levels().to_csv().encode(), "Metadata.csv": b"Code,Note\nA,Real GDP\n"}
    (tmp_path / "bank.zip").write_bytes(zipped(members))
    assert "Passed over Metadata.csv" in run("add", "bank", "bank.zip").stderr
    (tmp_path / "bare.txt").write_text("1.5 2.5\n1.6 2.4\n1.7 2.2\n1.9 2.1\n")
    run("add", "bare", "bare.txt")
    levels().to_csv(tmp_path / "dated.csv")
    run("add", "bare", "dated.csv")
    assert [line.split(maxsplit=2)[2] for line in run("list").stdout.splitlines()] == [
        "API.csv",
        "bare.txt, dated.csv",
    ]
