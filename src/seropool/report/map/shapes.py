"""Outlines as SVG paths: projected, and with no more points than a page can show and carry."""

import math
from pathlib import Path

import numpy as np
from pydantic import BaseModel

from seropool.common.arrays import Array
from seropool.report.map.geojson import read_outlines

SIDE = 2000
"""The longer side of the drawing. Positions are whole numbers, each a third of a pixel or less."""
MAX_POINTS = 20_000
_TOLERANCE = 1.0
_DOT = 14
"""The radius of the dot that stands for a point, or for an area that is smaller than it."""


class Area(BaseModel, frozen=True):
    name: str
    path: str
    spot: tuple[float, float]
    """Where its label goes."""
    size: float
    """Roughly, the room that it covers."""


class Areas(BaseModel, frozen=True):
    width: int
    height: int
    areas: list[Area]
    """Largest first, so that none hides another."""
    sha256: str
    """Of the GeoJSON file."""


def read_areas(path: Path, name_property: str) -> Areas:
    """Read a GeoJSON file, and make its areas ready to draw."""
    named, sha256 = read_outlines(path, name_property)
    every = [ring for rings in named.values() for ring in rings]
    flat = _projected(np.concatenate(every))
    flat -= flat.min(axis=0)
    flat = flat * (SIDE - 4 * _DOT) / (flat.max() or 1) + 2 * _DOT
    rings = [_without_repeats(r) for r in np.split(flat, np.cumsum([*map(len, every)])[:-1])]
    offsets = [_offsets(ring) for ring in rings]
    ranked = np.sort(np.concatenate(offsets))[::-1]
    tolerance = max(_TOLERANCE, ranked[MAX_POINTS] if len(ranked) > MAX_POINTS else 0)
    drawn = iter(zip(rings, offsets, strict=True))
    areas = [_area(name, [next(drawn) for _ in own], tolerance) for name, own in named.items()]
    width, height = np.ceil(flat.max(axis=0) + 2 * _DOT).astype(int).tolist()
    areas.sort(key=lambda area: -area.size)
    return Areas(width=width, height=height, areas=areas, sha256=sha256)


def _projected(points: Array) -> Array:
    """Degrees are drawn true to scale at their middle latitude, and a national grid as it is."""
    x, y = points.T
    if np.abs(y).max() < 90.5 and x.min() > -180.5 and x.max() < 360.5:
        if np.ptp(x % 360) < np.ptp(x) - 1 and np.ptp(x % 360) < 180:  # across 180°
            x = x % 360
        x = x * math.cos(math.radians(np.clip((y.min() + y.max()) / 2, -85, 85)))
    return np.column_stack([x, -y])


def _without_repeats(ring: Array) -> Array:
    """Round a ring to the drawing's grid. It ends where it starts."""
    ring = np.rint(np.vstack([ring, ring[:1]]))
    return ring[np.r_[True, np.diff(ring, axis=0).any(axis=1)]]


def _offsets(ring: Array) -> Array:
    """For each point, the tolerance under which Douglas and Peucker's method keeps it."""
    offsets = np.zeros(len(ring))
    points, spans = ring[:, 0] + 1j * ring[:, 1], [(0, len(ring) - 1, math.inf)]
    while spans:
        start, end, above = spans.pop()
        if end - start < 2:
            continue
        chord, inner = points[end] - points[start], points[start + 1 : end] - points[start]
        along = (inner / chord).real.clip(0, 1) if chord else 0
        distances = np.abs(inner - along * chord)
        at = int(distances.argmax())
        if (offset := min(float(distances[at]), above)) > _TOLERANCE:
            offsets[at := start + 1 + at] = offset
            spans += [(start, at, offset), (at, end, offset)]
    offsets[0] = offsets.max()
    return offsets


def _area(name: str, rings: list[tuple[Array, Array]], tolerance: float) -> Area:
    kept = [simple for ring, offsets in rings if len(simple := ring[offsets > tolerance]) > 2]
    largest = max(kept or [ring for ring, _ in rings], key=_size)
    if kept and np.ptp(largest, axis=0).max() > _DOT:
        path = "".join(map(_closed, kept))
        return Area(name=name, path=path, spot=_spot(largest, kept), size=_size(largest))
    x, y = largest.mean(axis=0).round().tolist()
    arc = f"a{_DOT} {_DOT} 0 1 0"
    dot = f"M{x - _DOT:g} {y:g}{arc} {2 * _DOT} 0{arc} {-2 * _DOT} 0z"
    return Area(name=name, path=dot, spot=(x, y - 5 * _DOT), size=0)


def _size(ring: Array) -> float:
    return float(np.ptp(ring, axis=0).prod())


def _closed(ring: Array) -> str:
    steps = np.diff(ring, axis=0, prepend=np.zeros((1, 2))).astype(int).ravel().tolist()
    x, y, *rest = map(str, steps)
    return f"M{x} {y}l{' '.join(rest)}z".replace(" -", "-")


def _spot(largest: Array, rings: list[Array]) -> tuple[float, float]:
    """The middle of the longest stretch inside the area, halfway up its largest part."""
    y = (largest[:, 1].min() + largest[:, 1].max()) // 2 + 0.5  # so that no point lies on it
    (x0, y0), (x1, y1) = (np.vstack([np.roll(r, by, 0) for r in rings]).T for by in (0, 1))
    cut = (y0 < y) != (y1 < y)
    crossings = np.sort(x0[cut] + (y - y0[cut]) * (x1 - x0)[cut] / (y1 - y0)[cut]).reshape(-1, 2)
    if not len(crossings):
        return float(largest[:, 0].mean()), float(y)
    return round(float(crossings[np.diff(crossings).argmax()].mean())), float(y)
