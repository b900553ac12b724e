"""Match series names as people type them and as other programs rewrite them."""

import difflib
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable

from macrovol.sources.errors import quoted

# FRED-MD's old and new names for the same column.
RENAMED = {
    "PPIFGS": "WPSFD49207",
    "PPIFCG": "WPSFD49502",
    "PPIITM": "WPSID61",
    "PPICRM": "WPSID62",
    "CUUR0000SAD": "CUSR0000SAD",
    "CUUR0000SA0L2": "CUSR0000SA0L2",
    "AMBSL": "BOGMBASE",
    "TWEXMMTH": "TWEXAFEGSMTHx",
    "VXOCLSx": "VIXCLSx",
}
_OTHER_NAMES = {
    name.casefold(): other for pair in RENAMED.items() for name, other in (pair, pair[::-1])
}


def tidy(name: str) -> str:
    """Remove stray and invisible spaces, and compose accents."""
    if not name.isascii():
        name = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFC", name))
    return " ".join(name.split())


def fold(name: str) -> str:
    """The form in which two spellings of one name are equal."""
    return unicodedata.normalize("NFKC", tidy(name)).casefold().rstrip(".") or name


def skeleton(name: str) -> str:
    """Letters and digits alone: R saves "S&P 500" as "S.P.500"."""
    return re.sub(r"[\W_]", "", fold(name))


class NameIndex:
    """Finds names by their closest spelling: ignoring case first, then punctuation."""

    def __init__(self, names: Iterable[str]) -> None:
        self._folded: dict[str, list[str]] = defaultdict(list)
        self._skeletons: dict[str, list[str]] = defaultdict(list)
        for name in names:
            self._folded[fold(name)].append(name)
            if letters := skeleton(name):
                self._skeletons[letters].append(name)

    def find(self, name: str) -> str | None:
        """The one name that `name` can mean, if there is just one."""
        found = self._folded.get(fold(name)) or self._skeletons.get(skeleton(name), [])
        return found[0] if len(found) == 1 else None

    def find_renamed(self, name: str) -> str | None:
        """As `find`, but a renamed FRED-MD series also answers to its other name."""
        return self.find(name) or self.find(_OTHER_NAMES.get(fold(name), name))


def unify(names: list[str]) -> list[str]:
    """Give the spellings of each name its commonest one, or the first among equals."""
    usual: dict[str, str] = {}
    spellings = {
        name: usual.setdefault(fold(name), name) for name, _ in Counter(names).most_common()
    }
    return [spellings[name] for name in names]


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known names, or else the first few."""
    spellings = {fold(each): each for each in known}
    close = difflib.get_close_matches(fold(name), spellings, n=3, cutoff=0.7)
    if close:
        return f"Did you mean {' or '.join(quoted([spellings[each]]) for each in close)}?"
    return f"Choose from {quoted(spellings.values())}."
