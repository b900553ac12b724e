"""The ranking by marginal likelihood does not rest on the all but flat prior of the constant."""

import numpy as np
import pytest

from macrovol.analysis.report.sections.evidence import GAP, section
from macrovol.analysis.report.subject import Subject
from macrovol.flows.execution.executor import study_record
from macrovol.flows.sampling.in_process import run_all_here
from macrovol.models.bvar import conjugate
from macrovol.storage.store import Store
from support.forecasts import frame_of
from support.runs import plan_of

STUDY = """\
data.file = "data.csv"
model = { kind = "bvar", lags = 2, own_lag = 0, horizon = 1 }
sampler = { chains = 2, draws = 10, effect_draws = 2 }
"""


def rankings(folder, extra):
    """Of a VAR(2) whose second lag matters, but by less than a flat prior's cost."""
    folder.mkdir(exist_ok=True)
    frame = frame_of(200, start="2000-01")
    frame.to_csv(folder / "data.csv")
    frame.assign(x=np.sin(np.arange(200)))[["x"]].to_csv(folder / "x.csv")
    (folder / "s.toml").write_text(STUDY + extra)
    store, plan = Store(folder / "store"), plan_of(folder / "s.toml")
    run_all_here(store, list(plan.runs.values()), "s")
    blocks = section(Subject(store, study_record(plan))).blocks
    return [each.frame.set_index("Run")[GAP] for each in blocks[1:]]


@pytest.mark.parametrize("lags", [[1, 2], [1, 2, 6]])
def test_the_true_lags_win_though_they_are_the_longest(tmp_path, lags):
    (gaps,) = rankings(tmp_path, f'sweep."model.lags" = {lags}')
    assert gaps["lags=2"] - gaps["lags=1"] > 3


@pytest.mark.parametrize(
    "sweep",
    [
        '"model.lags" = [1, 3]',
        '"model.constant" = [true, false]',
        '"model.single_unit_root" = [false, 1]',
    ],
)
def test_a_flatter_prior_on_the_constant_changes_no_gap(tmp_path, monkeypatch, sweep):
    (before,) = rankings(tmp_path / "before", f"sweep.{sweep}")
    monkeypatch.setattr(conjugate, "INTERCEPT_SD", 100 * conjugate.INTERCEPT_SD)
    (after,) = rankings(tmp_path / "after", f"sweep.{sweep}")
    assert abs(after - before).max() < 0.01


def test_vars_with_other_regressors_are_ranked_apart(tmp_path):
    extra = 'sweep."model.lags" = [1, 2]\n[[variants]]\nname = "x"\ndata.exogenous = "x.csv"'
    (gaps,) = rankings(tmp_path, extra)
    assert set(gaps.index) == {"lags=1", "lags=2"}
