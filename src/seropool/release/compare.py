"""Naming the figures in which a bundle's file and its recomputed twin differ."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from seropool.results.tables import RowKey, row_keys

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Figure:
    """One value, as it was released and as it comes out now."""

    file: str
    place: str
    released: Any
    recomputed: Any
    allowance: float = 0.0
    """What rounding or Monte Carlo error may add to the difference."""
    width: float = 0.0
    """Of its row's interval: the scale for a value near zero, such as a change."""
    cell: tuple[RowKey, str] | None = None
    """Its row and column, if it is a value in a table."""

    @property
    def is_wording(self) -> bool:
        if self.cell and self.cell[1].endswith("verdict"):
            return False
        return isinstance(self.released, str) and isinstance(self.recomputed, str)

    def agrees(self, tolerance: float) -> bool:
        pair = self.released, self.recomputed
        if any(isinstance(value, float) for value in pair) and all(map(_is_number, pair)):
            slack = self.allowance + tolerance * self.width + _NEGLIGIBLE
            return math.isclose(*pair, rel_tol=tolerance, abs_tol=slack)
        return bool(self.released == self.recomputed)

    def __str__(self) -> str:
        return self.against("recomputes as")

    def against(self, other: str) -> str:
        """Say how the two values differ; `other` leads up to the second."""
        released, recomputed = (
            "nothing" if value is None else repr(value)
            for value in (self.released, self.recomputed)
        )
        return f"{self.file}: {self.place} is {released} but {other} {recomputed}"


def table_figures(
    file: str,
    released: pd.DataFrame,
    recomputed: pd.DataFrame,
    keys: list[str],
    allowances: pd.DataFrame | None = None,
) -> Iterator[Figure]:
    """Pair each value of the released table with its twin, by `keys`. New columns are ignored."""
    now = dict(zip(row_keys(recomputed, keys), _records(recomputed), strict=True))
    allowed = _records(allowances) if allowances is not None else [{}] * len(released)
    for key, row, slack in zip(row_keys(released, keys), _records(released), allowed, strict=True):
        twin = now.pop(key, None)
        if twin is None:
            yield Figure(file, f"the row for {_named(keys, key)}", "present", None)
            continue
        width = (twin.get("upper") or 0.0) - (twin.get("lower") or 0.0)
        for column, value in row.items():
            place = f"{column} for {_named(keys, key)}"
            allowance = slack.get(column) or 0.0
            yield Figure(file, place, value, twin.get(column), allowance, width, (key, column))
    for key in now:
        yield Figure(file, f"the row for {_named(keys, key)}", None, "present")


def json_figures(file: str, released: Path, recomputed: Path) -> Iterator[Figure]:
    """Pair each value of the released document with its twin. New fields are ignored."""
    then, now = (dict(_leaves(json.loads(path.read_bytes()))) for path in (released, recomputed))
    for place, value in then.items():
        yield Figure(file, place, value, now.get(place))


def _leaves(value: Any, place: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _leaves(item, f"{place}.{name}" if place else name)
    elif isinstance(value, list):
        yield f"the length of {place}", len(value)
        for index, item in enumerate(value):
            yield from _leaves(item, f"{place}[{index}]")
    else:
        yield place, value


def _records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _named(keys: list[str], key: tuple[Any, ...]) -> str:
    parts = [
        f"{name} {label!r}" for name, label in zip(keys, key, strict=True) if label is not None
    ]
    return ", ".join(parts) or "the whole survey"


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)
