"""A second frozen store, of what is computed from models: schemes, forecasts, scores and the rest.

    cd tests && python -m support.frozen_analyses

writes `storage/format_N_analyses.zip`, laid out as `frozen_store.py` says.
"""

from pathlib import Path
from unittest import mock

import numpy as np

from macrovol.flows.evaluation.execute import run_evaluation
from macrovol.flows.execution.executor import study_record, write_record
from macrovol.flows.refresh.vintages import Refresh
from macrovol.flows.sampling.in_process import run_all_here
from macrovol.sources.archive import Archive
from macrovol.storage.store import STUDY_RECORD
from macrovol.studies import open_study
from support import svmvar
from support.economy import write_archive
from support.evaluations import add_vintages, evaluation_of
from support.forecasts import frame_of
from support.frozen_store import SAMPLER, ExecutorHere, Lenient, freeze
from support.runs import plan_of

OWN = 'data.series = [{ source = "own", names = ["a", "b"], transform = "log-growth" }]\n'
STUDIES = {
    "schemes": """\
data.file = "series.csv"
model = { kind = "bvar", prior = "flat", lags = 1, horizon = 2 }

[identify]
tries = 20
shocks.demand = { rises = ["a", "b"], unmoved = ["c"], events = [{ date = "2013-01", above = -3 }] }
""",
    "scenario": """\
data.file = "series.csv"
model = { kind = "bvar", lags = 1, tightness = "auto", horizon = 2 }
forecast = { horizon = 2, scenarios = [{ name = "high", paths = { a = [1.0] } }] }
""",
    "gaps": """\
data = { file = "gaps.csv", missing = "keep" }
forecast.horizon = 2

[model]
kind = "bvar-sv"
lags = 1
horizon = 2
constant = true
tightness = "auto"
covariance = "diagonal"
errors = "student-t"
outliers = true
unit_free = true
""",
    "ladder": """\
data = { file = "classified.csv", groups = "classes.csv" }
model = { kind = "svmvar", unclassified = ["M1"], lags = 1, uncertainty_lags = 1, horizon = 2 }
ladder = { rungs = 3, warmup = 1, draws = 20 }
""",
    "economy": """\
data.economy.level = "summary"
model = { kind = "multisector", horizon = 2 }
""",
    "race": OWN
    + """\
model = { kind = "bvar", lags = 1 }
evaluate = { origins = ["2017-10", "2017-12"], horizons = [1, 2], keep_draws = 4 }
""",
    "watch": OWN + 'model = { kind = "bvar", lags = 1, horizon = 2 }\nforecast.horizon = 2\n',
}
VINTAGES = ("2018-02", "2018-03")


def _write_inputs(folder):
    folder.mkdir()
    frame, classified = frame_of(30, start="2012-01").round(3), svmvar.panel("mMf", 24)
    frame.to_csv(folder / "series.csv")
    frame.iloc[[12, -1], 1] = np.nan
    frame.to_csv(folder / "gaps.csv")
    classified["y"].round(3).to_pandas().to_csv(folder / "classified.csv")
    classified["group"].to_series().to_csv(folder / "classes.csv")
    write_archive(Path("archive"))
    add_vintages(Path(), VINTAGES, lambda frame, month: frame["2015-01":].round(3))
    for name, text in STUDIES.items():
        sampler = SAMPLER * (name != "economy")
        (folder / f"{name}.toml").write_text(f'name = "{name}"\n{sampler}{text}')


def planned(name, overrides=None):
    path = Path(f"studies/{name}.toml")
    if name == "race":
        return evaluation_of(path, overrides, archive="archive")
    return plan_of(path, overrides, "archive")


def _fill(store):
    _write_inputs(Path("studies"))
    for name in STUDIES:
        if name == "watch":
            study, archive = open_study("studies/watch.toml"), Archive("archive", True)
            with mock.patch("macrovol.flows.refresh.vintages.write_outputs", return_value={}):
                result = Refresh(study, archive, Lenient(store)).run(VINTAGES)
            assert result.succeeded, result.lines()
            continue
        plan = planned(name)
        record = study_record(plan)
        write_record(store, record["name"], STUDY_RECORD, record)
        if name == "race":
            run_evaluation(ExecutorHere(store), plan)
        else:
            run_all_here(store, list(plan.runs.values()), name)


if __name__ == "__main__":
    freeze("analyses", _fill)
