"""One line of estimates with their intervals, and the scale that suits it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from seropool.common.formatting import known
from seropool.report.charts.axis import Axis, path
from seropool.report.rows import PageRow

# Room above the highest estimate, and above the usual upper limit.
_OVER_ESTIMATES, _OVER_LIMITS = 1.05, 1.5
# An estimate from a handful of positives, far above the others, does not set the scale.
_FAR, _LOOSE = 3, 3


class Point(NamedTuple):
    x: float
    row: PageRow


@dataclass(frozen=True)
class Series:
    title: str
    axis: Axis
    runs: list[list[Point]]
    """Rounds that follow each other and have an estimate: no line is drawn across a gap."""

    @classmethod
    def of(
        cls, title: str, axis: Axis, rounds: Iterable[tuple[float, bool, PageRow | None]]
    ) -> Self:
        """From each round's position, whether it follows the one before, and its row."""
        runs: list[list[Point]] = [[]]
        for x, follows, row in rounds:
            drawn = row is not None and known(row.figures.estimate)
            if not (follows and drawn):
                runs.append([])
            if row and drawn:
                runs[-1].append(Point(x, row))
        return cls(title, axis, [run for run in runs if run])

    @cached_property
    def points(self) -> list[Point]:
        return [point for run in self.runs for point in run]

    @property
    def line(self) -> str:
        return "".join(
            path((x, self.axis.beyond(row.figures.estimate)) for x, row in run) for run in self.runs
        )

    @property
    def lone_points(self) -> str:
        """Dots for the rounds that no line reaches."""
        return "".join(
            f"M{run[0].x:g} {self.axis.beyond(run[0].row.figures.estimate):g}h0"
            for run in self.runs
            if len(run) == 1
        )

    def band(self, prefix: str = "") -> str:
        """The intervals as one shape, for rounds too many to draw apart."""

        def edge(run: Iterable[Point], limit: str) -> list[tuple[float, float]]:
            limits = ((x, getattr(row.figures, prefix + limit)) for x, row in run)
            return [(x, self.axis.at(value)) for x, value in limits if known(value)]

        return "".join(
            path(edge(run, "upper") + edge(reversed(run), "lower"), closed=True)
            for run in self.runs
        )

    @cached_property
    def cut(self) -> list[Point]:
        """The rounds whose interval runs off the top."""
        return [point for point in self.points if point.row.figures.upper > self.axis.high]

    @property
    def cut_marks(self) -> str:
        return "".join(f"M{point.x:g} 0v100" for point in self.cut)

    @property
    def beyond(self) -> list[Point]:
        """Those whose estimate does too."""
        return [point for point in self.cut if point.row.figures.estimate > self.axis.high]

    @property
    def peak(self) -> Point:
        return max(self.points, key=lambda point: point.row.figures.estimate)


def axis_for_estimates(rows: Iterable[PageRow], per: int, max_steps: int) -> Axis:
    """Scale to the estimates and the usual interval. Longer intervals run off the top."""
    figures = (row.figures for row in rows if known(row.figures.estimate))
    table = np.array([(f.estimate, f.lower, f.upper, f.robust_upper) for f in figures], float)
    if not len(table):
        return Axis.covering(0, 0, per, max_steps, upward=True)
    estimates, lowers, uppers, robust = table.T
    positive = np.sort(estimates[estimates > 0])
    usual = positive[int(0.9 * (len(positive) - 1))] if len(positive) else 0
    stray = (estimates > _FAR * usual) & (estimates > _LOOSE * lowers)
    usual_upper = np.sort(uppers)[(len(uppers) - 1) // 2]
    # An interval that is short beside its estimate is worth the room.
    tight = uppers[uppers <= _OVER_LIMITS * estimates].max(initial=0)
    wanted = max(_OVER_ESTIMATES * max(estimates[~stray].max(), tight), _OVER_LIMITS * usual_upper)
    top = min(wanted, np.fmax(uppers, robust).max())
    return Axis.covering(0, float(top), per, max_steps, upward=True)
