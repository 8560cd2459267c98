"""Which files of an inbox are deliveries, and what they are called."""

import os
from pathlib import Path, PurePosixPath

TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".txt")
TABLE_SUFFIXES = (
    *TEXT_SUFFIXES,
    *(f"{suffix}.gz" for suffix in TEXT_SUFFIXES),
    *(".xlsx", ".xlsm", ".xls"),
)
_SYSTEM_NAMES = {"thumbs.db", "desktop.ini", "__macosx"}


def is_ignored(name: str) -> bool:
    """Tell whether a file is hidden, or left behind by a spreadsheet, editor or system."""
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
