"""Numbers as a reader sees them: in one unit, with no more digits than their precision earns."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

MISSING = "–"
_MOST_DECIMALS = 8
_PER_1000 = "\N{NBSP}per\N{NBSP}1,000"
_MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August"),
    *("September", "October", "November", "December"),
)


def known(value: Any) -> bool:
    """False for a value that was suppressed or could not be estimated."""
    return not pd.isna(value)


def count(value: Any) -> str:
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


def percent(value: Any, decimals: int = 1) -> str:
    """A proportion that is not a prevalence: an accuracy, a share or a chance."""
    return Style(decimals=decimals).value(value)


def stated_percent(value: float) -> str:
    """A proportion someone chose, such as a confidence level: `95%`, `99.95%`."""
    return f"{round(value * 100, 4):g}%"


def accuracy(value: float) -> str:
    """A sensitivity or specificity; close to 100% the second decimal matters."""
    return re.sub(r"(\.\d)0%|\.0+%", r"\1%", percent(value, 2 if value > 0.99 else 1))


def p_value(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.{3 if value < 0.1 else 2}f}"


def date(iso: str) -> str:
    """`2025-03-07` as `7 March 2025`, in any locale. A time of day is dropped."""
    year, month, day = map(int, iso[:10].split("-"))
    return f"{day}\N{NBSP}{_MONTHS[month - 1]} {year}"


def date_span(first: str, last: str) -> str:
    """`3 to 21 November 2025`: what the two dates share is said once."""
    start, end = date(first), date(last)
    if start == end:
        return end
    shared = 2 if first[:7] == last[:7] else 1 if first[:4] == last[:4] else 0
    return f"{start.rsplit(maxsplit=shared)[0]} to {end}"


def size(size_in_bytes: int) -> str:
    if size_in_bytes >= 1e6:
        return f"{size_in_bytes / 1e6:,.1f} MB"
    return f"{math.ceil(size_in_bytes / 1000)} kB"


@dataclass(frozen=True)
class Style:
    """How prevalences are written: per 100 or per 1,000, to so many decimals."""

    per: int = 100
    decimals: int = 1

    @classmethod
    def choose(cls, unit: str, overall_uppers: ArrayLike) -> Self:
        """The style for the `report.unit` setting, given each round's overall upper limit."""
        highest = pd.Series(np.asarray(overall_uppers, dtype=float)).max()
        rare = unit == "auto" and highest < 0.01
        return cls(per=1000 if rare or unit == "per_1000" else 100)

    def suited_to(self, lower: ArrayLike, upper: ArrayLike) -> Self:
        """Decimals that give two digits of the intervals' width, going by the narrower ones."""
        widths = np.atleast_1d(np.asarray(upper, dtype=float) - np.asarray(lower, dtype=float))
        widths = widths[widths > 0]
        if not widths.size:
            return self
        magnitude = math.floor(math.log10(np.quantile(widths, 0.25) * self.per))
        return replace(self, decimals=min(max(1 - magnitude, 0), _MOST_DECIMALS))

    def finer(self) -> Self:
        """With a digit more, for figures that are there to be compared and lie close together."""
        return replace(self, decimals=self.decimals + 1)

    def for_size_of(self, value: float) -> Self:
        """At most three significant digits, for a figure far larger than those around it."""
        return replace(
            self, decimals=min(self.decimals, decimals_of(abs(value) * self.per / 100 or 1e-9))
        )

    def no_finer_than(self, step: Any) -> Self:
        """For figures that suppression has rounded to multiples of `step`, if it has."""
        if not known(step):
            return self
        return replace(self, decimals=decimals_of(step * self.per))

    @property
    def unit(self) -> str:
        return "%" if self.per == 100 else "per 1,000"

    @property
    def difference_unit(self) -> str:
        return "percentage points" if self.per == 100 else "per 1,000"

    def number(self, value: Any) -> str:
        """Without its unit. Rounding never turns some into none, or most into all."""
        if not known(value):
            return MISSING
        scaled, step = value * self.per, 10.0**-self.decimals
        if value == 1:
            return count(self.per)
        if scaled > 0 and round(scaled, self.decimals) == 0:
            return f"<{decimal(step, self.decimals)}"
        if scaled < self.per and round(scaled, self.decimals) == self.per:
            return f">{decimal(self.per - step, self.decimals)}"
        return decimal(scaled, self.decimals)

    def value(self, value: Any) -> str:
        if not known(value):
            return MISSING
        number = self.number(value) if value else "0"
        return number + ("%" if self.per == 100 else _PER_1000)

    def limits(self, lower: Any, upper: Any) -> str:
        """For tables, whose heading gives the unit."""
        if not (known(lower) and known(upper)):
            return MISSING
        return " to ".join(dict.fromkeys([self.number(lower), self.number(upper)]))

    def interval(self, lower: Any, upper: Any) -> str:
        """For sentences: `1.2% to 3.4%`, `1.2 to 3.4 per 1,000`."""
        if not (known(lower) and known(upper)):
            return MISSING
        first, last = self.value(lower), self.value(upper)
        return last if first == last else f"{first.removesuffix(_PER_1000)} to {last}"

    def signed(self, difference: Any) -> str:
        if not known(difference):
            return MISSING
        scaled = round(difference * self.per, self.decimals)
        return ("+" if scaled > 0 else "") + decimal(scaled, self.decimals)

    def signed_limits(self, lower: Any, upper: Any) -> str:
        if not (known(lower) and known(upper)):
            return MISSING
        return " to ".join(self._showing_sign_of(limit).signed(limit) for limit in (lower, upper))

    def _showing_sign_of(self, limit: float) -> Self:
        """Which side of zero a limit lies on is the verdict, so rounding must not hide it."""
        size = abs(limit) * self.per
        hidden = size > 10.0**-_MOST_DECIMALS and round(size, self.decimals) == 0
        return replace(self, decimals=decimals_of(size)) if hidden else self

    def difference(self, size: Any) -> str:
        """The size of a difference or a width, with its unit."""
        return f"{self.number(abs(size))} {self.difference_unit}" if known(size) else MISSING
