"""Dates in the usual spellings. The order of day and month is never guessed."""

import re
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache

import numpy as np
import pyarrow.compute as pc

from seropool.common.labels import fold
from seropool.config.input import ReadingOptions
from seropool.intake.table.cells import TextColumns
from seropool.intake.table.column import Column
from seropool.intake.values.numbers import NO_NUMBER
from seropool.intake.values.vocabulary import MONTHS

ORDERS = ("dmy", "mdy", "ymd")
_TIME = r"(?i)(?:t|,? )\d{1,2}[:h]\d\d[\d:.,]* ?(?:[ap]\.?m\.?)? ?(?:z|utc|gmt)? ?(?:[-+][\d:]+)?$"
_FILLERS = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th|er)\b|\b(de|of)\b")
_SERIAL_ZERO, _SERIAL_ZERO_1904 = date(1899, 12, 30), date(1904, 1, 1)
"""Day 0 of a spreadsheet's serial numbers, in its two date systems."""
_YEARS = range(1900, 2200)
_LAST_SHORT_YEAR = 68
"""As in POSIX: 68 is 2068, and 69 is 1969."""


def read_dates(cells: TextColumns, options: ReadingOptions) -> Column:
    """Read the `date` column into ISO form, empty where it cannot be read.

    That is a problem only if the config asks for dates: a column that merely is called `date` must
    not stop a file.
    """
    written = cells["date"]
    days = Column.encode(pc.replace_substring_regex(written.values, _TIME, ""))
    column = Column(days.values, written.per_row(days.codes))
    candidates = [_candidate_dates(text, cells.dates_from_1904) for text in column.texts]
    orders = {options.date_order} if options.date_order else _orders_that_fit(candidates)
    choices = [
        {day for order, day in found if order in orders or not order} for found in candidates
    ]
    count = np.array([len(days) for days in choices], int)
    stated = np.array([text not in NO_NUMBER for text in column.texts], bool)
    unreadable, ambiguous = column.per_row(stated & (count == 0)), column.per_row(count > 1)
    remedy = f"Give the order: {cells.section}: {{date_order: dmy}} (or mdy, or ymd)."
    if options.round_from_date or options.date_order or options.columns.get("date"):
        order = f" in the order {options.date_order}" if options.date_order else ""
        cells.reject(unreadable, "date", f"This is not a date{order}.", "Write it as 2024-01-31.")
        cells.reject(ambiguous, "date", "The order of day and month is unclear.", remedy)
    else:
        if (rows := unreadable & cells.included).any():
            cells.notes.append(f"Not a date, so left empty: {cells.name_rows(rows)}.")
        if (ambiguous & cells.included).any():
            cells.notes.append(f"Dates whose day and month are unclear were left empty. {remedy}")
    if options.round_from_date:
        undated = column.per_row(~stated) & cells["parent_id"].empty
        cells.reject(undated, "date", "The date, which gives the round, is empty.", "Fill it in.")
    return Column.of([min(d).isoformat() if len(d) == 1 else "" for d in choices], column.codes)


def _orders_that_fit(candidates: list[tuple[tuple[str, date], ...]]) -> set[str]:
    """Those in which every date can be read. In a file that mixes orders, none is ruled out."""
    possible = [{order for order, _ in found} for found in candidates if found and found[0][0]]
    return set(ORDERS).intersection(*possible) or set(ORDERS)


@lru_cache(maxsize=16384)
def _candidate_dates(text: str, from_1904: bool) -> tuple[tuple[str, date], ...]:
    """Each day that the text may mean, with the order it takes; "" if its spelling shows that."""
    text = fold(text)
    if re.fullmatch(r"[2-6][0-9]{4}([.,][0-9]+)?", text):
        return (
            ("", (_SERIAL_ZERO_1904 if from_1904 else _SERIAL_ZERO) + timedelta(int(text[:5]))),
        )
    if compact := re.fullmatch(r"((?:19|20)[0-9]{2})([0-9]{2})([0-9]{2})", text):
        parts = list(compact.groups())
    else:
        parts = re.findall(r"[0-9]+|[a-z]+", _FILLERS.sub(" ", text))
    if len(parts) != 3 or max(map(len, parts)) > 10:
        return ()
    if len(parts[0]) == 4 and parts[0].isdecimal():
        orders = {"": "ymd"}
    elif parts[0].isalpha() or parts[1].isalpha():
        orders = {"": "mdy" if parts[0].isalpha() else "dmy"}
    else:
        orders = {order: order for order in ORDERS}
    found = []
    for order, letters in orders.items():
        with suppress(ValueError):
            found.append((order, _day(*(parts[letters.index(letter)] for letter in "ymd"))))
    return tuple(found)


def _day(year: str, month: str, day: str) -> date:
    if len(year) == 2:
        year = f"{19 if int(year) > _LAST_SHORT_YEAR else 20}{year}"
    if month.isalpha():
        (number,) = (n for n, names in enumerate(MONTHS, 1) if _abbreviates(month, names))
        month = str(number)
    if int(year) not in _YEARS or len(day) > 2 or len(month) > 2:
        raise ValueError(year)
    return date(int(year), int(month), int(day))


def _abbreviates(word: str, names: tuple[str, ...]) -> bool:
    return len(word) >= 3 and any(name.startswith(word) for name in names)
