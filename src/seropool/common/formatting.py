"""Numbers and dates as people read them, in the terminal and in reports.

A report's prevalences take their unit and digits from `report/style.py`. Nothing here imports
pandas, so that `seropool design` starts quickly.
"""

import math
import re
from typing import Any

MISSING = "–"
MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August"),
    *("September", "October", "November", "December"),
)


def known(value: Any) -> bool:
    """False for a value that was suppressed or could not be estimated: None, NaN or pandas' NA."""
    try:
        return value is not None and bool(value == value)
    except TypeError:  # NA is neither equal nor unequal to itself
        return False


def count(value: Any) -> str:
    """`1,204`."""
    return f"{round(value):,}" if known(value) else MISSING


def counted(value: Any, noun: str, plural: str | None = None) -> str:
    """`1 pool`, `1,204 pools`; a suppressed count reads `an undisclosed number of pools`."""
    nouns = plural or f"{noun}s"
    if not known(value):
        return f"an undisclosed number of {nouns}"
    return f"{count(value)} {noun if round(value) == 1 else nouns}"


def decimal(value: Any, decimals: int = 2) -> str:
    """Fixed decimals with a true minus sign, less the sign when it rounds to zero."""
    return f"{value:z,.{decimals}f}".replace("-", "−") if known(value) else MISSING


def decimals_of(step: float) -> int:
    """The decimals that multiples of 1, 2 or 5 times a power of ten need."""
    return max(0, -math.floor(math.log10(step) + 1e-9))


def scaled(proportion: Any, per: int, decimals: int) -> str:
    """A proportion per 100 or 1,000, without the unit.

    Rounding never turns some into none, or most into all: those read `<0.1` and `>99.9`.
    """
    if not known(proportion):
        return MISSING
    number, step = proportion * per, 10.0**-decimals
    if proportion == 1:
        return count(per)
    if number > 0 and round(number, decimals) == 0:
        return f"<{decimal(step, decimals)}"
    if number < per and round(number, decimals) == per:
        return f">{decimal(per - step, decimals)}"
    return decimal(number, decimals)


def percent(value: Any, decimals: int = 1) -> str:
    """A proportion that is not a prevalence: an accuracy, a share or a chance."""
    if not known(value):
        return MISSING
    return f"{scaled(value, 100, decimals) if value else 0}%"


def stated_percent(value: float) -> str:
    """A proportion someone chose, such as a confidence level: `95%`, `99.95%`."""
    return f"{round(value * 100, 4):g}%"


def accuracy(value: float) -> str:
    """A sensitivity or specificity; close to 100% the second decimal matters."""
    return re.sub(r"(\.\d)0%|\.0+%", r"\1%", percent(value, 2 if value > 0.99 else 1))


def p_value(value: float) -> str:
    """`p = 0.032`, `p < 0.001`."""
    return "p < 0.001" if value < 0.001 else f"p = {value:.{3 if value < 0.1 else 2}f}"


def date(iso: str) -> str:
    """`2025-03-07` as `7 March 2025`, in any locale. A time of day is dropped."""
    year, month, day = map(int, iso[:10].split("-"))
    return f"{day}\N{NBSP}{MONTHS[month - 1]} {year}"


def date_span(first: str, last: str) -> str:
    """`3 to 21 November 2025`: what the two dates share is said once."""
    start, end = date(first), date(last)
    if start == end:
        return end
    shared = 2 if first[:7] == last[:7] else 1 if first[:4] == last[:4] else 0
    return f"{start.rsplit(maxsplit=shared)[0]} to {end}"


def file_size(size_in_bytes: int) -> str:
    """`12 kB`, `3.4 MB`."""
    if size_in_bytes >= 1e6:
        return f"{size_in_bytes / 1e6:,.1f} MB"
    return f"{math.ceil(size_in_bytes / 1000)} kB"


def amount(value: float, up: bool = False) -> str:
    """A sum of money or of tests. Rounded `up`, it is always enough."""
    digits = max(2, 3 - math.floor(math.log10(value))) if value > 0 else 0
    if up:
        value = math.ceil(value * 10**digits * (1 - 1e-13)) / 10**digits
    text = f"{value:,.{digits}f}"
    return text.rstrip("0").rstrip(".") if digits else text


def significant_percent(proportion: float) -> str:
    """To three significant digits, however small: `4.65%`, `0.00123%`."""
    return f"{_significant(100 * proportion)}%"


def points(proportion: float) -> str:
    """A difference of proportions: `1.25 percentage points`."""
    number = _significant(100 * proportion)
    return f"{number} percentage point{'' if number == '1' else 's'}"


def chance(probability: float) -> str:
    """`12.5%`, `under 0.1%`."""
    return "under 0.1%" if probability < 0.001 else f"{probability:.1%}"


def table_cell(value: float, as_percent: bool) -> str:
    """To four significant digits, for a table in the terminal."""
    return f"{100 * value:.4g}%" if as_percent else f"{value:.4g}"


def _significant(number: float) -> str:
    return f"{float(f'{number:.3g}'):.12f}".rstrip("0").rstrip(".")
