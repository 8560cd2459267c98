"""Result tables as the page shows them: split by scope, each with one style and one axis."""

from collections import namedtuple
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from math import nan
from operator import attrgetter
from typing import Any, Protocol, cast

import pandas as pd

from seropool.common.formatting import known
from seropool.report.charts.axis import Axis
from seropool.report.style import Style
from seropool.results.flags import ROUNDED, Flag, read_flags
from seropool.results.tables import RowKey

LONG = 30
"""A table with more rows than this goes to the annex."""

_TICK_CHARACTERS = 13  # what fits above a plot on paper or a phone


class RowFigures(Protocol):
    """A result table's row, less its strata columns, whose names are the user's.

    Templates read any column as an attribute. These are the ones that Python code reads.
    """

    round: str
    scope: str
    specimens: int
    estimate: float
    lower: float
    upper: float
    robust_upper: float


KeyedRow = tuple[RowKey, RowFigures]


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

    @cached_property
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


def keyed_rows(frame: pd.DataFrame, strata: list[str]) -> list[KeyedRow]:
    """Take a result table out of pandas, in which each step on a short table is slow."""
    names, cells = frame.columns.tolist(), frame.to_numpy(object)
    others = [at for at, name in enumerate(names) if name not in strata]
    figures = _row_type(tuple(names[at] for at in others))
    labels = cells[:, [names.index(name) for name in strata]].tolist()
    return [
        (tuple(label if known(label) else None for label in key), figures(*row))
        for key, row in zip(labels, cells[:, others].tolist(), strict=True)
    ]


@cache
def _row_type(names: tuple[str, ...]) -> Callable[..., RowFigures]:
    return cast(Any, namedtuple("Figures", names, rename=True))


def overall_rows(frame: pd.DataFrame | None, strata: list[str]) -> dict[str, RowFigures]:
    """Find each round's overall row, by the round's label."""
    if frame is None:
        return {}
    if len(frame) > 100:
        frame = frame[frame["scope"] == "overall"]
    return {row.round: row for _, row in keyed_rows(frame, strata) if row.scope == "overall"}


def page_row(key: RowKey, figures: RowFigures, style: Style) -> PageRow:
    return PageRow(key, figures, style.no_finer_than(getattr(figures, "rounded_to", None)))


def rows_of(frame: pd.DataFrame, strata: list[str], style: Style) -> list[PageRow]:
    """Turn each row of a result table into a row of the page."""
    return [page_row(*row, style) for row in keyed_rows(frame, strata)]


def split_by_scope(
    name: str, frame: pd.DataFrame, strata: list[str], style: Style
) -> list[PageTable]:
    """Split a table for the page: short margins together, each long one alone, then strata.

    `frame` has `lower` and `upper`. `style` is the overall row's, which ends every table.
    """
    every = keyed_rows(frame, strata)
    whole = [row for row in every if row[1].scope == "overall"]
    overall = page_row(*whole[0], style) if whole else None
    tops = [top for top in ("upper", "robust_upper", "direct_upper") if top in frame]
    tables = []
    for suffix, by, headings, groups in _parts(every, strata):
        shown = [figures for part in (*groups.values(), whole) for _, figures in part]
        lows = [figures.lower for figures in shown]
        suited = style.suited_to(lows, [figures.upper for figures in shown])
        rows = {title: [page_row(*row, suited) for row in part] for title, part in groups.items()}
        highs = [max(filter(known, (getattr(f, top) for top in tops)), default=nan) for f in shown]
        axis = Axis.without_outliers(lows, highs, style.per)
        if sum(len(tick.label) for tick in axis.ticks) > _TICK_CHARACTERS:
            axis = Axis.without_outliers(lows, highs, style.per, max_steps=3)
        tables.append(PageTable(f"{name}-{suffix}", by, headings, rows, overall, axis))
    return tables


def _parts(
    rows: list[KeyedRow], strata: list[str]
) -> Iterator[tuple[str, list[str], list[str], dict[str, list[KeyedRow]]]]:
    margins = [row for row in rows if row[1].scope == "margin"]
    by_column = {
        column: [row for row in margins if row[0][place] is not None]
        for place, column in enumerate(strata)
    }
    if short := [column for column, part in by_column.items() if 0 < len(part) <= LONG]:
        yield "margins", short, ["Group"], {column: by_column[column] for column in short}
    for number, (column, part) in enumerate(by_column.items(), start=1):
        if len(part) > LONG:
            yield f"margin-{number}", [column], [heading(column)], {"": part}
    if cells := [row for row in rows if row[1].scope == "stratum"]:
        yield "strata", strata, [heading(column) for column in strata], {"": cells}
    elif rows and not margins:
        yield "overall", [], ["Group"], {}
