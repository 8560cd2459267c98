"""Result tables as the page shows them: split by scope, each with one style and one axis."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Protocol, cast

import pandas as pd

from seropool.common.formatting import known
from seropool.report.charts.axis import Axis
from seropool.report.style import Style
from seropool.results.flags import ROUNDED, Flag, read_flags
from seropool.results.tables import RowKey, row_keys

LONG = 30
"""A table with more rows than this goes to the annex."""

_TICK_CHARACTERS = 13  # what fits above a plot on paper or a phone


class RowFigures(Protocol):
    """A result table's row, less its strata columns, whose names are the user's.

    Templates read any column as an attribute. These are the ones that Python code reads.
    """

    round: str
    estimate: float
    lower: float
    upper: float
    robust_upper: float


@dataclass(frozen=True)
class PageRow:
    key: RowKey
    figures: RowFigures
    style: Style

    @property
    def labels(self) -> list[str]:
        return [label for label in self.key if label is not None]

    @cached_property
    def flags(self) -> list[Flag]:
        return read_flags(getattr(self.figures, "flags", ""))

    @property
    def notes(self) -> list[Flag]:
        """The flags worth a note. Rounding applies to all rows or none, so the table says it."""
        implied = {flag.implies for flag in self.flags}
        return [flag for flag in self.flags if flag != ROUNDED and flag not in implied]

    def flagged(self, flag: Flag) -> bool:
        return flag in self.flags


@dataclass(frozen=True)
class PageTable:
    id: str
    by: list[str]
    """The strata columns that it breaks the survey down by."""
    headings: list[str]
    """One for each column of labels."""
    groups: dict[str, list[PageRow]]
    """Margins are grouped by their strata column; other rows under no name."""
    overall: PageRow | None
    axis: Axis

    @property
    def rows(self) -> list[PageRow]:
        return [row for rows in self.groups.values() for row in rows]

    @property
    def long(self) -> bool:
        return max(map(len, self.groups.values()), default=0) > LONG

    @property
    def every_row(self) -> list[PageRow]:
        return [*self.rows, self.overall] if self.overall else self.rows

    @cached_property
    def notes(self) -> list[Flag]:
        return sorted(
            {flag for row in self.every_row for flag in row.notes}, key=attrgetter("code")
        )

    @property
    def rounded(self) -> bool:
        return any(row.flagged(ROUNDED) for row in self.every_row)

    def highest(self, column: str) -> float:
        """The greatest value shown in a column; 0 if all are hidden."""
        values = (getattr(row.figures, column) for row in self.every_row)
        return max(filter(known, values), default=0.0)


def heading(column: str) -> str:
    """`age_group` as `Age group`."""
    return column[:1].upper() + column[1:].replace("_", " ")


def rows_of(frame: pd.DataFrame, strata: list[str], style: Style) -> list[PageRow]:
    """Turn each row of a result table into a row of the page."""
    rows = cast(Iterator[RowFigures], frame.drop(columns=strata).itertuples(index=False))
    return [
        PageRow(key, figures, style.no_finer_than(getattr(figures, "rounded_to", None)))
        for key, figures in zip(row_keys(frame, strata), rows, strict=True)
    ]


def overall_row(frame: pd.DataFrame, strata: list[str], style: Style) -> PageRow | None:
    """Find the table's overall row, if it has one."""
    return next(iter(rows_of(frame[frame["scope"] == "overall"], strata, style)), None)


def split_by_scope(
    name: str, frame: pd.DataFrame, strata: list[str], style: Style
) -> list[PageTable]:
    """Split a table for the page: short margins together, each long one alone, then strata.

    `frame` has `lower` and `upper`. `style` is the overall row's, which ends every table.
    """
    whole = frame[frame["scope"] == "overall"]
    overall = overall_row(whole, strata, style)
    tables = []
    for suffix, by, headings, groups in _parts(frame, strata):
        shown = pd.concat([*groups.values(), whole])
        suited = style.suited_to(shown["lower"], shown["upper"])
        rows = {title: rows_of(part, strata, suited) for title, part in groups.items()}
        highs = shown.filter(["upper", "robust_upper", "direct_upper"]).astype(float).max(axis=1)
        axis = Axis.without_outliers(shown["lower"], highs, style.per)
        if sum(len(tick.label) for tick in axis.ticks) > _TICK_CHARACTERS:
            axis = Axis.without_outliers(shown["lower"], highs, style.per, max_steps=3)
        tables.append(PageTable(f"{name}-{suffix}", by, headings, rows, overall, axis))
    return tables


def _parts(
    frame: pd.DataFrame, strata: list[str]
) -> Iterator[tuple[str, list[str], list[str], dict[str, pd.DataFrame]]]:
    margins = frame[frame["scope"] == "margin"]
    by_column = {column: margins[margins[column].notna()] for column in strata}
    if short := [column for column, part in by_column.items() if 0 < len(part) <= LONG]:
        yield "margins", short, ["Group"], {column: by_column[column] for column in short}
    for number, (column, part) in enumerate(by_column.items(), start=1):
        if len(part) > LONG:
            yield f"margin-{number}", [column], [heading(column)], {"": part}
    cells = frame[frame["scope"] == "stratum"]
    if len(cells):
        yield "strata", strata, [heading(column) for column in strata], {"": cells}
    elif len(frame) and not len(margins):
        yield "overall", [], ["Group"], {}
