"""Estimates over the rounds, overall and for each group."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple, Self

import pandas as pd

from seropool.common.folder import natural_key
from seropool.common.formatting import known
from seropool.report.charts.axis import Axis, path
from seropool.report.rows import PageRow, rows_of
from seropool.report.style import Style
from seropool.results.tables import RowKey

_MAX_PANELS = 24
_LONGEST_LABEL = 16
# Characters that fit along the axis, on paper or a desktop and on a phone.
_WIDE, _NARROW = 80, 38


class Point(NamedTuple):
    x: float
    row: PageRow


class RoundTick(NamedTuple):
    at: float
    label: str
    wide_only: bool


@dataclass(frozen=True)
class Series:
    title: str
    axis: Axis
    runs: list[list[Point]]
    """Consecutive rounds with an estimate: no line is drawn across a round that has none."""

    @property
    def points(self) -> list[Point]:
        return [point for run in self.runs for point in run]

    @property
    def line(self) -> str:
        return "".join(
            path((x, self.axis.beyond(row.figures.estimate)) for x, row in run) for run in self.runs
        )

    @property
    def band(self) -> str:
        """The intervals as one shape, for rounds too many to draw apart."""
        return "".join(
            path(
                [(x, self.axis.at(row.figures.upper)) for x, row in run]
                + [(x, self.axis.at(row.figures.lower)) for x, row in reversed(run)],
                closed=True,
            )
            for run in self.runs
        )


@dataclass(frozen=True)
class Trend:
    rows: list[PageRow]
    """Each round's overall row."""
    overall: Series
    panels: dict[str, list[Series]]
    """By strata column."""
    ticks: list[RoundTick]

    @classmethod
    def of(cls, tables: Sequence[pd.DataFrame], strata: list[str], unit: str) -> Self:
        """From each round's prevalence table, in order."""
        # The index of the joined table is the round's position.
        frame = pd.concat(tables, keys=range(len(tables))).droplevel(1)
        whole = frame[frame["scope"] == "overall"]
        plain = Style.choose(unit, whole["upper"])
        # Never fewer digits than the latest round's headline.
        suited = (plain.suited_to(part["lower"], part["upper"]) for part in (whole, whole[-1:]))
        style = max(suited, key=lambda style: style.decimals)
        rows = rows_of(whole, strata, style)
        axis_max = whole[["upper", "robust_upper"]].astype(float).max().max()
        axis = Axis.covering(0, axis_max, style.per, max_steps=8, upward=True)
        overall = _series("Overall", axis, dict(enumerate(rows)), len(tables))
        panels = _panels(frame, strata, style, len(tables)) if len(tables) > 1 else {}
        return cls(rows, overall, panels, _ticks([row.figures.round for row in rows]))

    @property
    def style(self) -> Style:
        return self.rows[-1].style


def _position(index: int, rounds: int) -> float:
    return round(100 * (index + 0.5) / rounds, 2)


def _series(title: str, axis: Axis, rows: dict[int, PageRow], rounds: int) -> Series:
    def drawn(index: int) -> bool:
        return index in rows and known(rows[index].figures.estimate)

    runs = [
        [Point(_position(index, rounds), rows[index]) for index in run]
        for present, run in groupby(range(rounds), drawn)
        if present
    ]
    return Series(title, axis, runs)


def _panels(
    frame: pd.DataFrame, strata: list[str], style: Style, rounds: int
) -> dict[str, list[Series]]:
    """A panel for each label of the strata columns that have few enough, on one shared axis."""
    groups = frame[frame["scope"] == ("margin" if len(strata) > 1 else "stratum")]
    columns = [column for column in strata if groups[column].nunique() <= _MAX_PANELS]
    groups = groups[groups[columns].notna().any(axis="columns")]
    by_key: dict[RowKey, dict[int, PageRow]] = {}
    for index, row in zip(groups.index, rows_of(groups, strata, style), strict=True):
        by_key.setdefault(row.key, {})[index] = row
    axis = replace(
        Axis.without_outliers(groups["lower"], groups["upper"], style.per, max_steps=3), upward=True
    )
    panels: dict[str, list[Series]] = {}
    for place, column in enumerate(strata):
        labelled = {
            label: rows for key, rows in by_key.items() if (label := key[place]) is not None
        }
        for label in sorted(labelled, key=natural_key):
            if (series := _series(label, axis, labelled[label], rounds)).runs:
                panels.setdefault(column, []).append(series)
    return panels


def _ticks(labels: list[str]) -> list[RoundTick]:
    """As many labels as fit, counting back from the latest round."""
    labels = [
        label if len(label) <= _LONGEST_LABEL else f"{label[: _LONGEST_LABEL - 1]}…"
        for label in labels
    ]
    needed = len(labels) * (max(map(len, labels)) + 2)
    wide = math.ceil(needed / _WIDE)
    narrow = wide * math.ceil(needed / _NARROW / wide)
    return [
        RoundTick(_position(index, len(labels)), label, back % narrow > 0)
        for index, label in enumerate(labels)
        if (back := len(labels) - 1 - index) % wide == 0
    ]
