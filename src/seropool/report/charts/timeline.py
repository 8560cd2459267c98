"""Where a series' rounds lie in time: by their labels, by their specimens' dates, or in order."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from statistics import median_low
from typing import Literal, NamedTuple, Self

from seropool.common.formatting import MONTHS
from seropool.config.input import InputConfig
from seropool.disclosure.series import DateSpan

_PERIOD = re.compile(
    r"((?:1[89]|2[0-9])[0-9]{2})(?:[-_ ]?([WMQH])|[-_](?=[0-9]))?([0-9]{1,2})?", re.IGNORECASE
)
_DAY = re.compile(r"[12][0-9]{3}-[0-9]{2}-[0-9]{2}")
_UNITS = {"W": "week", "M": "month", "Q": "quarter", "H": "half"}
_MONTHS_IN = {"month": 1, "quarter": 3, "half": 6, "year": 12}
# A step this many times the usual one has left out a round. Months differ by a tenth.
_GAP = 1.6
_DAYS_IN_HALF_A_YEAR = 180
_LONGEST_LABEL = 16
# So many rounds are named on the axis, as far as there is room. More get a calendar.
_FEW = 8
_MOST_MARKS = 16
# Characters that fit along the axis, on paper or a desktop and on a phone.
_WIDE, _NARROW = 80, 40


class Period(NamedTuple):
    unit: str
    year: int
    number: int


class RoundTick(NamedTuple):
    at: float
    label: str
    wide_only: bool


@dataclass(frozen=True)
class Timeline:
    basis: Literal["labels", "dates", "order"]
    positions: list[float]
    follows: list[bool]
    """By round: it comes no later after the one before than is usual, so a line joins them."""
    step: float
    """The usual distance between rounds."""
    ticks: list[RoundTick]
    dates: list[RoundTick]
    """A second row of ticks, where the first names rounds whose labels are not times."""
    new_years: list[float]
    years: list[int] | None
    """By round."""
    periods: list[Period] | None

    @classmethod
    def of(cls, labels: Sequence[str], spans: Sequence[DateSpan], options: InputConfig) -> Self:
        periods = _periods(labels, options, dated=all(spans))
        basis: Literal["labels", "dates"] = "labels"
        days = _days_of(periods, options) if periods else _days_named(labels)
        if not _ascend(days):
            basis, periods = "dates", None
            days = [sum(map(_day, span)) / 2 for span in spans if span] if all(spans) else []
        if not _ascend(days):
            step = 100 / len(labels)
            even = [round(step * (index + 0.5), 2) for index in range(len(labels))]
            ticks = thinned(zip(even, map(_shortened, labels), strict=True))
            return cls("order", even, [True] * len(labels), step, ticks, [], [], None, None)

        usual = median_low(after - before for before, after in pairwise(days))
        margin = max(usual / 2, (days[-1] - days[0]) / 100)
        start, end = days[0] - margin, days[-1] + margin

        def at(day: float) -> float:
            return round(100 * (day - start) / (end - start), 2)

        positions = [at(day) for day in days]
        named = thinned(zip(positions, map(_shortened, labels), strict=True))
        calendar = thinned((at(day), label) for day, label in _calendar(start, end))
        if len(named) < len(labels) and len(labels) > _FEW:
            named, calendar = calendar or named, []
        years = range(_date(start).year + 1, _date(end).year + 1)
        new_years = [at(date(year, 1, 1).toordinal()) for year in years]
        return cls(
            basis=basis,
            positions=positions,
            follows=[True, *(after - before < _GAP * usual for before, after in pairwise(days))],
            step=100 * usual / (end - start),
            ticks=named,
            dates=calendar if basis == "dates" else [],
            new_years=[x for x in new_years if 1 < x < 99] if usual < _DAYS_IN_HALF_A_YEAR else [],
            years=[period.year for period in periods] if periods else [_date(d).year for d in days],
            periods=periods,
        )

    @property
    def crowded(self) -> bool:
        """Whether rounds lie too close to have a mark each."""
        return len(self.positions) > _MOST_MARKS or (len(self.positions) > _FEW and self.step < 3)


def thinned(labelled: Iterable[tuple[float, str]]) -> list[RoundTick]:
    """Keep as many labels as fit, counting back from the latest."""
    candidates = list(labelled)
    needed = 100 * (max((len(label) for _, label in candidates), default=0) + 2)
    ticks, wide, narrow = [], float("inf"), float("inf")
    for at, label in reversed(candidates):
        if wide - at >= needed / _WIDE:
            on_a_phone = narrow - at >= needed / _NARROW
            wide, narrow = at, at if on_a_phone else narrow
            ticks.append(RoundTick(at, label, not on_a_phone))
    return ticks[::-1]


def _periods(labels: Sequence[str], options: InputConfig, dated: bool) -> list[Period] | None:
    """None unless all the labels name periods of one kind."""
    found = [match for label in labels if (match := _PERIOD.fullmatch(label))]
    kinds = {((match[2] or "").upper(), bool(match[3])) for match in found}
    if len(found) < len(labels) or len(kinds) > 1:
        return None
    letter, numbered = kinds.pop()
    if not numbered:
        unit = None if letter else "year"
    elif letter:
        unit = _UNITS[letter]
    else:
        unit = _unit_in_config(options) or ("month" if not dated and _are_months(labels) else None)
    if unit is None:
        return None
    periods = [Period(unit, int(match[1]), int(match[3] or 1)) for match in found]
    last = 53 if unit == "week" else 12 // _MONTHS_IN[unit]
    return periods if all(1 <= period.number <= last for period in periods) else None


def _unit_in_config(options: InputConfig) -> str | None:
    """`2019-10` may be a week or a month. The columns that it was made of can say which."""
    if options.round_from_date == "month":
        return "month"
    headers = options.columns.get("round")
    if not isinstance(headers, list):
        return None
    return next((unit for unit in _UNITS.values() if unit in headers[-1].casefold()), None)


def _are_months(labels: Sequence[str]) -> bool:
    """As ISO 8601 writes them; but `2010-11`, `2011-12` are seasons."""
    if not all(re.fullmatch(r"[0-9]{4}-[0-9]{2}", label) for label in labels):
        return False
    seasons = all(int(label[5:]) == (int(label[:4]) + 1) % 100 for label in labels)
    # Without its zero, `2019-9` shows that the numbers were joined on, and may be weeks.
    return not seasons and any(label[5] == "0" for label in labels)


def _days_of(periods: list[Period], options: InputConfig) -> list[float]:
    """The middle of each period."""
    if periods[0].unit != "week":
        months = _MONTHS_IN[periods[0].unit]
        return [
            (_first_of(year, months * (number - 1)) + _first_of(year, months * number)) / 2
            for _, year, number in periods
        ]

    def weeks(first_weekday: int) -> list[float]:
        # In ISO and in MMWR, week 1 is the one that holds 4 January.
        fourths = [date(period.year, 1, 4).toordinal() for period in periods]
        return [
            fourth - (fourth - first_weekday) % 7 + 7 * (period.number - 0.5)
            for fourth, period in zip(fourths, periods, strict=True)
        ]

    iso = weeks(first_weekday=1)
    return iso if _ascend(iso) and options.round_from_date != "mmwr_week" else weeks(0)


def _days_named(labels: Sequence[str]) -> list[float]:
    try:
        return [*map(_day, labels)] if all(map(_DAY.fullmatch, labels)) else []
    except ValueError:  # such as 2024-13-01
        return []


def _ascend(days: list[float]) -> bool:
    plausible = len(days) > 1 and _day("1000-01-01") < days[0] and days[-1] < _day("3000-01-01")
    return plausible and all(before < after for before, after in pairwise(days))


def _calendar(start: float, end: float) -> list[tuple[float, str]]:
    """Years or months, each at its middle; or else days."""
    first, last = _date(start), _date(end)
    months = range(12 * first.year + first.month - 1, 12 * last.year + last.month)
    if len(months) > 36:
        years = range(first.year, last.year + 1)
        marks = [(_first_of(year, 6), str(year)) for year in years]
    elif len(months) > 3:
        marks = [
            (_first_of(0, month) + 15, f"{MONTHS[month % 12][:3]} {month // 12}")
            for month in months
        ]
    else:
        days = (first + timedelta(offset) for offset in range((last - first).days + 1))
        marks = [(d.toordinal(), f"{d.day} {MONTHS[d.month - 1][:3]} {d.year}") for d in days]
    return [(day + 0.5, label) for day, label in marks if start <= day + 0.5 <= end]


def _first_of(year: int, months_later: int) -> int:
    return date(year + months_later // 12, months_later % 12 + 1, 1).toordinal()


def _day(iso: str) -> float:
    return date.fromisoformat(iso[:10]).toordinal() + 0.5


def _date(day: float) -> date:
    return date.fromordinal(max(int(day), 1))


def _shortened(label: str) -> str:
    return label if len(label) <= _LONGEST_LABEL else f"{label[: _LONGEST_LABEL - 1]}…"
