"""A scheme that cannot work is refused before any sampling, with its setting and a remedy."""

import re

import numpy as np
import pandas as pd
import pytest

from macrovol.flows.errors import StudyError
from macrovol.sources.errors import DataError
from support.cases import write_case
from support.identification import simulate
from support.runs import VAR, plan_of, write_study

UP = {"rises": ["a"]}
CRASH = {"date": "1987Q4", "explains": "a"}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, (frame, _) = (
        tmp_path_factory.mktemp("study"),
        simulate(np.random.default_rng(0), periods=60),
    )
    outside = pd.DataFrame({"z": frame["a"], "flat": np.eye(60)[0], "short": frame["c"][:6]})
    early = frame["b"][:16].set_axis(frame.index[:16] - 10).rename("early")
    outside.join(early, how="outer").to_csv(folder / "outside.csv")
    return write_case(folder, frame, {"model.kind": "bvar", "model.lags": 2})


def one(**shock):
    return {"shocks": {"x": shock}, "outside": {"file": "outside.csv"}}


def bounded(*responses, **shock):
    return one(responses=list(responses), **shock)


REFUSED = [
    ({"tries": 5}, "give either shocks"),
    (one(**UP) | {"generalised": ["a"]}, "give either shocks"),
    ({"generalised": ["d"]}, 'identify.generalised names "d"'),
    (one(rise=["a"]), 'Did you mean "rises"?'),
    (one(rises=["aa"]), 'identify.shocks.x.rises names "aa", which is not among the VAR\'s series'),
    (one(**UP, horizons=[5, 0]), "the first and the last"),
    (one(unmoved=["a"], horizons=3), "horizons is for rises and falls"),
    (one(unmoved=["a"]), "nothing to fix its sign"),
    (bounded({"series": "a", "below": 0.5}), "nothing to fix its sign"),
    (one(events=[CRASH | {"role": "largest"}]), "nothing to fix its sign"),
    (
        one(rises=["b"], unmoved=["a"], events=[CRASH | {"role": "largest"}]),
        "the shock leaves that series unmoved",
    ),
    (
        {"shocks": {name: {"max_share": {"series": "a", "horizon": 0}} for name in "xy"}},
        "nothing is left for it to explain",
    ),
    (one(**UP, falls=["b", "a"]), 'meet "a rises on impact" and "a falls on impact". Remove'),
    (one(**UP, unmoved=["a"]), '"a rises on impact" and "a does not move on impact"'),
    (bounded({"series": "a", "horizons": 2, "below": -1}, **UP, horizons=[0, 3]), "contradictory"),
    (bounded({"series": "a", "below": "b"}, **UP, falls=["b"]), "is below that of b on impact"),
    (bounded({"series": "a", "per": "b", "above": 1}, **UP, falls=["b"]), "contradictory"),
    (bounded({"series": "a", "per": "b", "below": 1}, **UP), '"b", which has no sign at horizon 0'),
    (bounded({"series": "a"}), "give above, below or both"),
    (
        one(**UP, unmoved=["b", "c"], responses=[{"series": "a", "horizons": 1, "equals": 0}]),
        "room for 2",
    ),
    (
        {"shocks": {name: UP | {"unmoved": ["b", "c"]} for name in "xy"}},
        "room for 1 after the shocks x",
    ),
    ({"shocks": dict.fromkeys("wxyz", UP)}, "a VAR of 3 series has only 3"),
    ({"shocks": {"initial": UP}}, "is taken"),
    (
        one(events=[{"date": "1980Q2", "above": 0}]),
        "after its initial lags the sample runs from 1980Q3",
    ),
    (one(events=[{"dates": ["1990", "1995Q1"], "above": 0}]), 'has "1995Q1", but'),
    (one(events=[{"dates": ["1991", "1990"], "above": 0}]), "Swap the two"),
    (one(events=[{"date": "the crash", "above": 0}]), "Write periods as"),
    (one(**UP, events=[CRASH]), "explains and role go together"),
    (
        one(
            events=[
                {"dates": ["1990Q1", "1990Q2"], "below": 1},
                *({"date": date, "above": 1} for date in ("1990Q1", "1990Q2", "1991Q1")),
            ]
        ),
        'and "it is above 1 s.d. in 1990Q2". Remove',
    ),
    (
        {"shocks": dict.fromkeys("xy", UP | {"events": [CRASH | {"role": "largest"}]})},
        "contradicts",
    ),
    (one(**UP, events=[CRASH | {"role": x} for x in ("overwhelming", "smallest")]), "contradicts"),
    (one(**UP) | {"either": [[{"shock": "y", "date": "1990Q1", "above": 1}]]}, 'either names "y"'),
    (
        one(events=[{"date": "1990Q1", "below": 0}])
        | {"either": [[{"shock": "x", "date": "1990Q1", "above": 1}]]},
        "identify.either is contradictory",
    ),
    ({"shocks": {"x": {"instrument": "z"}}}, "outside.file"),
    (one(instrument="zz"), 'In identify.outside: outside.csv has no series "zz"'),
    (one(instrument="short"), "Widen identify.outside.start"),
    (one(instrument="early"), "has 4 values from 1980Q3"),
    (one(correlations=[{"with": "flat", "above": 0}]), "is constant"),
    (one(instrument="z", unmoved=["a"]), "an instrument fixes the whole shock"),
    (one(instrument="z", correlations=[{"with": "z", "below": 0}]), "contradictory"),
    (
        one(instrument="z") | {"shocks": {x: {"instrument": "z"} for x in "xy"}},
        "one shock at most",
    ),
    (one(instrument="z") | {"zero_weights": "structural"}, "joint prior over all rotations"),
    (one(max_share={"series": "a", "horizon": 0}, unmoved=["a"]), "contradictory"),
    (one(**UP) | {"covariance_at": "1990"}, "that of bvar does not"),
]


