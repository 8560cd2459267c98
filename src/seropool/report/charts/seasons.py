"""The years of a weekly or monthly series, laid over each other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from seropool.common.formatting import MONTHS
from seropool.report.charts.axis import Axis
from seropool.report.charts.series import Series
from seropool.report.charts.timeline import RoundTick, Timeline, thinned
from seropool.report.rows import PageRow

_MAX_YEARS = 24
# The room that a year's label takes on a phone, in hundredths of the chart.
_LABEL_WIDTH, _LABEL_HEIGHT = 13, 8


class YearLabel(NamedTuple):
    x: float
    y: float
    series: Series


@dataclass(frozen=True)
class Seasons:
    unit: str
    first: str
    last: str
    """The weeks or months between which the axis runs."""
    ticks: list[RoundTick]
    years: list[Series]
    """Earliest first."""
    left_out: int
    """Years earlier still."""

    @classmethod
    def of(cls, timeline: Timeline, rows: Sequence[PageRow], axis: Axis) -> Self | None:
        """None unless rounds are weeks or months, and two years have one of them in common."""
        periods = timeline.periods
        if not periods or periods[0].unit not in ("week", "month"):
            return None
        numbers = [period.number for period in periods]
        if len(set(numbers)) == len(numbers) or len(set(numbers)) == 1:
            return None
        unit, first, last = periods[0].unit, min(numbers), max(numbers)

        def at(number: int) -> float:
            return round(100 * (number - first + 0.5) / (last - first + 1), 2)

        def name(number: int) -> str:
            return f"week {number}" if unit == "week" else MONTHS[number - 1]

        by_year: dict[int, list[tuple[float, bool, PageRow]]] = {}
        for period, follows, row in zip(periods, timeline.follows, rows, strict=True):
            by_year.setdefault(period.year, []).append((at(period.number), follows, row))
        years = [Series.of(str(year), axis, rounds) for year, rounds in by_year.items()]
        years = [year for year in years if year.runs]
        if len(years) < 2:
            return None
        marked = range(first, last + 1)
        ticks = (
            [(at(n), str(n)) for n in marked if n % 5 == 0 or len(marked) < 12]
            if unit == "week"
            else [(at(n), name(n)[:3]) for n in marked]
        )
        left_out = max(len(years) - _MAX_YEARS, 0)
        return cls(unit, name(first), name(last), thinned(ticks), years[left_out:], left_out)

    @property
    def few_ticks(self) -> list[RoundTick]:
        """For a small panel."""
        spaced = self.ticks[:: math.ceil(len(self.ticks) / 3)] if self.ticks else []
        return [tick._replace(wide_only=False) for tick in spaced]

    @property
    def labels(self) -> list[YearLabel]:
        """The earlier years' names at their peaks, where there is room; the highest first."""
        peaks = [
            YearLabel(year.peak.x, year.axis.at(year.peak.row.figures.estimate), year)
            for year in self.years[:-2]
        ]
        placed: list[YearLabel] = []
        for label in sorted(peaks, key=lambda label: label.y):
            if 0 < label.y < 100 - _LABEL_HEIGHT and all(
                abs(label.x - x) > _LABEL_WIDTH or abs(label.y - y) > _LABEL_HEIGHT
                for x, y, _ in placed
            ):
                placed.append(label)
        return placed
