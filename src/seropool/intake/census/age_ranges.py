"""Ages as a census writes them (`7`, `<1`, `5-9`, `90+`), gathered into the survey's bands."""

import re
from bisect import bisect_right
from collections.abc import Iterable
from itertools import pairwise
from math import inf, nextafter

from seropool.common.labels import fold, label_key
from seropool.config.input import Bands
from seropool.intake.table.cells import TextColumns
from seropool.intake.table.column import Column
from seropool.intake.values.derived_labels import DROP, IF_MISSING, band_labels
from seropool.intake.values.numbers import NO_NUMBER

Range = tuple[float, float]
"""From the first, up to and without the second."""

_N = r"(\d{1,9}(?:\.\d{1,2})?)"
_FILLERS = re.compile(
    r"^y_?(?=\d|[lg])|^(?:aged?|de)\b|(?<![a-z])(?:years?|yrs?|y$|anos?|ans?|old)\b"
)
_BELOW = re.compile(
    rf"(?:<|lt|under|less than|below|menos de|menor(?:es)? de|moins de|moins d') ?{_N}"
)
_UP_TO = re.compile(rf"(?:<=|≤|le) ?{_N}")
_FROM = re.compile(
    rf"(?:>=|≥|ge) ?{_N}|{_N} ?"
    r"(?:\+|plus|(?:and|or|&|y|o|e|ou|et) (?:over|older|above|more|mas|mais|plus))"
)
_ABOVE = re.compile(rf"(?:>|gt) ?{_N}")
_BETWEEN = re.compile(rf"{_N}(?: ?(?:-|to|a) ?{_N})?")
_EVERY_AGE = re.compile(r"all(?: ages)?|tous(?: les)? ages|todas(?: las edades| as idades)?")
_UNKNOWN = ("unknown", "unk", "not stated", "not known")
_GROUP_YEARS, _MIN_GROUPS = 5, 3


def parse_range(text: str) -> Range | None:
    """Read an age or a range of ages. A whole number stands for its whole year."""
    text = " ".join(_FILLERS.sub(" ", fold(text)).split())
    if found := _BETWEEN.fullmatch(text):
        low, high = float(found[1]), _after(float(found[2] or found[1]))
        return (low, high) if low < high else None
    if found := _BELOW.fullmatch(text):
        return 0, float(found[1])
    if found := _UP_TO.fullmatch(text):
        return 0, _after(float(found[1]))
    if found := _FROM.fullmatch(text):
        return float(found[1] or found[2]), inf
    found = _ABOVE.fullmatch(text)
    return (_after(float(found[1])), inf) if found else None


def _after(age: float) -> float:
    return age + 1 if age.is_integer() else nextafter(age, inf)


def first_overlap(ages: Iterable[str]) -> tuple[str, str] | None:
    """Find two of these ages or ranges that share a year."""
    ranges = sorted({found: text for text in ages if (found := parse_range(text))}.items())
    return next(
        ((a, b) for ((_, end), a), ((start, _), b) in pairwise(ranges) if start < end), None
    )


def gather_into_bands(cells: TextColumns, name: str, bands: Bands) -> Column:
    """Label each row of the column with its band, and take out those that belong in none."""
    ages, labels, edges = cells[name], band_labels(bands), bands.edges
    own = {label_key(label): label for label in [*labels, bands.missing or DROP] if label != DROP}

    def band(text: str) -> str:
        if label_key(text) in own or not (found := parse_range(text)):
            return own.get(label_key(text), "")
        at = bisect_right(edges, found[0])
        return labels[at - 1] if at and found[1] <= [*edges, inf][at] else ""

    banded = ages.map(band)
    unknown = ages.where(lambda text: text in NO_NUMBER or fold(text) in _UNKNOWN) & banded.empty
    below = ages.where(lambda text: (found := parse_range(text)) and found[1] <= edges[0])
    left_out = {
        f"Ages below {edges[0]:g}, where the first band starts,": below & banded.empty,
        "Rows for all ages together": ages.where(lambda text: _EVERY_AGE.fullmatch(fold(text))),
        "People of unknown age": unknown & (bands.missing == DROP),
    }
    for which, rows in left_out.items():
        if (rows & cells.included).any():
            cells.notes.append(f"{which} were left out.")
            cells.included &= ~rows
    if bands.missing:
        banded = banded.filled(unknown, bands.missing)
    else:
        cells.reject(unknown, name, "The number that gives the band is missing.", IF_MISSING)
    is_range = ages.where(parse_range)
    cells.reject(
        banded.empty & is_range,
        name,
        "This range lies in more than one band.",
        "Use a table with finer ages, or move the band's edge to one of the table's.",
    )
    cells.reject(
        banded.empty & ~is_range & ~unknown,
        name,
        "This is not an age or a range of ages.",
        "Write it like 7, <1, 5-9 or 90+; or use `population.recode` or `population.drop`.",
    )
    _reject_starts_of_groups(cells, name, bands)
    return banded


def _reject_starts_of_groups(cells: TextColumns, name: str, bands: Bands) -> None:
    """In a column of 0, 5, 10 and so on, 15 stands for 15 to 19."""
    ages = {int(text) for text in cells[name].select(cells.included).texts if text.isdecimal()}
    if len(ages) >= _MIN_GROUPS and not any(age % _GROUP_YEARS for age in ages):
        split = {edge // _GROUP_YEARS * _GROUP_YEARS for edge in bands.edges if edge % _GROUP_YEARS}
        cells.reject(
            cells[name].where(lambda text: text.isdecimal() and int(text) in split),
            name,
            "These ages look like the starts of five-year groups, and this one lies in two bands.",
            "Use a table of single years, or move the band's edge to a multiple of 5.",
        )