@pytest.mark.parametrize(("scheme", "message"), REFUSED, ids=range(len(REFUSED)))
def test_a_scheme_is_refused(study, scheme, message):
    with pytest.raises((StudyError, DataError), match=re.escape(message)):
        plan_of(study, {"identify": scheme})


def test_a_model_that_cannot_be_turned_says_why(tmp_path):
    frame = simulate(np.random.default_rng(0), np.eye(4), 60, np.zeros((4, 4)))[0]
    path = write_case(tmp_path, frame, {"model.kind": "hivar"}, ["aggregate"] * 2 + ["s"] * 2)
    scheme = {"identify.shocks.x": UP}
    with pytest.raises(StudyError, match=r"hivar. It has more shocks than aggregates"):
        plan_of(path, scheme)
    with pytest.raises(StudyError, match=r"needs a VAR.*\[var.identify\]"):
        plan_of(path, scheme | {"model.kind": "hcsv"})
    with pytest.raises(StudyError, match=r"identify.covariance_at instead"):
        plan_of(path, scheme | {"model.kind": "bvar-sv", "model.shock_date": "1990"})
    with pytest.raises(StudyError, match="keeps those to uncertainty"):
        plan_of(path, scheme | {"model.kind": "gfsv", "identify.zero_weights": "structural"})


def test_a_second_stage_is_refused_before_its_first_stage_runs(tmp_path):
    with pytest.raises(StudyError, match=r'var.identify.shocks.x.rises.*"common uncertainty"'):
        plan_of(write_study(tmp_path, VAR), {"var.identify.shocks.x.rises": ["uncertainty"]})


def test_an_id_rests_on_the_scheme_and_on_the_outside_series_that_it_reads(study):
    def ids(scheme):
        return list(plan_of(study, {"identify": scheme}).runs)

    model, first = ids(proxy := one(instrument="z"))
    assert model == ids(False)[0]
    assert ids(proxy | {"tries": 1000, "outside.exclude": ["short"]}) == [model, first]
    others = [ids(proxy | change) for change in ({"outside.start": "1985"}, {"tries": 5})]
    assert len({first, *(each[1] for each in others)}) == 3
    assert {each[0] for each in others} == {model}
