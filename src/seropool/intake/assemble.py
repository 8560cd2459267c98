"""Interpreted columns put together as the canonical table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from seropool.common.arrays import Array, Ints, Mask
from seropool.intake.canonical import COVARIATE, Layout
from seropool.intake.schema import column_types, no_rows, validate_rows
from seropool.intake.table.column import Column
from seropool.intake.values.observations import NO_COUNT, Observations

_NO_LABELS = pd.CategoricalDtype(pd.Index([], dtype="str"))
_PIECE_ROWS = 1 << 20


@dataclass(frozen=True)
class InterpretedRows:
    """Every data row of a file, valid or not, column by column."""

    lines: Ints
    texts: Mapping[str, Column]
    """Labels, ids and ISO dates, by their canonical names."""
    observed: Observations
    corrected: Mask
    strata: int
    population_clusters: Array | None

    def valid_table(self, rows: Mask, layout: Layout, file: str) -> pd.DataFrame:
        """Build the canonical table of these rows, and hold it to the layout's model."""
        if not rows.any():
            return no_rows(self.strata).copy(deep=False)
        given = self._given_columns(rows)
        validate_rows(pd.DataFrame(given, copy=False), layout, file)
        return self._completed(given)

    def rejected_table(self, rows: Mask) -> pd.DataFrame:
        """Build the same columns for invalid rows, which no model holds for."""
        if not rows.any():
            return no_rows(self.strata).copy(deep=False)
        return self._completed(self._given_columns(rows))

    def _given_columns(self, rows: Mask) -> dict[str, Any]:
        chosen = slice(None) if rows.all() else rows
        observed = self.observed
        numbers: dict[str, NDArray[Any]] = {"line": self.lines, "corrected": self.corrected}
        given: dict[str, Any] = {}
        for name, kind in column_types(self.strata).items():
            if name in self.texts:
                given[name] = _from_text(self.texts[name].select(rows), name, kind)
            elif name in numbers:
                given[name] = numbers[name][chosen]
            elif name in observed.counts:
                counts = observed.counts[name][chosen]
                given[name] = pd.arrays.IntegerArray(counts, counts == NO_COUNT)
            elif name in observed.results:
                codes = observed.results[name][chosen]
                given[name] = pd.Categorical.from_codes(codes, dtype=kind, validate=False)
            elif name == "weight" and observed.weight is not None:
                given[name] = observed.weight[chosen]
            elif name == "population_clusters" and self.population_clusters is not None:
                given[name] = self.population_clusters[chosen]
        for name, column in self.texts.items():
            if name.startswith(COVARIATE):
                given[name] = pd.arrays.ArrowExtensionArray(column.select(rows).to_strings())
        return given

    def _completed(self, given: Mapping[str, Any]) -> pd.DataFrame:
        size = len(given["line"])
        columns = {
            name: given[name] if name in given else _absent(kind, size)
            for name, kind in column_types(self.strata).items()
        }
        return pd.DataFrame(columns | dict(given), copy=False)


def _from_text(column: Column, name: str, kind: Any) -> Any:
    if isinstance(kind, pd.ArrowDtype):
        return pd.arrays.ArrowExtensionArray(column.to_strings())
    if isinstance(kind, pd.CategoricalDtype):
        return column.to_categorical(empty_is_missing=name != "assay")
    return column.per_row(np.array([text or "NaT" for text in column.texts], kind))


def _absent(kind: Any, size: int) -> Any:
    """A column of missing values that takes little memory, and so may be read-only."""
    if isinstance(kind, pd.ArrowDtype):
        piece = pa.nulls(min(size, _PIECE_ROWS), pa.string())
        pieces = [piece[: size - start] for start in range(0, size, _PIECE_ROWS)]
        return pd.arrays.ArrowExtensionArray(pa.chunked_array(pieces))
    if isinstance(kind, pd.Int32Dtype):
        return pd.arrays.IntegerArray(
            np.broadcast_to(np.int32(0), size), np.broadcast_to(True, size)
        )
    if isinstance(kind, pd.CategoricalDtype):
        codes = np.full(size, -1, np.int8)
        return pd.Categorical.from_codes(
            codes, dtype=_NO_LABELS if kind.categories is None else kind
        )
    return np.broadcast_to(np.array(None, kind), size)
