"""What a reader needs from a table too long to read: its shape, and its top."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

from seropool.common.formatting import known
from seropool.report.charts.axis import Axis, path
from seropool.report.rows import PageTable
from seropool.results.flags import Flag

_TOP_ROWS = 10


@dataclass(frozen=True)
class Ranking:
    axis: Axis
    intervals: str
    estimates: str
    """SVG paths over the rows that have an estimate, from the lowest to the highest."""
    runs_off: bool
    ranked: int
    above: int
    below: int
    """Rows whose whole interval lies above, or below, the overall estimate."""
    flags: dict[Flag, int]
    highest: PageTable
    """The rows with the highest lower limits: high estimates alone are mostly small samples."""

    @classmethod
    def of(cls, table: PageTable) -> Self:
        rows = [row for row in table.rows if known(row.figures.estimate)]
        rows.sort(key=lambda row: (row.figures.estimate, row.figures.upper))
        uppers = [row.figures.upper for row in rows]
        axis = replace(Axis.without_outliers([], uppers, table.axis.per, max_steps=8), upward=True)
        placed = [
            (round(100 * (rank + 0.5) / len(rows), 3), row.figures) for rank, row in enumerate(rows)
        ]
        overall = table.overall.figures.estimate if table.overall else float("nan")
        top = sorted(rows, key=lambda row: -row.figures.lower)[:_TOP_ROWS]
        top = [row for row in top if row.figures.lower > 0]
        axis_max = max((row.figures.robust_upper for row in top), default=0)
        return cls(
            axis=axis,
            intervals="".join(
                path([(x, axis.at(row.lower)), (x, axis.at(row.upper))]) for x, row in placed
            ),
            estimates="".join(
                f"M{x:g} {axis.at(row.estimate):g}h0"
                for x, row in placed
                if row.estimate <= axis.high
            ),
            runs_off=any(upper > axis.high for upper in uppers),
            ranked=len(rows),
            above=sum(row.figures.lower > overall for row in rows),
            below=sum(row.figures.upper < overall for row in rows),
            flags=dict(Counter(flag for row in table.rows for flag in row.notes).most_common()),
            highest=replace(
                table,
                id=f"{table.id}-highest",
                groups={"": top},
                axis=Axis.covering(0, axis_max, axis.per, max_steps=4),
            ),
        )
