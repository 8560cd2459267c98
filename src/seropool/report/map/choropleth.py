"""Which area gets which shade. It sees only the publishable table, so it shows no more than it."""

from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import NamedTuple, Self

from seropool.common.formatting import decimal, decimals_of, known
from seropool.common.labels import label_key
from seropool.report.charts.axis import Axis
from seropool.report.map.shapes import Area, Areas
from seropool.report.rows import PageRow, PageTable
from seropool.results.flags import SUPPRESSED

SHADES = 7
"""In `styles/map.css`, from `shade-0`, the palest."""
_MAX_LABELLED = 30
# The longer side of the map in pixels, on a desktop and on a phone, and a label's room in them.
_SIDES, _CHARACTER, _LINES = (560, 330), 7.5, 32
_LONGEST_LABEL = 24


class MappedArea(NamedTuple):
    area: Area
    row: PageRow | None


class MapLabel(NamedTuple):
    x: float
    y: float
    name: str
    row: PageRow | None
    wide_only: bool


@dataclass(frozen=True)
class Choropleth:
    shapes: Areas
    areas: list[MappedArea]
    unmatched: list[str]
    """The survey's labels that name no area."""
    breaks: list[float]
    """Where each shade but the first begins."""
    scale: Axis

    @classmethod
    def of(cls, shapes: Areas, tables: list[PageTable], place: int, per: int) -> Self:
        """From the tables of estimates. `place` is that of the areas' column among the strata."""
        rows = {
            label: row
            for table in tables
            for row in table.rows
            if (label := row.key[place]) is not None and len(row.labels) == 1
        }
        labels = _matched(list(rows), [area.name for area in shapes.areas])
        areas = [
            MappedArea(a, rows[labels[a.name]] if a.name in labels else None) for a in shapes.areas
        ]
        drawn = set(labels.values())
        scale = _scale([rows[label] for label in rows if label in drawn], per)
        steps = range(round(scale.low / scale.step), round(scale.high / scale.step) + 1)
        breaks = [step * scale.step for step in steps if 0 < step * scale.step < 1 - 1e-9]
        return cls(shapes, areas, [label for label in rows if label not in drawn], breaks, scale)

    def fill(self, row: PageRow | None, column: str) -> str:
        """Name the CSS class of an area, on the map of one of the row's figures."""
        if row is None:
            return "unsampled"
        if not known(value := getattr(row.figures, column)):
            return "suppressed" if row.flagged(SUPPRESSED) else "unknown"
        return self._shade(bisect_right(self.breaks, value + 1e-12))

    def _shade(self, band: int) -> str:
        return f"shade-{round(band * (SHADES - 1) / max(len(self.breaks), 1))}"

    @property
    def key(self) -> list[tuple[str, str]]:
        """Each shade, with its range in words."""
        per, decimals = self.scale.per, decimals_of(self.scale.step * self.scale.per)
        edges = [decimal(edge * per, decimals) for edge in self.breaks]
        ranges = [f"{low} to {high}" for low, high in pairwise(edges)]
        texts = [f"Under {edges[0]}", *ranges, f"{edges[-1]} or more"]
        return [(self._shade(band), text) for band, text in enumerate(texts)]

    @property
    def fills(self) -> Counter[str]:
        """How many areas have each fill, on the map of the estimates."""
        return Counter(self.fill(row, "estimate") for _, row in self.areas)

    @property
    def labels(self) -> list[MapLabel]:
        """Name the areas where there is room: sampled ones first, and then the larger."""
        shapes, placed = self.shapes, list[MapLabel]()
        sampled = [each for each in self.areas if each.row]
        others = [each for each in self.areas if not each.row and each.area.name]
        wanted = sampled + others if len(self.areas) <= _MAX_LABELLED else sampled
        longer = max(shapes.width, shapes.height)

        def has_room(new: MapLabel, side: int, old: list[MapLabel]) -> bool:
            across, down = (side * size / longer / 100 for size in (shapes.width, shapes.height))
            return all(
                abs(new.x - o.x) * across > _CHARACTER * (len(new.name) + len(o.name) + 2) / 2
                or abs(new.y - o.y) * down > _LINES
                for o in old
            )

        for area, row in wanted if len(wanted) <= _MAX_LABELLED else ():
            name = row.labels[0] if row else area.name
            # Kept clear of the sides, where a phone has no margin.
            edge = min(100 * _CHARACTER * len(name) / 2 / _SIDES[1], 50)
            x = min(max(100 * area.spot[0] / shapes.width, edge), 100 - edge)
            new = MapLabel(
                round(x, 1), round(100 * area.spot[1] / shapes.height, 1), name, row, False
            )
            if len(name) <= _LONGEST_LABEL and has_room(new, _SIDES[0], placed):
                on_a_phone = has_room(new, _SIDES[1], [o for o in placed if not o.wide_only])
                placed.append(new._replace(wide_only=not on_a_phone))
        return placed


def _matched(labels: list[str], names: list[str]) -> dict[str, str]:
    """Give each area's label: its very name, or else the only one that is spelt much like it."""
    same = set(labels) & set(names)
    spellings = [[text for text in texts if text and text not in same] for texts in (labels, names)]
    counts = [Counter(map(label_key, texts)) for texts in spellings]
    by_key = {label_key(label): label for label in spellings[0]}
    alike = {
        name: by_key[key]
        for name in spellings[1]
        if counts[0][key := label_key(name)] == 1 == counts[1][key]
    }
    return {name: name for name in same} | alike


def _scale(rows: list[PageRow], per: int) -> Axis:
    """Equal steps over the estimates, less a few far ones.

    They span at least a usual interval, so that chance alone does not run from palest to darkest.
    """
    shown = [row.figures for row in rows if known(row.figures.estimate)]
    if not shown:
        return Axis.covering(0, 0, per, max_steps=4)
    estimates = sorted(figures.estimate for figures in shown)
    usual = estimates[int(0.9 * (len(estimates) - 1))]
    low, high = estimates[0], min(estimates[-1], 3 * usual) if usual > 0 else estimates[-1]
    short = max(median(figures.upper - figures.lower for figures in shown) - (high - low), 0)
    return Axis.covering(max(low - short / 2, 0), min(high + short / 2, 1), per, max_steps=4)
