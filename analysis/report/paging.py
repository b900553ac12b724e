"""Which series and shocks go on which page of a chart, and how to say what is left out."""

import math
from collections.abc import Sequence

import xarray as xr

from macrovol.analysis.charts import PALETTE
from macrovol.analysis.report.subject import Subject
from macrovol.models.hivar.settings import RESIDUAL
from macrovol.models.structural.settings import OTHERS

OWN = "its own shock"
MOST_CHOSEN_PAGES = 50


def chosen(subject: Subject, key: str, names: Sequence[str]) -> list[str]:
    """Those that the study's `[report]` names under "series" or "shocks", in its order, or all."""
    wanted = subject.record.get("report", {}).get(key)
    return [name for name in wanted if name in names] if wanted else list(names)


def most_pages(subject: Subject, usual: int) -> int:
    """What a study has chosen is all drawn."""
    choices = subject.record.get("report", {})
    return MOST_CHOSEN_PAGES if choices.get("series") or choices.get("shocks") else usual


def pages(names: Sequence[str], size: int) -> list[list[str]]:
    """As few as hold the names, and evenly filled."""
    each = math.ceil(len(names) / math.ceil(len(names) / size)) if names else 1
    return [list(names[first : first + each]) for first in range(0, len(names), each)]


def numbered(stem: str, caption: str, page: int, count: int) -> tuple[str, str]:
    """A chart's name and caption. Pages count from 1."""
    name = stem if page == 1 else f"{stem}-page-{page}"
    return name, caption + f" Page {page} of {count}." * (count > 1)


def left_out(what: str, **names: Sequence[str]) -> list[str]:
    """A paragraph that names them by kind, if there are any."""
    lists = [f"the {kind} {', '.join(each)}" for kind, each in names.items() if each]
    advice = "Choose series and shocks under [report] in the study file, or query them."
    return [f"{what} leave out {'; and '.join(lists)}. {advice}"] if lists else []


def beyond(names: Sequence[str], shown: Sequence[Sequence[str]]) -> list[str]:
    return [name for name in names if not any(name in page for page in shown)]


def pooled(subject: Subject, parts: xr.DataArray, own_shocks: Sequence[str]) -> xr.DataArray:
    """Parts (…, series, part) that sum as before, and are few enough to have a colour each.

    A study's chosen shocks stay apart, or else the model's own, and so does each series' own shock.
    """
    names = [str(name) for name in parts["part"].values]
    apart = chosen(subject, "shocks", names)
    if len(apart) == len(names) <= len(PALETTE):
        return parts
    apart = [name for name in own_shocks if name in names] if apart == names else apart
    apart = apart[: len(PALETTE) - 2]
    rest = parts.drop_sel(part=apart)
    is_own = (rest["part"] == rest["series"]) | (rest["part"] == rest["series"] + f" {RESIDUAL}")
    pools = {OWN: rest.where(is_own), OTHERS: rest.where(~is_own)}
    sums = [x.sum("part").expand_dims(part=[name]) for name, x in pools.items() if x.count()]
    return xr.concat([parts.sel(part=apart), *sums], "part")
