"""Refusals, and the phrases that their messages share."""

from collections.abc import Iterable


class DataError(ValueError):
    """Data that cannot be used. The message says what, where and what to do."""


class NoTableError(DataError):
    """A file or sheet that holds no time series at all, as opposed to a faulty one."""


class IrregularError(DataError):
    """Dated rows that follow no calendar, such as a list of events."""


class UnsettledError(DataError):
    """A file that may well be sound, but cannot be read without a setting."""


class UndatedError(NoTableError, UnsettledError):
    """Numbers with no dates."""


def listing(items: Iterable[object], most: int = 6) -> str:
    """Join items for a message, cutting a long list short."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def quoted(names: Iterable[object], most: int = 6) -> str:
    return listing((f'"{name}"' for name in names), most)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"
