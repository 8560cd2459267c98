"""Estimates over the rounds, overall and for each group."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple, Self

import pandas as pd

from seropool.common.folder import natural_key
from seropool.config import Config
from seropool.disclosure.series import DateSpan
from seropool.report.charts.seasons import Seasons
from seropool.report.charts.series import Series, axis_for_estimates
from seropool.report.charts.timeline import Timeline
from seropool.report.rows import LONG, PageRow, RowFigures, keyed_rows, page_row
from seropool.report.style import Style
from seropool.results.tables import RowKey

_MAX_PANELS = 24
# More rounds than this cannot be told apart across one chart.
_ROUNDS_IN_A_STRETCH = 400
_ROUNDS_IN_A_BLOCK = 25


class TrendRound(NamedTuple):
    """All that the trend needs of a round."""

    overall: RowFigures
    groups: dict[RowKey, RowFigures]
    """The rows for one label of one strata column."""
    dates: DateSpan


def trend_rounds(
    prevalence: pd.DataFrame, strata: list[str], dates: Sequence[DateSpan]
) -> list[TrendRound]:
    """Pick from the publishable table of one round, or of several in order."""
    rows = prevalence if len(strata) < 2 else prevalence[prevalence["scope"] != "stratum"]
    rounds: list[TrendRound] = []
    for key, figures in keyed_rows(rows, strata):
        if figures.scope == "overall":
            rounds.append(TrendRound(figures, {}, dates[len(rounds)]))
        else:
            rounds[-1].groups[key] = figures
    return rounds


class Fold(NamedTuple):
    """A year's rounds, or some rounds that follow each other, by their places in the series."""

    year: int | None
    places: range


@dataclass(frozen=True)
class Stretch:
    """As many rounds as one chart can show."""

    folds: list[Fold]
    rows: list[PageRow]
    timeline: Timeline
    overall: Series

    @property
    def places(self) -> range:
        return range(self.folds[0].places.start, self.folds[-1].places.stop)


@dataclass(frozen=True)
class Trend:
    rows: list[PageRow]
    """Each round's overall row."""
    latest: Stretch
    earlier: list[Stretch]
    """Earliest first. Only a very long series has any, and what follows leaves them out."""
    seasons: Seasons | None
    panels: dict[str, list[Series]]
    """By strata column."""

    @classmethod
    def of(cls, rounds: Sequence[TrendRound], config: Config, whole_series: bool = False) -> Self:
        """Only a `whole_series` has its years laid over each other."""
        whole = [each.overall for each in rounds]
        lowers, uppers = [row.lower for row in whole], [row.upper for row in whole]
        plain = Style.choose(config.report.unit, uppers)
        # Never fewer digits than the latest round's headline.
        suited = plain.suited_to(lowers, uppers), plain.suited_to(lowers[-1], uppers[-1])
        style = max(suited, key=lambda style: style.decimals)
        rows = [page_row((None,) * len(config.strata), row, style) for row in whole]
        labels, dates = [row.round for row in whole], [each.dates for each in rounds]
        all_time = Timeline.of(labels, dates, config.input)
        axis = axis_for_estimates(rows, style.per, max_steps=8)

        def stretch(folds: list[Fold]) -> Stretch:
            part, timeline = slice(folds[0].places.start, folds[-1].places.stop), all_time
            if len(rows[part]) < len(rows):
                timeline = Timeline.of(labels[part], dates[part], config.input)
            overall = Series.of("Overall", axis, _placed(timeline, rows[part]))
            return Stretch(folds, rows[part], timeline, overall)

        *earlier, latest = map(stretch, _stretches(_folds(all_time)))
        recent = rounds[latest.places.start :]
        seasons = Seasons.of(latest.timeline, latest.rows, axis) if whole_series else None
        panels = _panels(recent, latest.timeline, config.strata, style) if rounds[1:] else {}
        return cls(rows, latest, earlier, seasons, panels)

    @property
    def style(self) -> Style:
        return self.rows[-1].style

    def highest(self, fold: Fold) -> PageRow | None:
        """Find the round with the highest estimate, if any is above zero."""
        rows = (self.rows[place] for place in fold.places)
        above_zero = [row for row in rows if row.figures.estimate > 0]
        return max(above_zero, key=lambda row: row.figures.estimate, default=None)


def _folds(timeline: Timeline) -> list[Fold]:
    """By year if there are several rounds to one, or else in blocks; a short series stays whole."""
    count, years = len(timeline.positions), timeline.years or []
    if count <= LONG:
        return [Fold(None, range(count))]
    if not 1 < len(set(years)) <= count / 2:
        starts = range(0, count, _ROUNDS_IN_A_BLOCK)
        return [Fold(None, range(at, min(at + _ROUNDS_IN_A_BLOCK, count))) for at in starts]
    runs = ((year, list(run)) for year, run in groupby(range(count), years.__getitem__))
    return [Fold(year, range(run[0], run[-1] + 1)) for year, run in runs]


def _stretches(folds: list[Fold]) -> list[list[Fold]]:
    """Fill the latest stretch first."""
    stretches: list[list[Fold]] = []
    for fold in reversed(folds):
        if stretches and stretches[0][-1].places.stop - fold.places.start <= _ROUNDS_IN_A_STRETCH:
            stretches[0].insert(0, fold)
        else:
            stretches.insert(0, [fold])
    return stretches


def _placed(
    timeline: Timeline, rows: Sequence[PageRow | None]
) -> list[tuple[float, bool, PageRow | None]]:
    return list(zip(timeline.positions, timeline.follows, rows, strict=True))


def _panels(
    rounds: Sequence[TrendRound], timeline: Timeline, strata: list[str], style: Style
) -> dict[str, list[Series]]:
    """A panel for each label of the strata columns that have few enough, on one shared axis."""
    keys = {key for each in rounds for key in each.groups}
    groups: dict[tuple[str, str], list[PageRow | None]] = {}
    for place, column in enumerate(strata):
        labelled = {label: key for key in keys if (label := key[place]) is not None}
        for label in sorted(labelled, key=natural_key) if len(labelled) <= _MAX_PANELS else ():
            found = (each.groups.get(labelled[label]) for each in rounds)
            key = labelled[label]
            groups[column, label] = [page_row(key, row, style) if row else None for row in found]
    every_row = (row for rows in groups.values() for row in rows if row)
    axis = axis_for_estimates(every_row, style.per, max_steps=3)
    panels: dict[str, list[Series]] = {}
    for (column, label), rows in groups.items():
        if (series := Series.of(label, axis, _placed(timeline, rows))).runs:
            panels.setdefault(column, []).append(series)
    return panels
