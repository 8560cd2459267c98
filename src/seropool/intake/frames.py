"""A pandas frame, seen as a file would be."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from seropool.intake.grid import Block, Grid, Row

HEADER_LINE = -1


class FrameGrid(Grid):
    """A row's line is its position. Named index levels count as columns."""

    def __init__(self, frame: pd.DataFrame) -> None:
        levels = [name for name in frame.index.names if name and name not in frame.columns]
        self._frame = frame.reset_index(levels) if levels else frame
        super().__init__([Row(HEADER_LINE, [str(name) for name in self._frame.columns])])

    def blocks(self, header: Row, wanted: Collection[int]) -> Iterator[Block]:
        columns = [
            self._as_text(series, position in wanted)
            for position, (_, series) in enumerate(self._frame.items())
        ]
        yield Block(np.arange(len(self._frame), dtype=np.int32), columns)

    def _as_text(self, series: "pd.Series[Any]", wanted: bool) -> pa.Array:
        if isinstance(series.dtype, pd.StringDtype):
            return _whole(pa.array(series, pa.string())).fill_null("")
        if series.dtype.kind in "iuf" and (series.dtype.kind != "f" or not wanted):
            cells = series if wanted else pd.Series(0, series.index, "Int8").mask(series.isna())
            return _whole(pa.array(cells)).cast("string").fill_null("")
        try:
            codes, values = pd.factorize(series)
        except TypeError:  # cells such as lists cannot be hashed
            codes, values = pd.factorize(series.astype("str"))
        texts = [self.text_of(value).encode(errors="replace") for value in values.tolist()]
        return pa.array([b"", *texts], pa.string()).take(codes + 1)


def _whole(cells: pa.Array | pa.ChunkedArray) -> pa.Array:
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
