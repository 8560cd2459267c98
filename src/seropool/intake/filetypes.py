"""Which files of an inbox are deliveries."""

from pathlib import PurePosixPath

TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".txt")
TABLE_SUFFIXES = (
    *TEXT_SUFFIXES,
    *(f"{suffix}.gz" for suffix in TEXT_SUFFIXES),
    *(".xlsx", ".xlsm", ".xls"),
)
_SYSTEM_NAMES = {"thumbs.db", "desktop.ini", "__macosx"}


def is_ignored(name: str) -> bool:
    """Hidden files, and those that spreadsheets, editors and operating systems leave behind."""
    parts = PurePosixPath(name.lower()).parts
    return name.endswith("~") or any(p.startswith((".", "~$")) or p in _SYSTEM_NAMES for p in parts)


def is_table(name: str) -> bool:
    return name.lower().endswith(TABLE_SUFFIXES)
