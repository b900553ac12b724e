"""One origin, from its own panel alone: the chains, the forecast and its scores.

Nothing passes from one origin to the next, and the random numbers depend on the origin's date. So
its results are the same in any range, batch or order.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.analysis.diagnostics import CAUTION_RHAT, FAR_APART, LEAST_ESS
from macrovol.analysis.evaluation.scoring import PERCENTILES, RESULTS, scores_of
from macrovol.analysis.mixing import screened_rhat, statistics_of
from macrovol.flows.evaluation.contestant import Case, Contestant
from macrovol.flows.planning.first_stage import plan_model
from macrovol.flows.planning.identity import chain_generator, digest
from macrovol.flows.planning.panels import unanchored
from macrovol.flows.planning.runs import RunPlan
from macrovol.flows.sampling.driver import Chain
from macrovol.flows.study.settings import SamplerSettings
from macrovol.models.protocol import Array, ModelError, ModelSettings, RunSettings, Sampler
from macrovol.models.structural.forecasts import benchmarks
from macrovol.models.structural.forecasts.benchmarks import BenchmarkSettings
from macrovol.models.structural.forecasts.predictive import Predictive
from macrovol.models.structural.forecasts.targets import Prediction, Targets, history
from macrovol.sources.panel import ANCHORS

FORECAST_RHAT = 1.05
REMEDY = 'Raise sampler.thin, or sampler.most_draws with sampler.draws = "auto".'
MODES = " If it stays so high, the chains are in different modes, and no more draws will help."
SMALL = {"time", "series", "component", "pandemic_period"}  # of headline outputs that are watched


class Sampled(NamedTuple):
    """`problem` says why it has not converged, if so."""

    prediction: Prediction
    rhat: float = np.nan
    ess: float = np.nan
    problem: str = ""


class Result(NamedTuple):
    arrays: dict[str, Array]
    problem: str
    has_failed: bool = False


def _generator(model: RunSettings, seed: int, targets: Targets, stream: int) -> Generator:
    return chain_generator(model, int(digest([seed, str(targets.origin)]), 16), stream)


def predictive_of(
    run: RunPlan, data: xr.Dataset, panel: xr.Dataset, targets: Targets
) -> Predictive:
    anchored = data.assign({name: panel[name] for name in ANCHORS if name in panel})
    return run.model.effects_from(lambda own, seen: Predictive(own, seen, targets), anchored)  # type: ignore[arg-type]


def _blocks(chain: Chain, draws: int) -> Iterator[dict[str, Array]]:
    """The chain's further draws up to so many, by output, a chunk at a time."""
    chain.sampler = chain.sampler.model_copy(update={"draws": draws})
    while (first := chain.draws) < draws:
        while not chain.advance() and chain.draws < draws:
            pass
        rows = np.arange(first, chain.draws) % chain.chunk_draws
        yield {path.partition("/")[2]: values[rows] for path, values in chain.buffer.items()}


def _chains(run: RunPlan, model: Sampler, targets: Targets, chunk: int) -> list[Chain]:
    sampler = run.sampler
    rngs = (_generator(run.model, sampler.seed, targets, at) for at in range(sampler.chains))
    return [Chain(model, sampler, rng, chunk) for rng in rngs]


def _derived(before: RunPlan, run: RunPlan, targets: Targets) -> tuple[xr.Dataset, str]:
    """The data with what the model takes from its prerequisite, and any problem of that run."""
    model, draws = before.model.build(before.data), before.sampler.draw_count
    chains = [next(_blocks(each, draws)) for each in _chains(before, model, targets, draws)]
    own = {x: y for x, y in model.outputs.items() if x in chains[0] and y.group == "posterior"}
    stacks = {name: np.array([each[name] for each in chains]) for name in own}
    variables = {name: (("chain", "draw", *own[name].dims), stacks[name]) for name in own}
    coords = {dim: model.coords[dim] for output in own.values() for dim in output.dims}
    headline = [stacks[x].reshape(len(chains), draws, -1) for x in own if own[x].max_rhat]
    rhat = screened_rhat(np.concatenate(headline, axis=2))
    problem = f"Its calibration run has R-hat {rhat:.2f}. Raise sampler.warmup or sampler.thin."
    return run.model.derive(run.data, xr.Dataset(variables, coords)), problem * (
        rhat > CAUTION_RHAT
    )


def _watched(model: Sampler, block: dict[str, Array], found: Prediction) -> dict[str, Array]:
    """What must converge: the forecast, and the headline outputs that it starts from."""
    watched = {"the forecast's mean": found.means, "the forecast's spread": found.log_sds}
    for name, output in model.outputs.items():
        if output.max_rhat and name in block and SMALL.issuperset(output.dims):
            is_dated = "time" in output.dims
            watched[name] = (
                block[name].take(-1, 1 + output.dims.index("time")) if is_dated else block[name]
            )
    return {name: values.reshape(len(values), -1) for name, values in watched.items()}


