"""How a page writes prevalences: in one unit, with no more digits than their precision earns."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from seropool.common.formatting import MISSING, decimal, decimals_of, known, scaled

_MAX_DECIMALS = 8
_PER_1000 = "\N{NBSP}per\N{NBSP}1,000"


@dataclass(frozen=True)
class Style:
    """How prevalences are written: per 100 or per 1,000, to so many decimals."""

    per: int = 100
    decimals: int = 1

    @classmethod
    def choose(cls, unit: str, overall_uppers: ArrayLike) -> Self:
        """The style for the `report.unit` setting, given each round's overall upper limit."""
        highest = np.fmax.reduce(np.asarray(overall_uppers, dtype=float), initial=np.nan)
        rare = unit == "auto" and highest < 0.01
        return cls(per=1000 if rare or unit == "per_1000" else 100)

    def suited_to(self, lower: ArrayLike, upper: ArrayLike) -> Self:
        """Decimals that give two digits of the intervals' width, going by the narrower ones."""
        widths = np.atleast_1d(np.asarray(upper, dtype=float) - np.asarray(lower, dtype=float))
        widths = widths[widths > 0]
        if not widths.size:
            return self
        magnitude = math.floor(math.log10(np.quantile(widths, 0.25) * self.per))
        return replace(self, decimals=min(max(1 - magnitude, 0), _MAX_DECIMALS))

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
        return scaled(value, self.per, self.decimals)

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
        rounded = round(difference * self.per, self.decimals)
        return ("+" if rounded > 0 else "") + decimal(rounded, self.decimals)

    def signed_limits(self, lower: Any, upper: Any) -> str:
        if not (known(lower) and known(upper)):
            return MISSING
        return " to ".join(self._showing_sign_of(limit).signed(limit) for limit in (lower, upper))

    def _showing_sign_of(self, limit: float) -> Self:
        """Which side of zero a limit lies on is the verdict, so rounding must not hide it."""
        size = abs(limit) * self.per
        hidden = size > 10.0**-_MAX_DECIMALS and round(size, self.decimals) == 0
        return replace(self, decimals=decimals_of(size)) if hidden else self

    def difference(self, size: Any) -> str:
        """The size of a difference or a width, with its unit."""
        return f"{self.number(abs(size))} {self.difference_unit}" if known(size) else MISSING
