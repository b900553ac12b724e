import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import macrovol as mv
from macrovol.analysis import export
from macrovol.flows.sampling import lifecycle
from macrovol.flows.sampling.driver import run_chain
from macrovol.storage.store import Store
from support.runs import plan_of, write_study
from support.stores import command, small_store

READERS = {
    "csv": lambda path: pd.read_csv(path, parse_dates=["time"]),
    "json": lambda path: pd.DataFrame(json.loads(path.read_text())).astype({"time": "M8[s]"}),
    "parquet": pd.read_parquet,
    "xlsx": lambda path: pd.read_excel(path, engine="calamine"),
    "nc": lambda path: (
        xr.load_dataset(path).to_dataframe(["chain", "draw", "time", "component"]).reset_index()
    ),
}


@pytest.fixture
def store(tmp_path_factory, monkeypatch):
    store = small_store(tmp_path_factory)
    monkeypatch.setenv("MACROVOL_STORE", store.url)
    return store


def table(*arguments):
    result = command("query", *arguments, "--format", "csv")
    assert result.status == 0, result.err
    return pd.read_csv(io.StringIO(result.out))


def python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_run_opens_with_xarray_alone_and_works_with_arviz(store):
    run = store["small"]
    rhat, ess, ours = python(f"""
import json, sys, arviz_stats, xarray
tree = xarray.open_datatree({run.url!r}, engine="zarr", consolidated=False)
rhat = arviz_stats.rhat(tree, var_names=["log_uncertainty"])["log_uncertainty"]
ess = arviz_stats.summary(tree, var_names=["variance"], round_to="none")["ess_bulk"]
print(json.dumps([float(rhat.max()), ess.min(), "macrovol" in sys.modules]))
""")
    recorded = run.attrs["convergence"]["variables"]
    assert rhat == pytest.approx(recorded["log_uncertainty"]["rhat"], rel=1e-5)
    assert ess == pytest.approx(recorded["variance"]["ess_bulk"], rel=1e-4)
    assert not ours


def test_a_query_loads_no_sampler_and_no_server(store):
    loaded = python(f"""
import json, sys, macrovol
store = macrovol.open_store({store.url!r})
store.runs(), store["small"].summary("uncertainty")
print(json.dumps(list(sys.modules)))
""")
    assert not {"numba", "prefect", "distributed", "matplotlib"}.intersection(loaded)


def test_summaries_and_probabilities(store):
    draws = np.exp(store["small"].posterior["log_uncertainty"].sel(component="goods") / 2)
    goods = ("small", "uncertainty", "--sel", "component=goods", "--sel")
    result = table(*goods, "time=1991Q2:1992", "--quantiles", "0.1,0.9")
    assert list(result) == ["time", "component", "mean", "sd", "q10", "q90"]
    expected = draws.sel(time=slice("1991-04", "1992")).quantile(0.9, ["chain", "draw"])
    np.testing.assert_allclose(result["q90"], expected, rtol=1e-6)

    then, now = (draws.sel(time=day) for day in ("1991-01-01", "1995-04-01"))
    result = table(*goods, "time=1995Q2", "--above", "time=1991Q1", "--below", "1.2")
    assert result["probability"].item() == pytest.approx(((now > then) & (now < 1.2)).mean())


def test_a_table_of_every_run_and_values_without_draws(store):
    lines = command("query", "small", "variance", "--all").out.splitlines()
    assert len(lines) == 1 + 3 * 3
    assert lines[0].split()[:2] == ["run", "component"]
    assert list(table("small", "variance", "--sel", "component=GOODS")["component"]) == ["goods"]
    assert list(table("small", "group")["group"].unique()) == ["goods", "services"]
    assert len(table("small", "fitted_mean", "--sel", "series=s0", "--sel", "series=s3")) == 96


@pytest.mark.parametrize(
    "arguments", ["uncertainty", "uncertainty --all", "uncertainty --above 1", "y"]
)
def test_tables_name_the_quarter_and_files_its_first_day(store, arguments):
    arguments = ("small", *arguments.split(), "--sel", "time=1995Q2")
    assert "1995Q2" in command("query", *arguments).out.splitlines()[1].split()
    assert set(table(*arguments)["time"]) == {"1995-04-01"}


def test_a_study_file_stands_for_its_name(store, tmp_path):
    path = write_study(tmp_path).rename(tmp_path / "other.toml")
    assert store["small/late"].id in command("show", f"{path}/late").out
    assert store["small"].id[:8] in command("runs", "--study", path).out
    assert "1 of 1 runs are intact" in command("verify", f"{path}/late").out
    path.write_text(path.read_text().replace('"small"', '"smaller"'))
    assert 'no run "smaller"' in command("report", path).err


