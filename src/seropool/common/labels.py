"""When two spellings are the same label, or the same header."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache

MAX_NAMES = 5
MISSING_MARKS = ("NA", "N/A", "n/a", "na", "NaN", "nan", "NULL", "null", "None", "<NA>", "\\N")
"""What software writes for an empty cell. As a label, `NA` is a label."""
# Only the accents of alphabets: in Indic scripts and Japanese a mark makes another word.
_ACCENTS = re.compile("(?<=[a-z\u0370-\u03ff])[\u0300-\u036f]+")
_INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff\u00ad"
_PLAIN = str.maketrans("‐‑‒–—−’‘ʼøłđı", "------'''oldi", _INVISIBLE)
_MEANS_NOTHING = re.compile(r"(?<!\d) | (?!\d)|(?<=[^\W\d])\.$")
_WHOLE_NUMBER = re.compile(r"^([0-9]+)\.0$")


@lru_cache(maxsize=65536)
def fold(text: str) -> str:
    """Put text in lower case, without accents, with single spaces and plain dashes."""
    letters = unicodedata.normalize("NFKD", text).casefold().translate(_PLAIN)
    return " ".join(_ACCENTS.sub("", letters).split())


@lru_cache(maxsize=65536)
def label_key(label: str) -> str:
    """Make a key that ignores case, spacing, accents, and a final `.` or `.0`.

    A space between digits counts: `1 12` is not `11 2`.
    """
    return _MEANS_NOTHING.sub("", _WHOLE_NUMBER.sub(r"\1", fold(label)))


@lru_cache(maxsize=4096)
def header_key(header: str) -> str:
    """Make a `label_key` that ignores punctuation too. `% positive` is not `positive`."""
    key = "".join(c for c in fold(header) if c == "%" or unicodedata.category(c)[0] in "LMN")
    return key or fold(header)


def nearest_label(label: str, known: Iterable[str], likeness: float = 0.5) -> str | None:
    """Find the known label that is most like this one, if any is."""
    by_key = {label_key(other): other for other in known}
    close = get_close_matches(label_key(label), list(by_key), n=1, cutoff=likeness)
    return by_key[close[0]] if close else None


def list_names(names: Iterable[str]) -> str:
    """Join the first few names, and count the rest."""
    names = list(names)
    more = f" and {len(names) - MAX_NAMES:,} more" if len(names) > MAX_NAMES else ""
    return ", ".join(names[:MAX_NAMES]) + more
