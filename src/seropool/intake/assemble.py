"""Interpreted columns put together as the canonical table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from seropool.intake.column import Column, Integers, Mask
from seropool.intake.dates import as_datetimes
from seropool.intake.measurements import NO_COUNT, Measurements
from seropool.intake.results import NO_RESULT
from seropool.intake.table import ID, RESULT, column_types, no_rows


def assemble(
    rows: Mask,
    lines: Integers,
    texts: Mapping[str, Column],
    measured: Measurements,
    corrected: Mask,
    strata: int,
) -> pd.DataFrame:
    """The chosen rows. `texts` holds labels, ids and ISO dates by their canonical names."""
    if not (size := int(rows.sum())):
        return no_rows(strata).copy(deep=False)
    chosen = slice(None) if size == len(rows) else rows
    weight = np.full(size, np.nan) if measured.weight is None else measured.weight[chosen]
    table: dict[str, Any] = {
        "line": lines[chosen],
        "weight": weight,
        "corrected": corrected[chosen],
    }
    for name, kind in column_types(strata).items():
        if name in table:
            continue
        if kind is RESULT:
            found = measured.results.get(name)
            codes = np.full(size, NO_RESULT, np.int8) if found is None else found[chosen]
            table[name] = pd.Categorical.from_codes(codes, dtype=RESULT, validate=False)
        elif kind == "Int32":
            table[name] = _counts(measured.counts.get(name), chosen, size)
        elif kind is ID:
            ids = texts[name].select(rows).to_strings() if name in texts else pa.nulls(size, "str")
            table[name] = pd.arrays.ArrowExtensionArray(ids)
        else:
            column = texts[name].select(rows) if name in texts else Column.constant("", size)
            is_date = name == "date"
            table[name] = (
                as_datetimes(column) if is_date else column.to_categorical(name != "assay")
            )
    return pd.DataFrame({name: table[name] for name in column_types(strata)}, copy=False)


def _counts(values: Integers | None, chosen: Mask | slice, size: int) -> pd.arrays.IntegerArray:
    if values is None:
        return pd.arrays.IntegerArray(np.zeros(size, np.int32), np.ones(size, bool))
    values = values[chosen]
    return pd.arrays.IntegerArray(values, values == NO_COUNT)
