"""The spellings of one date. What a cell leaves open, the rest of its column settles."""

import datetime
import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Literal, NamedTuple

Unit = Literal["D", "M", "Q", "H", "Y"]  # H is a half-year

_MONTH_NAMES = (
    "january januar janvier janv enero ene jän",
    "february februar février févr febrero",
    "march märz mrz mär mars marzo",
    "april avril avr abril abr",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet juil julio",
    "august août agosto ago",
    "september sept septembre septiembre",
    "october oktober okt octobre octubre",
    "november novembre noviembre",
    "december dezember dez décembre déc diciembre dic",
)
MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in (names[:3], *names.split())
}
ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
_YEARS = range(1680, 2261)  # what datetime64[ns] can hold


class Stamp(NamedTuple):
    """The first day of a period, and how long a period the text names."""

    day: datetime.date
    unit: Unit


class Reading(NamedTuple):
    """One way to settle what spellings leave open."""

    day_first: bool = False  # 1/4/1972 is in April
    quarters: bool = True  # 1972:2 and 19722 are second quarters
    fractions: bool = True  # 1972.25 is a quarter of the way through the year


Date = Callable[[Reading], Stamp]
"""A recognised spelling. Raises ValueError under a reading that makes no date of it."""


def _stamp(year: str, month: int, day: int, unit: Unit) -> Stamp:
    number = int(year)
    if len(year) <= 2:
        number += 2000 if 2000 + number <= datetime.date.today().year + 1 else 1900
    if number not in _YEARS or month > 12:
        raise ValueError(year)
    return Stamp(datetime.date(number, month, day), unit)


def _month_number(text: str) -> int:
    return int(text) if text.isdigit() else MONTHS.get(text, 0)


def _quarter(_: Reading, year: str, part: str) -> Stamp:
    return _stamp(year, 3 * (ROMAN.get(part) or int(part)) - 2, 1, "Q")


def _month(_: Reading, year: str, part: str) -> Stamp:
    return _stamp(year, _month_number(part), 1, "M")


def _day(_: Reading, year: str, month: str, day: str) -> Stamp:
    return _stamp(year, _month_number(month), int(day), "D")


def _year(_: Reading, year: str) -> Stamp:
    return _stamp(year, 1, 1, "Y")


def _half(_: Reading, year: str, part: str) -> Stamp:
    return _stamp(year, 6 * int(part) - 5, 1, "H")


def _week(_: Reading, year: str, part: str) -> Stamp:
    """A week counts in the month of its Thursday, as ISO 8601 has it for the year."""
    day = datetime.date.fromisocalendar(int(year), int(part), 4)
    return _stamp(str(day.year), day.month, day.day, "D")


def _numbered(reading: Reading, year: str, part: str) -> Stamp:
    return (_quarter if reading.quarters else _month)(reading, year, part)


def _either_order(reading: Reading, first: str, second: str, year: str) -> Stamp:
    month, day = (second, first) if reading.day_first else (first, second)
    return _day(reading, year, month, day)


def _decimal(reading: Reading, year: str, digits: str) -> Stamp:
    if not reading.fractions:
        # A spreadsheet drops the last zero of 1972.10.
        return _numbered(reading, year, digits if reading.quarters else digits.ljust(2, "0"))
    months = 12 * float(f"0.{digits}")
    if abs(months - round(months)) > 0.1:
        raise ValueError(digits)
    return _stamp(year, round(months) + 1, 1, "M")


def _five_digits(reading: Reading, digits: str) -> Stamp:
    if reading.quarters:
        return _quarter(reading, digits[:4], digits[4])
    return Stamp(_SPREADSHEET_EPOCH + datetime.timedelta(int(digits)), "D")


