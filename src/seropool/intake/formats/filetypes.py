"""Which files of an inbox are deliveries, and what they are called."""

import os
import unicodedata
from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".txt")
DATA_SUFFIXES = (".dta", ".sav", ".zsav", ".sas7bdat", ".xpt", ".parquet")
"""Files of typed columns. They have rows, counted from 1, where the others have lines."""
TABLE_SUFFIXES = (
    *TEXT_SUFFIXES,
    *(f"{suffix}.gz" for suffix in TEXT_SUFFIXES),
    *(".xlsx", ".xlsm", ".xls", ".ods"),
    *DATA_SUFFIXES,
)
_SYSTEM_NAMES = {"thumbs.db", "desktop.ini", "__macosx"}


def fits(name: str, pattern: str) -> bool:
    """Tell whether a shell pattern matches the path or its end, in any case."""
    path, pattern = (unicodedata.normalize("NFC", text).casefold() for text in (name, pattern))
    return fnmatchcase(path, pattern) or fnmatchcase(path, f"*/{pattern}")


def is_ignored(name: str, patterns: Iterable[str] = ()) -> bool:
    """Tell whether a file fits a pattern, is hidden, or was left behind by some program."""
    if any(fits(name, pattern) for pattern in patterns):
        return True
    parts = PurePosixPath(name.lower()).parts
    return name.endswith("~") or any(p.startswith((".", "~$")) or p in _SYSTEM_NAMES for p in parts)


def delivery_name(path: Path, inbox: Path) -> str:
    """Name a file as a run would if it is in the inbox, so that `from_path` reads it alike."""
    whole, inbox = (Path(os.path.normpath(place.absolute())) for place in (path, inbox))
    name = whole.relative_to(inbox) if whole.is_relative_to(inbox) else path
    return os.fsencode(name.as_posix()).decode("utf-8", "backslashreplace")


def is_table(name: str) -> bool:
    """Tell whether the name ends as that of a readable table does."""
    return name.lower().endswith(TABLE_SUFFIXES)
