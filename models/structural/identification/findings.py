"""What a search says of its scheme: pass rates, the identified set and an instrument's strength."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.kernels.rotations.structures import Tally
from macrovol.models.protocol import Array, ModelError
from macrovol.models.structural import dynamics
from macrovol.models.structural.identification.bounds import identified_set
from macrovol.models.structural.identification.effects import Identified
from macrovol.models.structural.identification.formulas import first_stage
from macrovol.models.structural.identification.reduced import Reduced
from macrovol.models.structural.identification.search import Search

WEAK = 10  # a first-stage F
FEW_DATES = 8  # effective ones, of an instrument
TOGETHER = "all of these at once"
SETS = {"responses": "identified_set", "level_responses": "level_identified_set"}
MEANINGS = {
    "pass_rate": "the share that meets it, of the candidates that meet the earlier shocks' own",
    "identified_set": "the least and the most that a response can be at the posterior mean",
    "level_identified_set": "the same, cumulated where a series is differenced",
    "instrument_f": "of the series' residual on the instrument, at the posterior mean",
    "instrument_robust_f": "the same with White's variance",
    "instrument_r2": "the share of that residual's variance that the instrument explains",
}


def _stages(search: Search, tally: Tally) -> list[dict[str, float]]:
    """The pass rates of each shock's restrictions, and last of the clauses. NaN if none got there.

    Where zeros leave only q and −q, a draw passes if either does.
    """
    passed, stages = iter(tally.passed), []
    with np.errstate(invalid="ignore"):
        for j, column in enumerate(search.columns):
            is_pair = not (column.is_given or column.name in search.set_identified)
            tested = tally.tested[j] / (1 + is_pair)
            rates = {each.words: min(next(passed) / tested, 1) for each in column.inequalities}
            rates |= {TOGETHER: tally.survived[j] / tested} if len(rates) > 1 else {}
            stages.append({f"{column.name}: {words}": rate for words, rate in rates.items()})
        clauses = zip(search.narratives.clauses, passed, strict=True)
        rates = {x.words: count / tally.tested[-1] for x, count in clauses if not x.is_own}
        if len(rates) > 1:
            rates[f"roles and alternatives: {TOGETHER}"] = tally.survived[-1] / tally.tested[-1]
    return [*stages, rates]


def pass_rate(search: Search, shares: Array) -> float:
    """The share of all rotations that meet the whole scheme, or of the draws if it leaves one."""
    return float(shares.mean() if search.set_identified else (shares > 0).mean())


def nothing_passes(search: Search, tally: Tally, draws: int, section: str) -> ModelError:
    """`section` is the scheme's key in the study file."""
    stage = int(np.flatnonzero(tally.survived == 0)[0])
    rates, is_shock = _stages(search, tally)[stage], stage < len(search.columns)
    what = f'the shock "{search.columns[stage].name}"' if is_shock else "the roles and alternatives"
    never = [words for words, rate in rates.items() if not rate and not words.endswith(TOGETHER)]
    finding = f'Nothing passes "{never[0]}".' if never else "Each can hold, but not all at once."
    listed = "; ".join(f"{words} {100 * rate:.3g}%" for words, rate in rates.items())
    more = f", or raise {section}.tries" * bool(search.set_identified)
    return ModelError(
        f"In {draws:,} draws, no rotation meets the restrictions on {what}. {finding} The pass "
        f"rates are: {listed}. Remove or loosen a restriction{more}."
    )


def _sets(rng: Generator, identified: Identified, mean: Reduced) -> dict[str, xr.DataArray]:
    search, fixed, (_, slopes, impact) = identified.search, identified.fixed, mean.system
    plain = dynamics.responses(slopes, impact, identified.horizon)[:, :, fixed:, fixed:]
    targets = np.concatenate([identified.in_units(plain)[name] for name in SETS])
    distinct, places = np.unique(targets.reshape(-1, plain.shape[-1]), axis=0, return_inverse=True)
    bounds = identified_set(rng, search, mean, distinct)[:, places.reshape(targets.shape[:3])]
    coords = {"bound": ["lower", "upper"]}
    coords |= {dim: list(identified.coords[dim]) for dim in ("horizon", "series")}
    coords["shock"] = list(search.scheme.shocks)
    shocks = [name for name in coords["shock"] if name in search.set_identified]
    return {
        name: xr.DataArray(bounds[:, at], coords, list(coords)).sel(shock=shocks)
        for at, name in enumerate(SETS.values())
    }


def _strength(identified: Identified, mean: Reduced, instrument: int) -> dict[str, xr.DataArray]:
    dates, values = identified.search.names.known(instrument)
    residuals = (mean.steady(dates) @ mean.system.impact.mT)[0, :, identified.fixed :]
    coords = {"series": identified.coords["series"]}
    return {k: xr.DataArray(x, coords, "series") for k, x in first_stage(residuals, values).items()}


def describe(rng: Generator, identified: Identified, tally: Tally, mean: Reduced) -> xr.Dataset:
    """The group `identification`. `mean` is the reduced form's posterior mean."""
    search, found = identified.search, xr.Dataset()
    if rates := {words: x for stage in _stages(search, tally) for words, x in stage.items()}:
        labels = {"restriction": list(rates)}
        found["pass_rate"] = xr.DataArray(np.array([*rates.values()], float), labels, "restriction")
    if search.set_identified:
        found = found.assign(_sets(rng, identified, mean))
    if search.columns and (instrument := search.columns[0].instrument) is not None:
        found = found.assign(_strength(identified, mean, instrument))
    for name, array in found.data_vars.items():
        array.attrs["long_name"] = MEANINGS[str(name)]
    return found


def weak_instrument(search: Search, found: Mapping[Any, xr.DataArray]) -> list[dict[str, Any]]:
    """A caution, by the first series that the shock is said to move, or else by the strongest."""
    if "instrument_f" not in found:
        return []
    shock = search.scheme.shocks[search.columns[0].name]
    series = next(iter((*shock.rises, *shock.falls)), str(found["instrument_f"].idxmax().item()))
    plain, robust = (
        float(found[x].sel(series=series)) for x in ("instrument_f", "instrument_robust_f")
    )
    message = (
        f'The instrument "{shock.instrument}" is weak: on the residual of "{series}" its F is '
        f"{plain:.1f}, or {robust:.1f} with White's variance, and both should reach {WEAK}. The "
        "bands then cover the truth less often than they say. Find a stronger instrument, or use "
        "this one under correlations, beside sign restrictions."
    )
    caution = {"check": "weak-instrument", "message": message, "series": [series], "dates": []}
    return (
        [caution | {"remedy": {}, "about": shock.instrument}] if min(plain, robust) < WEAK else []
    )


def sparse_instrument(search: Search) -> list[dict[str, Any]]:
    """A caution if few dates hold its variance: (Σ z²)² / Σ z⁴ is k for a dummy on k of many."""
    if not search.columns or (place := search.columns[0].instrument) is None:
        return []
    name, (dates, values) = search.names.all_outside[place], search.names.known(place)
    squares = (values - values.mean()) ** 2
    count, largest = squares.sum() ** 2 / (squares @ squares), dates[squares.argmax()]
    message = (
        f'The instrument "{name}" varies on too few dates: they are '
        f"worth {count:.1f}, where {FEW_DATES} are needed, and {search.names.periods[largest]} "
        "counts most. Its F then means little, and the bands are too narrow. State those dates as "
        "events, beside sign restrictions, or leave an extreme one out."
    )
    caution = {"check": "sparse-instrument", "message": message, "series": [], "dates": []}
    return [caution | {"remedy": {}, "about": name}] if count < FEW_DATES else []