def _judged(model: Sampler, chains: Sequence[list[dict[str, Array]]]) -> tuple[float, float, str]:
    """The highest R-hat, the forecast's least bulk ESS, and the first shortfall.

    The chains must agree on all that is watched. Only the forecast is used, so only it needs the
    usual effective draws.
    """
    rhats, sizes, problems = [], [], []
    if len(chains) < 2:
        problems.append("One chain cannot show convergence. Use --set sampler.chains=4.")
    for name in chains[0][0]:
        draws = np.array([np.concatenate([block[name] for block in each]) for each in chains])
        found, after = statistics_of(draws), f"After {draws.shape[1]:,} draws a chain, {name} has"
        if not (found := found[:, np.isfinite(found).all(axis=0)]).size:
            continue
        (bulk, tail), output = found[1:].min(axis=1), model.outputs.get(name)
        rhats.append(found[0].max())
        if rhats[-1] > ((output and output.max_rhat) or FORECAST_RHAT):
            modes = MODES * bool(rhats[-1] > FAR_APART)
            problems.append(f"{after} R-hat {rhats[-1]:.3f}. {REMEDY}{modes}")
        if output is None:
            sizes.append(bulk)
            if bulk < LEAST_ESS["ess_bulk"] or tail < LEAST_ESS["ess_tail"]:
                problems.append(
                    f"{after} an ESS of {bulk:.0f}, and {tail:.0f} in its tails. {REMEDY}"
                )
    if not sizes:
        return np.nan, np.nan, f"It has too few draws to check. {REMEDY}"
    return max(rhats), min(sizes), "".join(problems[:1])


def _sample(
    settings: ModelSettings, sampler: SamplerSettings, panel: xr.Dataset, targets: Targets
) -> Sampled:
    """With draws = "auto", in the rounds of any run, until the verdict holds."""
    *before, run = plan_model("", settings, sampler, unanchored(panel))
    data, inherited = _derived(before[-1], run, targets) if before else (run.data, "")
    model, predictive = run.model.build(data), predictive_of(run, data, panel, targets)
    if not predictive.horizons:  # as when no horizon ends a quarterly series' period
        return Sampled(Prediction.blank(1, *targets.outcomes.shape))
    chains = _chains(run, model, targets, predictive.block)
    rng = _generator(run.model, sampler.seed, targets, len(chains))
    predictions: list[Prediction] = []
    watched: list[list[dict[str, Array]]] = [[] for _ in chains]
    draws: int | None = run.draws
    while draws:
        for chain, own in zip(chains, watched, strict=True):
            for block in _blocks(chain, draws):
                read = (block[name].astype(float) for name in predictive.reads)
                rows = zip(*read, strict=True)
                each = [dict(zip(predictive.reads, row, strict=True)) for row in rows]
                predictions.append(predictive.predict(rng, each))
                own.append(_watched(model, block, predictions[-1]))
        rhat, ess, problem = _judged(model, watched)
        draws = run.round_after(draws) if problem else None
    whole = Prediction(*map(np.concatenate, zip(*predictions, strict=True)))
    return Sampled(whole, rhat, ess, inherited or problem)


def _forecast(plan: Contestant, case: Case) -> Result:
    settings, panel, targets = case.model, case.panel, plan.targets(case.place)
    if isinstance(panel, str):
        raise ModelError(panel)
    if isinstance(settings, BenchmarkSettings):
        rng, past = (
            _generator(settings, plan.sampler.seed, targets, 0),
            history(panel, settings.growth_rates, targets.measures),
        )
        sampled = Sampled(benchmarks.predict(rng, settings, past, targets))
    else:
        assert isinstance(settings, ModelSettings)
        sampled = _sample(settings, plan.sampler, panel, targets)
    values, found = sampled.prediction.values, scores_of(sampled.prediction, targets.outcomes)
    if isinstance(settings, BenchmarkSettings):
        is_seen = np.isfinite(found["log_score"]).any(axis=1)
        found["joint_log_score"] = np.where(is_seen, np.nansum(found["log_score"], axis=1), np.nan)
        found["joint_log_score_terms"] = np.fmin.reduce(found["log_score_terms"], axis=1)
    found["forecasts"] = values[np.arange(plan.keep_draws) * len(values) // max(plan.keep_draws, 1)]
    figures = {"rhat": sampled.rhat, "ess": sampled.ess, "draws": len(values)}
    return Result(found | {name: np.array(x) for name, x in figures.items()}, sampled.problem)


def nothing(plan: Contestant) -> dict[str, Array]:
    """An origin's results, all NaN, as they are stored."""
    horizons, series = plan.outcomes.shape[1:]
    sizes = {"horizon": horizons, "series": series, "percentile": len(PERCENTILES)}
    shapes = {name: [sizes[dim] for dim in output.dims] for name, output in RESULTS.items()}
    shapes |= {"forecasts": [plan.keep_draws, horizons, series], "rhat": [], "ess": [], "draws": []}
    return {
        x: np.full(shape, np.nan, "f4" if len(shape) > 2 else "f8") for x, shape in shapes.items()
    }


def forecast(plan: Contestant, case: Case) -> Result:
    try:
        with np.errstate(all="ignore"):
            return _forecast(plan, case)
    except (ArithmeticError, ModelError, np.linalg.LinAlgError) as error:
        return Result(nothing(plan), str(error) or type(error).__name__, has_failed=True)
