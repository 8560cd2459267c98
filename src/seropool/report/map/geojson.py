"""Reading named outlines from a GeoJSON file (RFC 7946)."""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from seropool.common.arrays import Array
from seropool.common.formatting import file_size
from seropool.common.labels import list_names
from seropool.config.report import MAX_MAP_AREAS, MAX_MAP_BYTES
from seropool.errors import DataError

# How many levels of lists lie above a list of positions. A point is a ring of one.
_RING_DEPTH = {"Polygon": 1, "MultiPolygon": 2, "Point": -1, "MultiPoint": 0}
_LINES = ("LineString", "MultiLineString")
_EXPORT = "Export the areas as GeoJSON from a program such as QGIS"


class Outlines(NamedTuple):
    rings: dict[str, list[Array]]
    """By name, the rings of all features that have it. Features with none share the name ''."""
    sha256: str


def read_outlines(path: Path, name_property: str) -> Outlines:
    """Read the polygons and points. Lines, and features with no geometry, draw no area."""
    content = _content(path)
    features = _features(_parsed(content, path), path)
    rings: dict[str, list[Array]] = {}
    offered: dict[str, None] = {}
    for number, feature in enumerate(features, 1):
        name = ""
        try:
            properties = feature.get("properties") or {}
            offered |= dict.fromkeys(properties)
            name = _name(properties.get(name_property))
            if found := list(_rings(feature["geometry"])):
                rings.setdefault(name, []).extend(found)
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
            raise DataError(
                f"{path}, feature {number}{f' ({name!r})' if name else ''}: it is not a valid "
                "feature. Each needs `properties`, and a `geometry` with a `type` and "
                f"`coordinates` that are pairs of numbers. {_EXPORT}."
            ) from None
    if not rings:
        raise DataError(f"{path} has no polygon or point to draw. {_EXPORT}.")
    if not any(rings):
        choice = f"one of: {list_names(map(repr, offered))}" if offered else "one that you add"
        raise DataError(
            f"{path}: no area has a name in the property '{name_property}'. Set "
            f"`report.map.property` to {choice}."
        )
    if len(rings) > MAX_MAP_AREAS:
        raise DataError(
            f"{path} has {len(rings):,} areas, and a map may have {MAX_MAP_AREAS:,}. Keep only "
            "the survey's region, or map larger areas."
        )
    return Outlines(rings, hashlib.sha256(content).hexdigest())


def _content(path: Path) -> bytes:
    if not path.is_file():
        raise DataError(
            f"The map {path} does not exist. Put it there, or correct `report.map.file`, which is "
            "relative to the survey folder."
        )
    if (size := path.stat().st_size) > MAX_MAP_BYTES:
        raise DataError(
            f"{path} has {file_size(size)}, and a map may have {file_size(MAX_MAP_BYTES)}. "
            "Simplify it first, for example in QGIS or mapshaper."
        )
    return path.read_bytes()


def _parsed(content: bytes, path: Path) -> Any:
    if content.startswith((b"PK\x03\x04", b"\x00\x00\x27\x0a", b"SQLite", b"<")):
        raise DataError(f"{path} is a zip, shapefile, GeoPackage or XML file. {_EXPORT}.")
    try:
        return json.loads(content)
    except json.JSONDecodeError as error:
        raise DataError(
            f"{path}, line {error.lineno}, column {error.colno}: this is not valid JSON "
            f"({error.msg}). The file may be cut short. {_EXPORT}."
        ) from None
    except UnicodeDecodeError:
        raise DataError(f"{path} is not in UTF-8. Save it again with that encoding.") from None
    except (RecursionError, ValueError):
        raise DataError(f"{path} is not GeoJSON. {_EXPORT}.") from None


def _features(document: Any, path: Path) -> list[Any]:
    kind = document.get("type") if isinstance(document, dict) else None
    if kind == "Feature":
        return [document]
    if kind == "FeatureCollection" and isinstance(features := document.get("features"), list):
        return features
    what = "is TopoJSON, not GeoJSON" if kind == "Topology" else "has no GeoJSON FeatureCollection"
    raise DataError(f"{path} {what}. {_EXPORT}.")


def _name(value: Any) -> str:
    """A code may be written as a number."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = str(value).strip() if isinstance(value, str | int | float) else ""
    return text.encode("utf-8", "replace").decode()


def _rings(geometry: Any) -> Iterator[Array]:
    if geometry is None or geometry["type"] in _LINES:
        return
    if geometry["type"] == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _rings(part)
        return
    depth, nested = _RING_DEPTH[geometry["type"]], [geometry["coordinates"]]
    for _ in range(depth):
        nested = [inner for outer in nested for inner in outer]
    if depth < 1:
        nested = [[point] for point in (nested[0] if depth == 0 else nested) if point != []]
    for positions in filter(len, nested):
        ring = np.array([position[:2] for position in positions])  # less any height
        if ring.dtype.kind not in "if" or ring.shape[1:] != (2,) or not (abs(ring) < 1e12).all():
            raise ValueError(positions)
        yield ring.astype(float)
