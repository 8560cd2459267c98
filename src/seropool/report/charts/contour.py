"""The overall estimate over the assay's possible sensitivity and specificity."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self, cast

import numpy as np
import pandas as pd
from contourpy import contour_generator
from numpy.typing import NDArray

from seropool.report.charts.axis import Axis, path, round_step
from seropool.report.style import Style
from seropool.results.analysis import AssayUsed

_SHORTEST_LABELLED = 20


class Band(NamedTuple):
    outline: str
    depth: float
    """From 0 for the lowest estimates to 1 for the highest."""


class ContourLevel(NamedTuple):
    line: str
    label: str
    spot: tuple[float, float] | None
    """Where the label goes; None if the line only cuts a corner."""


@dataclass(frozen=True)
class Contour:
    specificity: Axis
    sensitivity: Axis
    bands: list[Band]
    levels: list[ContourLevel]

    @classmethod
    def of(cls, grid: pd.DataFrame, assay: AssayUsed, style: Style) -> Self | None:
        """None when there is nothing to draw: no grid, or the same estimate all over it."""
        if grid.empty:
            return None
        surface = grid.pivot_table("estimate", "sensitivity", "specificity", dropna=False)
        estimates = np.ma.masked_invalid(surface.to_numpy(float))
        if min(surface.shape) < 2 or not estimates.count() or np.ptp(estimates) < 1e-12:
            return None
        across, up = _axis(surface.columns, upward=False), _axis(surface.index, upward=True)
        contours = contour_generator(
            [across.at(value) for value in surface.columns.to_numpy(float)],
            [up.at(value) for value in surface.index.to_numpy(float)],
            estimates,
            line_type="Separate",
            fill_type="OuterOffset",
        )
        low, high = float(estimates.min()), float(estimates.max())
        step = round_step(high - low, 8)
        inner = [index * step for index in range(math.floor(low / step), math.ceil(high / step))]
        inner = [value for value in inner if low < value < high]
        bands = [
            Band(_rings(*contours.filled(bottom, top)), index / max(len(inner), 1))
            for index, (bottom, top) in enumerate(pairwise([-1.0, *inner, 2.0]))
        ]
        stated = across.at(assay.specificity.value), up.at(assay.sensitivity.value)
        labelled = style.no_finer_than(step)
        levels = [
            ContourLevel(
                "".join(path(line.round(2)) for line in lines),
                labelled.value(value) if style.per == 100 else labelled.number(value),
                _spot(lines, stated),
            )
            for value in inner
            if (lines := cast(list[NDArray], contours.lines(value)))
        ]
        return cls(across, up, bands, levels)

    def holds(self, specificity: float | None) -> bool:
        return specificity is not None and self.specificity.low <= specificity


def _axis(values: pd.Index, upward: bool) -> Axis:
    low, high = float(values.min()), float(values.max())
    return Axis(low, high, round_step(high - low, 6), per=100, upward=upward)


def _rings(polygons: list[NDArray], offsets: list[NDArray]) -> str:
    return "".join(
        path(points[start:end].round(2), closed=True)
        for points, starts in zip(polygons, offsets, strict=True)
        for start, end in pairwise(starts)
    )


def _spot(lines: list[NDArray], stated: tuple[float, float]) -> tuple[float, float] | None:
    """A quarter of the way along the longest line, from the end further from the stated mark."""
    line = max(lines, key=len)
    travelled = np.r_[0, np.hypot(*np.diff(line, axis=0).T).cumsum()]
    if travelled[-1] < _SHORTEST_LABELLED:
        return None
    spots = [
        [np.interp(share * travelled[-1], travelled, side) for side in line.T]
        for share in (0.25, 0.75)
    ]
    x, y = max(spots, key=lambda spot: math.dist(spot, stated))
    return round(float(np.clip(x, 3, 97)), 2), round(float(np.clip(y, 4, 96)), 2)
