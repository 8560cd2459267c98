"""A pandas frame, seen as a file would be."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from seropool.intake.formats.raw_table import Block, RawRow, RawTable

HEADER_LINE = -1


class FrameTable(RawTable):
    """A row's line is its position. Named index levels count as columns."""

    def __init__(self, frame: pd.DataFrame) -> None:
        levels = [name for name in frame.index.names if name and name not in frame.columns]
        self._frame = frame.reset_index(levels) if levels else frame
        super().__init__([RawRow(HEADER_LINE, [str(name) for name in self._frame.columns])])

    def blocks(self, header: RawRow, wanted: Collection[int]) -> Iterator[Block]:
        columns = self.columns_as_text(self._frame, wanted)
        yield Block(np.arange(len(self._frame), dtype=np.int32), columns)

    def columns_as_text(self, frame: pd.DataFrame, wanted: Collection[int]) -> list[pa.Array]:
        """Write each column's cells as a person would have typed them."""
        return [self._as_text(series, at in wanted) for at, (_, series) in enumerate(frame.items())]

    def _as_text(self, series: "pd.Series[Any]", wanted: bool) -> pa.Array:
        if isinstance(series.dtype, pd.StringDtype):
            return _unchunked(pa.array(series, pa.string())).fill_null("")
        if series.dtype.kind in "iuf" and not isinstance(series.dtype, pd.SparseDtype):
            cells = series if wanted else pd.Series(0, series.index, "Int8").mask(series.isna())
            return self._spell_numbers(_unchunked(pa.array(cells))).fill_null("")
        try:
            codes, values = pd.factorize(series)
        except TypeError:  # cells such as lists cannot be hashed
            codes, values = pd.factorize(series.astype("str"))
        texts = [self.text_of(value).encode(errors="replace") for value in values.tolist()]
        return pa.array([b"", *texts], pa.string()).take(codes + 1)

    def _spell_numbers(self, numbers: pa.Array) -> pa.Array:
        """As `text_of`, for a whole column."""
        distinct = numbers.dictionary_encode()
        values, texts = distinct.dictionary, distinct.dictionary.cast(pa.string())
        if pa.types.is_floating(values.type):
            floats = values.to_numpy().astype(float)
            whole = (np.floor(floats) == floats) & (np.abs(floats) < 2**63)
            self.stored_numbers.update(texts.filter(~whole).to_pylist())
            integers = pa.array(np.where(whole, floats, 0).astype(np.int64))
            texts = pc.if_else(whole, integers.cast(pa.string()), texts)
        return texts.take(distinct.indices)


def _unchunked(cells: pa.Array | pa.ChunkedArray) -> pa.Array:
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
