"""Text files: their encoding, and their division into cells."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice

from macrovol.sources import limits
from macrovol.sources.errors import DataError, NoTableError, UnsettledError
from macrovol.sources.tables.table import Grid, Row

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_ROWS = 200
_CONTROL = re.compile("[\x00-\x08]")
# Western text has accents here and there. A run of them, or UTF-8's pairs, is something else.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]")


def decode(content: bytes, origin: str, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    """The text, with "\\n" for every line end, and a note if its encoding had to be assumed."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:400]
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    # Text in a legacy code page is all but never valid UTF-8, so UTF-8 goes first.
    for name in [marked] if marked else ["utf-8", encoding or "cp1252"]:
        try:
            text = content.decode(name)
        except UnicodeError:
            continue
        if _CONTROL.search(text[:2000]):
            raise _not_text(origin)
        notes: tuple[str, ...] = ()
        if name == "cp1252" and not encoding:
            if odd := _NOT_WESTERN.search(content):
                line = content.count(b"\n", 0, odd.start()) + 1
                origin = f"{origin}, line {line},"
                break
            notes = (f"{origin} was read as Windows-1252; set encoding if names look wrong.",)
        return re.sub("\r\n?", "\n", text).rstrip("\x1a"), notes
    if not content.startswith(tuple(dict(_MARKS))) and _CONTROL.search(head.decode("latin-1")):
        raise _not_text(origin)
    raise UnsettledError(
        f"{origin} is not text in {marked or encoding or 'UTF-8 or Windows-1252'}.\n"
        'Save it as UTF-8, or name its code page, as in encoding = "cp1251".'
    )


def _not_text(origin: str) -> NoTableError:
    return NoTableError(
        f"{origin} is in a binary format that cannot be read.\n"
        "Export it as CSV or Excel from the program that made it."
    )


def is_web_page(text: str) -> bool:
    return re.match(r"(?i)\s*<(!doctype|!--|html|head|body|\?xml|table)", text) is not None


def split(text: str, origin: str, notes: tuple[str, ...] = ()) -> Grid:
    """Divide text into cells, at the delimiter that it declares or uses most consistently."""
    if re.match(r"\s*<\?xml", text) and not re.search("(?i)<html", text[:2000]):
        raise NoTableError(
            f"{origin} is XML, such as SDMX-ML, and not a table.\nDownload or export it as CSV."
        )
    if is_web_page(text):
        raise NoTableError(
            f"{origin} is a web page, not a table.\nDownload the data file itself, or save as CSV."
        )
    if declared := re.match(r'"?sep=(.)"?.*', text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _find_delimiter(text)
    if delimiter != " ":
        limits.check_cells(text.count(delimiter), origin)
    else:
        text = re.sub(r"(?m)^ +| +$", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for fields in reader:
            row = Row(reader.line_num, [each.strip() for each in fields])
            if any(row.cells) and not fields[0].startswith("```"):
                rows.append(row)
    except csv.Error:
        line = rows[-1].number + 1 if rows else 1
        raise DataError(
            f"{origin}, line {line}: a cell never ends.\nLook for an unclosed quotation mark."
        ) from None
    return Grid(origin, rows, delimiter=delimiter, notes=notes, cut_off=not text.endswith("\n"))


def _find_delimiter(text: str) -> str:
    lines = list(islice((line for line in io.StringIO(text) if line.strip()), _SAMPLE_ROWS))

    def fit(delimiter: str) -> tuple[int, int]:
        """How many lines share the commonest number of cells, and that number."""
        try:
            rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return 0, 0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return max(((count, width) for width, count in widths.items()), default=(0, 0))

    fits = {delimiter: fit(delimiter) for delimiter in "\t;|,"}
    best, width = max(fits.values())
    if 2 * best < len(lines) and fit(" ")[0] > 2 * best:
        # Rows of many lengths, each with a date such as "2001 Q1", do not divide at the space.
        ragged = any(2 * sum(each in line for line in lines) > len(lines) for each in fits)
        one_column = 2 * sum(" " not in line.strip() for line in lines) > len(lines)
        if not (one_column or (ragged and fit(" ")[1] == 2)):
            return " "
    # Commas also turn up in numbers and titles, so another delimiter that nearly fits goes first.
    close = (
        each
        for each, (count, cells) in fits.items()
        if count == best or (count >= 0.6 * best and cells >= width)
    )
    return next(close) if best else ","
