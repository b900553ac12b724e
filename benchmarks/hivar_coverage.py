"""Find why the shocks' bands are too narrow in hivar-recovery, by changing one thing at a time.

python benchmarks/hivar_coverage.py [REPLICATIONS]

Every case has the preset's 180 sectors, and the same true values and random numbers.
"""

import copy

import numpy as np
import pandas as pd
from options import parser
from threadpoolctl import threadpool_limits

from macrovol.flows.montecarlo.replication import Replicator
from macrovol.flows.montecarlo.values import draw_state
from macrovol.models.hivar.states import orthonormalized
from macrovol.models.protocol import Model
from macrovol.studies import make_plan

WARMUP, DRAWS, LONGER = 150, 400, 5
CASES = ("preset", "longer", "even prior", "orthonormal", "truth from the prior")


def shocks_of(model: Model, rng: np.random.Generator, sweeps: int) -> np.ndarray:
    """(draw, time, shock), from one chain."""
    state, kept = model.start(rng), []
    for sweep in range(-sweeps * WARMUP // DRAWS, sweeps):
        model.advance(rng, state, sweep < 0)
        kept += [model.record(state)["shocks"].copy()] * (sweep >= 0)
    return np.array(kept)


def scores(draws: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """A shock whose sign no prior settles gets that of the truth."""
    draws = draws * np.sign((draws * truth).sum(axis=1, keepdims=True))
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    first, second = ((low < truth) & (truth < high)).mean(axis=0)
    size = np.sqrt((draws**2).mean() / (truth**2).mean())
    mixture = np.corrcoef(draws[..., 0].mean(axis=0), truth[:, 1])[0, 1]
    return {
        "coverage": (first + second) / 2,
        "of the first": first,
        "size over the truth's": size,
        "first with the true second": mixture,
    }


def replicate(source: Replicator, case: str, number: int, sweeps: int) -> dict[str, dict]:
    rng, simulated = np.random.default_rng(number), source.simulated
    state = draw_state(rng, simulated, source.rules)
    impacts = state["impacts"].copy()
    model = copy.copy(source.fitted.centered_on({"impacts": impacts.T}))
    if case == "even prior":  # N(0, v / S) on the aggregates, at the true v
        sd, own = model.prior.impact_sd.copy(), model.design.aggregates
        sd[1, own] = np.sqrt((impacts[:, own] ** 2).mean(axis=0))
        model.prior = model.prior._replace(impact_sd=sd)
    from_prior = rng.normal(model.prior.impact_mean, model.prior.impact_sd)
    if case == "truth from the prior":
        state["impacts"][:] = from_prior
    model, truth = model.observe(simulated.simulate(rng, state)), state["shocks"]
    draws = shocks_of(model, rng, sweeps * (LONGER if case == "longer" else 1))
    found = {case: scores(draws, truth.T)}
    if case == "orthonormal":
        standard = orthonormalized(truth, model.panel.excluded)
        found["orthonormal, and the truth too"] = scores(draws, standard.T)
    if case == "preset":
        sizes = np.sqrt((draws**2).mean(axis=1, keepdims=True))
        found["preset, at unit size"] = scores(draws / sizes, truth.T / truth.std(axis=1))
    return found


def main(replications: int, tiny: bool) -> None:
    rows = {}
    for centered in ["first", "second"], ["first"]:
        for case in (each for each in CASES if each != "even prior" or len(centered) == 1):
            changes = {"data.blank.sectors": 2 if tiny else 180, "model.centered": centered}
            if case == "orthonormal":
                changes |= {"model.shocks": case, "montecarlo.simulate.shocks": "gaussian"}
            plan = make_plan("hivar-recovery", ".", True, None, changes, False, montecarlo=True)
            (run,) = plan.runs.values()
            source = Replicator(run, [each.data for each in run.samplers], [])
            for number in range(2 if tiny else replications):
                for name, found in replicate(source, case, number, 5 if tiny else DRAWS).items():
                    rows[" and ".join(centered), name, number] = found
    by_case = pd.DataFrame(rows).T.groupby(level=[0, 1], sort=False)
    print(by_case.mean().assign(error=by_case["coverage"].sem()).round(3).to_string())


if __name__ == "__main__":
    reader = parser(__doc__)
    reader.add_argument("replications", nargs="?", type=int, default=10)
    with threadpool_limits(1):
        main(**vars(reader.parse_args()))
