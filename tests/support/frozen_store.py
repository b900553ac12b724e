"""A tiny store of simulated data with a run of every model, kept to test later releases on.

    cd tests && python -m support.frozen_store

writes `storage/format_N_models.zip` for the current format N, unless it exists. The zip holds one
tar file, since thousands of small files compress well only together. In it are `store`, `archive`,
`studies` with their data, and `pinned.json`: what each run held when it was written.
"""

import hashlib
import io
import json
import tarfile
import tempfile
import zipfile
from contextlib import chdir
from pathlib import Path
from unittest import mock

import numpy as np
import xarray as xr

from macrovol.flows.execution.executor import Executor, study_record, write_record
from macrovol.flows.execution.outcomes import Outcome
from macrovol.flows.montecarlo.execute import run_experiments
from macrovol.flows.montecarlo.experiment import Experiment
from macrovol.flows.refresh.vintages import Refresh
from macrovol.flows.sampling import driver, lifecycle
from macrovol.flows.sampling.in_process import run_here
from macrovol.storage import layout
from macrovol.storage.store import STUDY_RECORD, Store
from macrovol.studies import open_study
from support.runs import experiment_in_process, experiments_of, panel, plan_of
from support.sectors import sector_panel
from support.stores import declare_converged
from support.vintages import archive_with

FOLDER = Path(__file__).parents[1] / "storage"
CHUNK_DRAWS = 4  # so that short chains have both a full chunk and an unfinished one
STOPS = (12, 3)  # the unfinished run's sweeps: into its second chunk, and within its warm-up

SAMPLER = "sampler = { chains = 2, warmup = 6, draws = 9, thin = 1, effect_draws = 5 }\n"
FEW = 'data = { file = "growth.csv", exclude = ["s3", "s4", "s5"] }\n'
STUDIES = {
    "hcsv": """\
data = { file = "growth.csv", groups = "sectors.csv", controls = "controls.csv" }
model = { kind = "hcsv", variant = "M2", factors = 1 }
compare = [{ file = "controls.csv" }]

[var]
data = { file = "growth.csv", exclude = ["s2", "s3", "s4", "s5"] }
shocks = ["common"]
uncertainty = ["draws"]
lags = 1
horizon = 2
draws = 9
""",
    "bvar": FEW + 'model = { kind = "bvar", prior = "independent", lags = 1, horizon = 2 }\n',
    "bvar-sv": FEW + 'model = { kind = "bvar-sv", lags = 1 }\n',
    "gfsv": FEW + 'model = { kind = "gfsv", lags = 1, horizon = 2 }\n',
    "svmvar": """\
data = { file = "growth.csv", groups = "classes.csv", exclude = ["s2", "s5"] }
model = { kind = "svmvar", unclassified = ["s1"], lags = 1, uncertainty_lags = 1, horizon = 2 }
""",
    "hivar": """\
data = { file = "hierarchy.csv", groups = "groups.csv", indexes = "indexes.csv" }

[model]
kind = "hivar"
lags = 1
sector_lags = 1
feedback_lags = 1
unnamed = 1
horizon = 2
named.demand = { aggregate = "output", index = "exposure", signs = { price = "+" } }
""",
    "unfinished": """\
data = { file = "growth.csv", groups = "sectors.csv" }
model = { kind = "hcsv", variant = "M4", factors = 1 }
""",
    "experiment": """\
data.blank = { periods = 20, series = 2 }
model = { kind = "bvar", lags = 1, own_lag = 0.3, horizon = 2 }
montecarlo = { replications = 3, keep = [1] }
""",
    "monitor": """\
model = { kind = "hcsv", variant = "M3" }
refresh = { warm_start = true, warm_warmup = 2 }

[data]
transform = "published"
start = "2018-01"
controls = { source = "fred-md", factors = 1, lag = 1 }
series = [{ source = "fred-md", names = ["INDPRO", "IPMAT", "IPFUELS", "PAYEMS"] }]
""",
}
VINTAGES = ("2020-02", "2020-03")


class ExecutorHere(Executor):
    """Samples in this process, with no server."""

    def run(self, study, runs):
        outcomes = {}
        for run in runs:
            if isinstance(run, Experiment):
                experiment_in_process(self.store, run, study, size=2)
            else:
                run_here(self.store, run, study)
            outcomes[run.id] = Outcome(run.id, run.label, "sampled")
        return outcomes


class Lenient(ExecutorHere):
    """A refresh publishes only what has converged, which chains this short cannot."""

    def run(self, study, runs):
        outcomes = super().run(study, runs)
        for run_id in outcomes:
            declare_converged(self.store, run_id)
        return outcomes


def checksums(run):
    """For each group, a hash of its variables' names, dimensions, types, labels and values."""
    found = {}
    for name, group in run.tree.children.items():
        digest = hashlib.sha256()
        for key, variable in sorted(group.variables.items()):
            values = variable.values
            if values.dtype.kind == "M":
                values = values.astype("datetime64[D]")
            if values.dtype.kind in "fiu":
                content = [values.dtype.name, values.tolist()]
            else:
                content = [str(value) for value in values.ravel()]
            digest.update(json.dumps([key, variable.dims, content]).encode())
        found[name] = digest.hexdigest()[:16]
    return found