@pytest.mark.parametrize("suffix", READERS)
def test_every_format_holds_the_draws(store, tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(export, "PIECE_ROWS", 100)
    path = tmp_path / f"draws.{suffix}"
    arguments = ("small", "log_uncertainty", "--draws", "--sel", "time=1991Q1:1991Q2")
    assert command("query", *arguments, "--output", path).status == 0
    draws = store["small"].posterior["log_uncertainty"].isel(time=[4, 5])
    found = READERS[suffix](path)
    np.testing.assert_allclose(found["log_uncertainty"], draws.values.ravel(), rtol=1e-6)
    assert list(found["component"][:4]) == ["common", "goods", "services", "common"]
    assert found["time"][3] == pd.Timestamp("1991-04-01")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("smal uncertainty", "Nearest: small"),
        ("small uncertanty", "Nearest: uncertainty"),
        ("small responses", "in the VARs that read this run"),
        ("small fitted", 'sampler.keep = ["fitted"]'),
        ("small uncertainty --sel component=good", "Nearest: goods"),
        ("small uncertainty --sel goods", "--sel needs the form"),
        ("small uncertainty --sel above=1", "not a dimension"),
        ("small uncertainty --quantiles half", "numbers from 0 to 1"),
        ("small uncertainty --above high", "--above needs the form"),
        ("small uncertainty --draws --above 1", "do not go together"),
        ("small uncertainty --output a.mat", ".parquet"),
        ("small y --quantiles 0.5", "no draws"),
    ],
)
def test_bad_input_names_the_remedy(store, arguments, message):
    result = command("query", *arguments.split())
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_a_failed_export_leaves_the_earlier_file(store, tmp_path, monkeypatch):
    path = tmp_path / "old.csv"
    path.write_text("old")
    store.run_folder(store["small"].id).remove("posterior/variance/c/1/0/0")
    result = command("query", "small", "variance", "--draws", "--output", path)
    assert result.status == 2
    assert "posterior/variance/c/1/0/0 is missing" in result.err
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]

    monkeypatch.setattr(export, "EXCEL_ROWS", 10)
    assert ".parquet" in command("query", "small", "y", "--output", tmp_path / "a.xlsx").err


def test_an_unconverged_run_says_so(store):
    run = store["small"]
    verdict = run.attrs["convergence"] | {"converged": False, "problems": ["Extend it."]}
    store.writer(run.id).update(convergence=verdict)
    assert "did not converge: Extend it." in command("query", "small", "variance").err
    assert "NOT CONVERGED" in command("show", "small").out
    with pytest.warns(mv.ConvergenceWarning):
        assert not store["small"].summary("variance").attrs["converged"]


def test_a_run_that_is_being_written_gives_finished_draws_and_says_so(tmp_path, monkeypatch):
    """A query is made after each file that the second chain writes, so in mid-chunk too."""
    monkeypatch.setattr("macrovol.storage.layout.MOST_CHUNK_DRAWS", 20)
    store = Store(tmp_path / "store")
    (plan,) = plan_of(write_study(tmp_path), {"model.variant": "M3"}).runs.values()
    sampler = lifecycle.declare_run(store, plan)
    lifecycle.label_run(store, plan, "small")
    arguments = ("query", plan.id, "variance", "--store", store.url, "--draws", "--format", "csv")
    assert "no finished draws yet" in command(*arguments).err
    run_chain(store, plan.id, 0, plan.model, sampler)

    seen, write = [], type(store.folder).write

    def write_and_query(folder, name, content):
        write(folder, name, content)
        if name.startswith(("posterior/variance/", "sample_stats/sweep/")):
            seen.append(command(*arguments))

    with monkeypatch.context() as patch:
        patch.setattr(type(store.folder), "write", write_and_query)
        run_chain(store, plan.id, 1, plan.model, sampler)
    with pytest.warns(mv.PartialRunWarning):
        assert store[plan.id].summary("variance").attrs["status"] == "partial"
    assert "partial: 2 chains" in command("show", plan.id, "--store", store.url).out
    lifecycle.finish_run(store, plan.id, plan.model, sampler)

    final, shapes = store[plan.id].posterior["variance"], []
    for result in seen:
        found = pd.read_csv(io.StringIO(result.out))
        chains, draws = found["chain"].nunique(), found["draw"].nunique()
        assert f"is partial: showing {draws} of 60 draws from {chains} of 2 chains" in result.err
        np.testing.assert_array_equal(
            found["variance"].astype("f4"), final.values[:chains, :draws].ravel()
        )
        shapes.append((chains, draws))
    assert shapes == [(1, 60), (2, 20), (2, 20), (2, 40), (2, 40), (2, 60)]


def test_show_and_runs(store):
    run = store["small/late"]
    text = command("show", "small/late").out
    for part in (run.id, "data.start", "1994Q1", "total_uncertainty", run.attrs["data_hash"]):
        assert part in text
    assert json.loads(command("show", run.id[:6], "--json").out) == run.attrs
    listed = command("runs", "--study", "small", "--where", "data.start=1994Q1", "--json")
    assert [row["id"] for row in json.loads(listed.out)] == [run.id]
    assert run.id[:8] not in command("runs", "--vintage", "1999-01").out
