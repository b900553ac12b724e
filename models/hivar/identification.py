"""The prior on the impacts D, which is what gives the shocks their names."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from macrovol.models.hivar.design import Design
from macrovol.models.hivar.settings import AGGREGATE, INSTRUMENT, NamedShock, variable_of
from macrovol.models.protocol import Array, ModelError, labels_of

NEUTRAL = 0.5  # the α of an impact that no index ranks
RELATIVE_SD, FLOOR = 0.5, 0.25
INSTRUMENT_SD = 10.0


def spread(mean: Array, even_share: Array) -> Array:
    """Half the mean's size. The floor keeps an index of 0 from fixing an impact."""
    return np.asarray(np.maximum(RELATIVE_SD * abs(mean), FLOOR * even_share))


def impact_prior(design: Design, data: xr.Dataset, variance: Array) -> tuple[Array, Array]:
    """Means and s.d.s (S, n), from the `variance` v that all shocks together give each series.

    The named shocks divide v among them in proportion to α (the paper's equations 1 and 2).
    """
    settings = design.settings
    shocks, even_share = settings.named, np.sqrt(variance / settings.count)
    mean, sd = np.zeros((settings.count, len(variance))), np.tile(even_share, (settings.count, 1))
    if shocks:
        ranked = [_ranking(name, shock, design, data) for name, shock in shocks.items()]
        signs, alpha = np.array(ranked).transpose(1, 0, 2)
        total = alpha.sum(axis=0)
        named = signs * np.sqrt(variance * alpha / np.where(total > 0, total, 1))
        mean[: len(shocks)] = named
        sd[: len(shocks)] = np.where(signs != 0, spread(named, even_share), even_share)
    if settings.aggregate_prior == "paper":
        sd[:, design.aggregates] = settings.impact_sd
    sd[:, design.instruments] = 0

    for s, (name, shock) in enumerate(shocks.items()):
        if shock.aggregate:
            own = _find(design, design.aggregates, name, AGGREGATE, shock.aggregate)
            mean[s, own] = np.sqrt(variance[own])
            sd[s, own] = shock.aggregate_spread * mean[s, own]
        if shock.instrument:
            own = _find(design, design.instruments, name, INSTRUMENT, shock.instrument)
            mean[s, own], sd[s, own] = 1, INSTRUMENT_SD * max(1, design.scales[own])
    for place in design.instruments:
        if (users := np.count_nonzero(sd[:, place])) != 1:
            raise ModelError(
                f'"{design.series[place]}" is the instrument of {users} shocks. Name it as the '
                "instrument of exactly one in [model.named], or drop it with data.exclude."
            )
    return mean, sd


def identification_notes(design: Design) -> list[str]:
    settings, notes = design.settings, []
    variables = _variables(design)
    for name, shock in settings.named.items():
        if not (shock.aggregate or shock.index or shock.instrument or settings.centered):
            notes.append(f'Nothing identifies the shock "{name}": it has no aggregate or index.')
        unsigned = variables - {variable.casefold() for variable in shock.signs}
        if shock.index and unsigned:
            notes.append(f'The shock "{name}" has no sign for {_listed(sorted(unsigned))}.')
    return notes


def _ranking(name: str, shock: NamedShock, design: Design, data: xr.Dataset) -> tuple[Array, Array]:
    """Each series' sign, or 0 if it has none, and its α."""
    signs, alpha = np.zeros(len(design.series)), np.full(len(design.series), NEUTRAL)
    if not shock.index or design.settings.identification != "sectors":
        return signs, alpha
    table = {variable.casefold(): sign for variable, sign in shock.signs.items()}
    reverse = {variable.casefold() for variable in shock.reversed}
    index = _scaled_index(name, shock.index, design, data)
    for members, value in zip(design.sectors.values(), index, strict=True):
        for place in members:
            if (variable := variable_of(design.series[place])) in table:
                signs[place] = 1 if table[variable] == "+" else -1
                alpha[place] = 1 - value if variable in reverse else value
    if not signs.any():
        raise ModelError(
            f"model.named.{name}.signs names no variable of the sectors. A variable is the first "
            f"word of a series' name: here {_listed(sorted(_variables(design)))}."
        )
    return signs, alpha


def _scaled_index(name: str, index: str, design: Design, data: xr.Dataset) -> Array:
    """By sector, from 0 to 1. A sector with no value takes the mean."""
    known = labels_of(data, "index") if "sector_indexes" in data else []
    folded = [each.casefold() for each in known]
    if index.casefold() not in folded:
        raise ModelError(
            f'model.named.{name}.index is "{index}", but the indexes are: {_listed(known)}. '
            "Choose one of those, or add a column to the file data.indexes."
        )
    column = data["sector_indexes"].isel(index=folded.index(index.casefold())).to_series()
    values = column.reindex(list(design.sectors))
    if values.nunique() < 2:
        raise ModelError(
            f'The index "{index}" does not differ between the sectors, so it cannot rank them. '
            f"Correct it, or remove model.named.{name}.index."
        )
    scaled = (values - values.min()) / (values.max() - values.min())
    return np.asarray(scaled.fillna(scaled.mean()))


def _find(design: Design, places: Array, name: str, group: str, wanted: str) -> int:
    for place in places:
        if design.series[place].casefold() == wanted.casefold():
            return int(place)
    raise ModelError(
        f'model.named.{name}.{group} is "{wanted}", but the series of the group "{group}" are: '
        f"{_listed(design.names(places))}. Choose one of those, or add it to the group."
    )


def _variables(design: Design) -> set[str]:
    return {variable_of(name) for each in design.sectors.values() for name in design.names(each)}


def _listed(names: Iterable[str], most: int = 12) -> str:
    quoted = [f'"{name}"' for name in names]
    return ", ".join(quoted[:most]) + ", ..." * (len(quoted) > most) or "none"