def go_on(store, plan):
    """Finish a run. Gives the sweep that each chain went on from."""
    sampler, starts = lifecycle.declare_run(store, plan), []
    fresh = plan.model.build(store.writer(plan.id).data()).start(np.random.default_rng(0))
    for chain in range(sampler.chains):
        # Kernels check no bounds, so a state of another shape need not fail by itself.
        stored = next(iter(store.checkpoints(plan.id, chain))).arrays["state"]
        assert {k: (v.shape, v.dtype) for k, v in stored.items()} == {
            k: (v.shape, v.dtype) for k, v in fresh.items()
        }
        seen = []
        driver.run_chain(
            store, plan.id, chain, plan.model, sampler, lambda n, s=seen: not s.append(n)
        )
        starts.append(seen[0])
    assert lifecycle.finish_run(store, plan.id, plan.model, sampler)
    return starts


def assert_extends(store, plan):
    """From the ends of its chains, by two draws, and the stored ones stay."""
    before, count = store[plan.id].posterior.load(), plan.sampler.draws
    assert go_on(store, plan.with_draws(count + 2)) == [plan.sampler.sweeps] * 2
    after = store[plan.id].posterior.load()
    xr.testing.assert_equal(after.isel(draw=slice(count)), before)
    assert after.sizes["draw"] == count + 2
    assert np.isfinite(after).all().to_array().all()


def _write_inputs(folder):
    folder.mkdir()
    data, (sectors, _) = panel(periods=24, series=6), sector_panel((2, 1, 2), periods=24)
    classes = data["group"].copy(data=np.repeat(["macro", "financial"], 3))
    for name, values in {
        "growth": data["y"].round(3),
        "controls": data["controls"].round(3),
        "sectors": data["group"],
        "classes": classes,
        "hierarchy": sectors["y"].round(3),
        "groups": sectors["group"],
        "indexes": sectors["sector_indexes"].round(3),
    }.items():
        table = values.to_series() if values.ndim == 1 else values.to_pandas()
        table.to_csv(folder / f"{name}.csv")
    for name, text in STUDIES.items():
        (folder / f"{name}.toml").write_text(f'name = "{name}"\n{SAMPLER}{text}')


def _stop_midway(store, plan):
    (run,) = plan.runs.values()
    sampler = lifecycle.declare_run(store, run)
    lifecycle.label_run(store, run, plan.study.name)
    with mock.patch.object(driver, "REPORT_SECONDS", 0):
        for chain, stop in enumerate(STOPS):
            driver.run_chain(store, run.id, chain, run.model, sampler, stop.__gt__)


def _fill(store):
    _write_inputs(Path("studies"))
    for name in STUDIES:
        path = f"studies/{name}.toml"
        if name == "monitor":
            for vintage in VINTAGES:
                archive = archive_with("archive", vintage, change=lambda x: x["2017-07":].round(2))
                with mock.patch("macrovol.flows.refresh.vintages.write_outputs", return_value={}):
                    result = Refresh(open_study(path), archive, Lenient(store)).run()
                assert result.succeeded, result.lines()
            continue
        plan = experiments_of(path) if name == "experiment" else plan_of(path)
        write_record(store, name, STUDY_RECORD, study_record(plan))
        if name == "experiment":
            run_experiments(ExecutorHere(store), plan)
        elif name == "unfinished":
            _stop_midway(store, plan)
        else:
            ExecutorHere(store).run(name, plan.runs.values())


def _pack(folder, target):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w", format=tarfile.GNU_FORMAT) as tar:
        for path in sorted(path for path in folder.rglob("*") if path.is_file()):
            member = tarfile.TarInfo(path.relative_to(folder).as_posix())  # with no owner or time
            member.size = path.stat().st_size
            tar.addfile(member, io.BytesIO(path.read_bytes()))
    with zipfile.ZipFile(target, "x", zipfile.ZIP_LZMA) as archive:
        archive.writestr("contents.tar", packed.getvalue())


def unpack(version, folder, name="models"):
    with zipfile.ZipFile(FOLDER / f"format_{version}_{name}.zip") as archive:
        packed = io.BytesIO(archive.read("contents.tar"))
    with tarfile.open(fileobj=packed) as tar:
        for member in tar:
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(tar.extractfile(member).read())
    return folder


def freeze(name, fill):
    """`fill` is called in an empty folder, with the store there."""
    target = FOLDER / f"format_{layout.FORMAT_VERSION}_{name}.zip"
    if target.exists():
        raise SystemExit(f"{target} exists. It stands for users' stores, so it is never rewritten.")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        store = Store("store")
        with mock.patch.object(layout, "MOST_CHUNK_DRAWS", CHUNK_DRAWS):
            fill(store)
        pinned = {run_id: checksums(store.run(run_id)) for run_id in store.ids()}
        Path("pinned.json").write_text(json.dumps(pinned, indent=1))
        _pack(Path(folder), target)


if __name__ == "__main__":
    freeze("models", _fill)