_YEAR = r"(?P<year>[12]\d{3})"
_SHORT_YEAR = r"'?(?P<year>[12]\d{3}|\d\d)"
_GAP = r"[-/.:_, ]*"
_NAME = "|".join(MONTHS)
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_TIME = r"(?:[t ]\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m|z|utc|[-+]\d\d:?\d\d)?)?"
_SPELLINGS: list[tuple[str, Callable[..., Stamp]]] = [
    (rf"{_YEAR}[-/.](?P<month>\d\d?|{_NAME})[-/.]{_DAY}{_TIME}", _day),
    (rf"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{_SHORT_YEAR}{_TIME}", _either_order),
    (rf"{_SHORT_YEAR}{_GAP}(?:q|qtr|quarter) ?0?(?P<part>[1-4])", _quarter),
    (rf"{_YEAR}[-/.:_ ]+(?P<part>iv|i{{1,3}})", _quarter),
    (rf"[qt](?P<part>[1-4]){_GAP}{_SHORT_YEAR}", _quarter),
    (rf"(?P<part>[1-4])q{_GAP}{_SHORT_YEAR}", _quarter),
    (rf"{_YEAR}{_GAP}m(?P<part>\d\d?)", _month),
    (rf"{_YEAR}[-/]?(?P<part>0[1-9]|1[0-2])", _month),
    (rf"{_YEAR}(?:[-/](?=\d$)|:)(?P<part>\d\d?)", _numbered),
    (rf"(?P<part>\d\d?)[-/]{_YEAR}", _month),
    (rf"(?P<part>{_NAME}){_GAP}{_SHORT_YEAR}", _month),
    (rf"(?P<year>[12]\d{{3}}|\d\d?){_GAP}(?P<part>{_NAME})\.?", _month),
    (rf"{_DAY}{_GAP}(?P<month>{_NAME}){_GAP}{_SHORT_YEAR}{_TIME}", _day),
    (rf"(?P<month>{_NAME}){_GAP}{_DAY}[-/, ]+{_SHORT_YEAR}{_TIME}", _day),
    (rf"{_YEAR}(?P<month>0[1-9]|1[0-2])(?P<day>[0-3]\d)", _day),
    (rf"{_YEAR}(?:[ya]|-a1| annual(?: average)?)?", _year),
    (rf"{_YEAR}{_GAP}(?:[hs]|half) ?0?(?P<part>[12])", _half),
    (rf"{_YEAR}-?w(?P<part>\d\d?)", _week),
    (rf"{_YEAR}[.,](?P<digits>\d+)", _decimal),
    (r"(?P<digits>[1-7]\d{4})", _five_digits),
]
_PATTERNS = [(re.compile(pattern), build) for pattern, build in _SPELLINGS]
_DIGIT = re.compile(r"\d")
_NOISY = re.compile(r"\d{4,8}[.,]\d{5,}")  # floating point has 1981.2499999999998 for 1981.25
# Provisional, revised or estimated; and the code that the World Bank repeats in brackets.
_ANNOTATION = re.compile(r"(?<=\d) ?(\*+|[pre]|\([pre]\)|\[([pre]|(yr)?\d{4}([qm]\d\d?)?)\])$")


@lru_cache(maxsize=4096)
def recognise(text: str) -> Date | None:
    """The date that `text` spells, or None if it has the shape of none."""
    text = unicodedata.normalize("NFKC", text).strip().lower().replace("–", "-")
    if not _DIGIT.search(text):
        return None
    if _NOISY.fullmatch(text):
        text = f"{float(text.replace(',', '.')):.3f}".rstrip("0").rstrip(".")
    text = _ANNOTATION.sub("", re.sub(r"^(\d+)[.,]0+$", r"\1", text))
    for pattern, build in _PATTERNS:
        if match := pattern.fullmatch(text):
            return partial(build, **match.groupdict())
    return None


def parse_stamp(text: str) -> Stamp:
    """Read a date that stands alone, as in a setting, and so must leave nothing open."""
    stamps = set()
    if date := recognise(text):
        for choice in (True, False):
            try:
                stamps.add(date(Reading(choice, choice, choice)))
            except ValueError:
                continue
    stamps = {stamp for stamp in stamps if stamp.unit != "H"}
    if len(stamps) != 1:
        problem = "is not a period" if not stamps else "can be read in two ways"
        raise ValueError(f'"{text}" {problem}. Write it like "1984Q1", "2020-04" or "1984".')
    return stamps.pop()
