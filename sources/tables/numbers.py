"""Numbers as they are written in different countries and programs."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from macrovol.sources.errors import UnsettledError
from macrovol.sources.tables.table import Cell, Grid

_MISSING = re.compile(
    r"|[-–—.…:?]+|\.[a-z]|#?n[./]?[ad]\.?|<na>|\(na\)|-?nan|nat|null|none|missing|#nv|#n/v"
    r"|#n/a .+|\*\*+|\[[cxz]\]|: ?[a-z@|]{1,4}"
)
# Provisional, estimated, break and so on. Letters that can mean thousands or millions are no flags.
_FLAGGED = re.compile(
    r"(?:[pre] )?(.*?\d%?)"
    r"(?: (?!bn)[bcdefinprsuvz]{1,3}| [ACDF]| ?[pre]| ?[PRE]| ?[(\[][A-Za-z][)\]]| ?[*†‡]+)?"
)
_DOUBTFUL = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_MARK = r"[%$€£¥]"
_NUMBER = {
    point: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+)(?:[{point}]\d*)?|[{point}]\d+)"
        r"(?:e[-+]?\d+)?"
    )
    for point, group in (".,", ",.")
}


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and _MISSING.fullmatch(cell.lower()) is not None


def unflagged(cell: str) -> str:
    """What is left of "1.2 p" or "1.2(R)" without the flag."""
    match = _FLAGGED.fullmatch(unicodedata.normalize("NFKC", cell)) if len(cell) < 40 else None
    return match[1] if match and match.span(1) != match.span() else cell


def to_number(cell: Cell, decimal: str) -> float | None:
    """The cell's value, NaN if it marks a missing one, or None if it is text."""
    if not isinstance(cell, str):
        return cell
    if "_" not in cell and (decimal == "." or "." not in cell):
        try:
            return float(cell)
        except ValueError:
            pass
    return _written_number(cell, decimal)


@lru_cache(maxsize=4096)  # the search for a table's shape asks about the same cells again and again
def _written_number(cell: str, decimal: str) -> float | None:
    if is_missing(cell):
        return math.nan
    text = unicodedata.normalize("NFKC", unflagged(cell)).lower().replace("’", "'")
    text = re.sub("[−–]", "-", text)
    text = re.sub(rf"^([-+(]?){_MARK} ?| ?{_MARK}(?=\)?$)", r"\1", text)
    if negative := re.fullmatch(r"\((.+)\)|(.+)-", text):
        text = f"-{negative[1] or negative[2]}"
    if not _NUMBER[decimal].fullmatch(text):
        return None
    return float(re.sub(rf"[^-+\de{decimal}]", "", text).replace(",", "."))


def is_number(cell: Cell) -> bool:
    """Whether the cell holds a value under either decimal mark."""
    value = to_number(cell, ".")
    if value is None:
        value = to_number(cell, ",")
    return value is not None and not math.isnan(value)


def is_word(cell: Cell) -> bool:
    """Whether the cell holds neither a value nor the mark of a missing one."""
    return to_number(cell, ".") is None and to_number(cell, ",") is None


def find_decimal(cells: Iterable[Cell], grid: Grid) -> str:
    """The decimal mark of a table's cells, where they leave no doubt of it."""
    votes = {".": 0, ",": 0}
    doubtful: dict[str, str] = {}
    whole_numbers = False
    for cell in cells:
        if not isinstance(cell, str):
            continue
        whole_numbers = whole_numbers or cell.isdigit()
        if cell[-4:-3] in doubtful and _DOUBTFUL.fullmatch(cell):
            continue
        if ("." not in cell and "," not in cell) or is_missing(cell):
            continue
        fits = [mark for mark in votes if to_number(cell, mark) is not None]
        if len(fits) == 2:
            doubtful.setdefault("," if "," in cell else ".", cell)
        elif fits:
            votes[fits[0]] += 1
            if votes[fits[0]] >= 100:
                break
    if any(votes.values()):
        return "," if votes[","] > votes["."] else "."
    # Where commas divide the cells, or every number has three decimals, 1.234 is what it seems.
    plain = grid.delimiter == "," or (grid.delimiter != ";" and not whole_numbers)
    if cell := doubtful.get(",") or (not plain and doubtful.get(".", "")) or "":
        raise UnsettledError(
            f'{grid.origin}: "{cell}" could have a decimal mark or a thousands separator, and no '
            'other number settles it.\nSet decimal = "." or decimal = ",".'
        )
    return "."
