"""Short forms of stores and runs, for a terminal and a notebook: the model, data and verdict."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import xarray as xr

from macrovol.storage.selection import as_periods

Facts = Mapping[str, str]
FREQUENCIES = {"M": "monthly", "Q": "quarterly", "Y": "annual"}
MOST_NAMES = 24
CELL = 'style="text-align: left; vertical-align: top"'


class Shown:
    """It has a text and an HTML form of the same few facts."""

    __slots__ = ()

    def _facts(self) -> tuple[str, Facts]:
        """With a title."""
        raise NotImplementedError

    def __repr__(self) -> str:
        title, facts = self._facts()
        width = max(map(len, facts))
        lines = [f"<{title}>", *(f"{key:{width}}  {text}" for key, text in facts.items())]
        return "\n".join(
            "".join(x if x.isprintable() else ascii(x)[1:-1] for x in line) for line in lines
        )

    def _repr_html_(self) -> str:
        title, facts = self._facts()
        rows = "".join(
            f"<tr><th {CELL}>{escape(key)}</th><td {CELL}>{escape(text)}</td></tr>"
            for key, text in facts.items()
        )
        return f'<div class="tex2jax_ignore"><b>{escape(title)}</b><table>{rows}</table></div>'


def some(names: Iterable[object]) -> str:
    every = list(map(str, names))
    more = len(every) - MOST_NAMES
    return ", ".join(every[:MOST_NAMES]) + f" and {more:,} more" * (more > 0)


def verdict_word(status: str, converged: object) -> str:
    if status != "complete":
        return status
    return "converged" if converged else "NOT CONVERGED"


def _model(attrs: Mapping[str, Any]) -> str:
    model = attrs["settings"]["model"]
    own = model.get("of", model)
    words = [own["kind"]]
    words += [f"{key} {own[key]}" for key in ("variant", "lags", "prior", "errors") if key in own]
    return ", ".join(words) + f" (stage {attrs['stage']})" * (attrs["stage"] != "model")


def _data(attrs: Mapping[str, Any], observed: xr.Dataset) -> str:
    periods = as_periods(observed.indexes["time"])
    text = f"{observed.sizes['series']:,} {FREQUENCIES[periods.freqstr[0]]} series"
    vintage = f", vintage {attrs['vintage']}" * bool(attrs["vintage"])
    return f"{text}, {periods[0]} to {periods[-1]}{vintage}"


def run_facts(attrs: Mapping[Any, Any], observed: xr.Dataset | None) -> dict[str, str]:
    verdict = attrs["convergence"] or {}
    line = verdict_word(attrs["status"], verdict.get("converged"))
    line += f": {attrs['chains']} chains of {attrs['draws']:,} draws"
    if verdict.get("rhat"):
        line += f", R-hat at most {verdict['rhat']:.3f}, ESS at least {verdict['ess_bulk']:,.0f}"
    facts = {
        "Model": _model(attrs),
        "Data": "" if observed is None else _data(attrs, observed),
        "Verdict": line,
        "Problem": attrs["error"] or " ".join(verdict.get("problems", ())),
        "Caution": " ".join(each["message"] for each in attrs.get("cautions", ())),
    }
    return {key: text for key, text in facts.items() if text}
