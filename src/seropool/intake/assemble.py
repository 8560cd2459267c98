"""Interpreted columns put together as the canonical table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from seropool.common.arrays import Ints, Mask
from seropool.intake.canonical import ID, RESULT, column_types, no_rows
from seropool.intake.table.column import Column
from seropool.intake.values.observations import NO_COUNT, Observations

_NO_LABELS = pd.CategoricalDtype(pd.Index([], dtype="str"))
_PIECE_ROWS = 1 << 20


def assemble(
    rows: Mask,
    lines: Ints,
    texts: Mapping[str, Column],
    observed: Observations,
    corrected: Mask,
    strata: int,
) -> pd.DataFrame:
    """Build the table of these rows. `texts` holds labels, ids and ISO dates by canonical name."""
    if not (size := int(rows.sum())):
        return no_rows(strata).copy(deep=False)
    chosen = slice(None) if size == len(rows) else rows
    numbers = observed.counts | observed.results | {"line": lines, "corrected": corrected}
    table: dict[str, Any] = {}
    for name, kind in column_types(strata).items():
        if name in texts:
            table[name] = _from_text(texts[name].select(rows), name, kind)
        elif name in numbers:
            table[name] = _from_numbers(numbers[name][chosen], kind)
        elif name == "weight" and observed.weight is not None:
            table[name] = observed.weight[chosen]
        else:
            table[name] = _absent(kind, size)
    return pd.DataFrame(table, copy=False)


def _from_text(column: Column, name: str, kind: Any) -> Any:
    if kind is ID:
        return pd.arrays.ArrowExtensionArray(column.to_strings())
    if kind == "category":
        return column.to_categorical(empty_is_missing=name != "assay")
    return column.per_row(np.array([text or "NaT" for text in column.texts], kind))


def _from_numbers(values: NDArray[Any], kind: Any) -> Any:
    if kind is RESULT:
        return pd.Categorical.from_codes(values, dtype=RESULT, validate=False)
    return pd.arrays.IntegerArray(values, values == NO_COUNT) if kind == "Int32" else values


def _absent(kind: Any, size: int) -> Any:
    """A column of missing values that takes little memory, and so may be read-only."""
    if kind is ID:
        piece = pa.nulls(min(size, _PIECE_ROWS), pa.string())
        pieces = [piece[: size - start] for start in range(0, size, _PIECE_ROWS)]
        return pd.arrays.ArrowExtensionArray(pa.chunked_array(pieces))
    if kind == "Int32":
        return pd.arrays.IntegerArray(
            np.broadcast_to(np.int32(0), size), np.broadcast_to(True, size)
        )
    if kind is RESULT or kind == "category":
        codes = np.full(size, -1, np.int8)
        return pd.Categorical.from_codes(codes, dtype=kind if kind is RESULT else _NO_LABELS)
    return np.broadcast_to(np.array(None, kind), size)
