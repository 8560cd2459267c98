"""A regression's ratios as a page shows them: by term, on a logarithmic scale."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from seropool.common.formatting import MISSING, decimal, known
from seropool.report.charts.axis import Tick
from seropool.results.flags import Flag, read_flags
from seropool.results.regression import INTERCEPT

# An axis runs from 1/end² to end², in four equal steps.
_STEPS = (1.1, 1.25, 1.5, 2, 3, 5, 10)
_MAX_DECIMALS, _TOO_LARGE = 10, 1e6


class RatioAxis(NamedTuple):
    step: float

    @property
    def low(self) -> float:
        return self.step**-2

    @property
    def high(self) -> float:
        return self.step**2

    def at(self, ratio: float) -> float:
        held = min(max(ratio, self.low), self.high)
        return round(50 + 25 * math.log(held, self.step), 2)

    @property
    def ticks(self) -> list[Tick]:
        return [Tick(50 + 25 * n, f"{self.step**n:.{2 + (n > 0)}g}") for n in range(-2, 3)]


@dataclass(frozen=True)
class RatioRow:
    level: str | None
    figures: dict[str, Any]
    """Its row of regression.csv, in which an open upper end is infinite."""
    notes: list[Flag]

    @property
    def direction(self) -> str:
        if not known(self.figures["ratio"]):
            return MISSING
        return _side(self.figures["lower"], self.figures["upper"])

    @property
    def rests_on_the_assay(self) -> bool:
        """It is higher or lower as stated, but not for every accuracy in the bias ranges."""
        robust = _side(self.figures["robust_lower"], self.figures["robust_upper"])
        return self.direction not in (MISSING, robust)

    def number(self, name: str) -> str:
        """With two digits of the interval's width, and enough to tell it from 0 and from 1."""
        value, width = self.figures[name], self.figures["upper"] - self.figures["lower"]
        if not known(self.figures["ratio"]):
            return MISSING
        if value in (0, math.inf):
            return "no limit" if value else "0"
        if not 1 / _TOO_LARGE < value < _TOO_LARGE:
            return f"{value:.1e}"
        decimals = max(2 - (value >= 10) - (value >= 100), _two_digits(min(width, value, 1e3)))
        while name in ("lower", "upper") and value != 1 == round(value, decimals):
            decimals += 1
        return decimal(value, decimals)

    def limits(self, prefix: str = "") -> str:
        ends = (self.number(f"{prefix}{end}") for end in ("lower", "upper"))
        return " to ".join(dict.fromkeys(ends))


class TermRows(NamedTuple):
    name: str
    reference: str | None
    rows: list[RatioRow]


@dataclass(frozen=True)
class RatioTable:
    terms: list[TermRows]
    axis: RatioAxis
    method: str | None

    @classmethod
    def of(cls, table: pd.DataFrame | None) -> Self | None:
        """The intercept is no ratio, and is left to the download."""
        if table is None:
            return None
        table = table[table["term"] != INTERCEPT]
        numbers = table.filter(regex="ratio|lower|upper").astype(float)
        open_ends = numbers.filter(like="upper").fillna(math.inf)
        numbers[open_ends.columns] = open_ends.where(numbers["ratio"].notna())
        terms: dict[str, TermRows] = {}
        for row, figures in zip(table.to_dict("records"), numbers.to_dict("records"), strict=True):
            level, reference = (row[n] if known(row[n]) else None for n in ("level", "reference"))
            term = terms.setdefault(row["term"], TermRows(row["term"], reference, []))
            named = {str(name): value for name, value in figures.items()}
            term.rows.append(RatioRow(level, named, read_flags(row["flags"])))
        return cls([*terms.values()], _axis(numbers), next(iter(table["method"].dropna()), None))

    @property
    def rows(self) -> list[RatioRow]:
        return [row for term in self.terms for row in term.rows]

    @property
    def runs_off(self) -> bool:
        return any(
            row.figures["robust_upper"] > self.axis.high
            or row.figures["robust_lower"] < self.axis.low
            for row in self.rows
        )


def _axis(numbers: pd.DataFrame) -> RatioAxis:
    """Wide enough for every ratio and most limits."""
    sizes = np.abs(np.log(numbers[["ratio", "lower", "upper"]].replace([0, math.inf], np.nan)))
    far = pd.DataFrame(sizes)
    reach = max(far["ratio"].max(), far[["lower", "upper"]].max(axis=1).quantile(0.8))
    return RatioAxis(next((s for s in _STEPS if not reach > 2 * math.log(s)), _STEPS[-1]))


def _side(lower: float, upper: float) -> str:
    return "Higher" if lower > 1 else "Lower" if upper < 1 else "Unclear"


def _two_digits(size: float) -> int:
    return min(1 - math.floor(math.log10(size)), _MAX_DECIMALS) if size > 0 else 2
