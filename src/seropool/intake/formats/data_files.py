"""Files of typed columns: Stata, SPSS, SAS, XPT and Parquet. They are read a piece at a time."""

import mmap
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from seropool.intake.formats import limits
from seropool.intake.formats.dataframe import FrameTable
from seropool.intake.formats.raw_table import Block, RawRow
from seropool.intake.problems import Unreadable

SIGNATURE_BYTES = 32
_SIGNATURES = {
    "Parquet": rb"PAR1[\x00-\x1f]",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "XPT": rb"HEADER RECORD\*{7}LIB",
}
_READERS = {"Stata": "read_dta", "SPSS": "read_sav", "SAS": "read_sas7bdat", "XPT": "read_xport"}
_PIECE_CELLS = 5_000_000
_PIECE_BYTES = 500_000_000
_XPT_RECORD_BYTES = 80


class DataFile(FrameTable):
    """A row's line is its number from 1, as Stata, SPSS and SAS show it."""

    def __init__(
        self, kind: str, names: Sequence[str], pieces: Callable[[], Iterator[pd.DataFrame]]
    ) -> None:
        super().__init__(pd.DataFrame(columns=list(names)))
        self._kind, self._pieces = kind, pieces

    def blocks(self, header: RawRow, wanted: Collection[int]) -> Iterator[Block]:
        rows = size = 0
        with _explaining_damage(self._kind):
            for piece in self._pieces():
                size += sum(_text_bytes(series) for _, series in piece.items())
                _refuse_too_large(rows + len(piece), len(piece.columns), size)
                columns = self.columns_as_text(piece, wanted)
                yield Block(np.arange(rows + 1, rows + len(piece) + 1, dtype=np.int32), columns)
                rows += len(piece)


def data_file_kind(start: bytes) -> str | None:
    """Name the format of a file by its first bytes, if it is one of these."""
    return next((kind for kind, sign in _SIGNATURES.items() if re.match(sign, start)), None)


def open_data_file(path: Path, kind: str, encoding: str | None) -> DataFile:
    """Read the names of the columns, and refuse a file that declares more than the limits allow."""
    with _explaining_damage(kind):
        return _open_parquet(path) if kind == "Parquet" else _open_statistical(path, kind, encoding)


@contextmanager
def _explaining_damage(kind: str) -> Iterator[None]:
    try:
        yield
    except (Unreadable, PermissionError):
        raise
    except Exception:  # the readers fail in many ways
        raise _damaged(kind) from None


def _damaged(kind: str) -> Unreadable:
    return Unreadable(
        f"The {kind} file is damaged, cut short, or not in the encoding that it states.",
        "Export it again, or save it as CSV. For an older file, set `encoding`.",
    )


def _refuse_too_large(rows: int, columns: int, size: int = 0) -> None:
    """Each cell takes at least a byte, as its separator would in a text file."""
    for amount, limit, unit in (
        (rows, limits.ROWS, "rows"),
        (columns, limits.COLUMNS, "columns"),
        (size + rows * columns, limits.FILE_BYTES, "bytes"),
    ):
        if amount > limit:
            raise Unreadable(
                f"Unpacked, the table has more than the limit of {limit:,} {unit}.",
                "Delete the columns that are not needed, or split it into several files.",
            )


def _text_bytes(series: "pd.Series[Any]") -> int:
    """What the column's texts take once each row has its own, however few of them differ."""
    if not isinstance(series.dtype, pd.CategoricalDtype):
        return 0
    lengths = [len(v) if isinstance(v, str | bytes) else 0 for v in series.cat.categories.tolist()]
    return int(np.array([*lengths, 0])[series.cat.codes].sum())


def _open_parquet(path: Path) -> DataFile:
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        about, names = file.metadata, file.schema_arrow.names
        fixed = sum(file.schema.column(at).length or 0 for at in range(about.num_columns))
    chunks = [
        about.row_group(group).column(at)
        for group in range(about.num_row_groups)
        for at in range(about.num_columns)
    ]
    size = sum(chunk.total_uncompressed_size + chunk.num_values for chunk in chunks)
    _refuse_too_large(about.num_rows, len(names), size + fixed * about.num_rows)

    def pieces() -> Iterator[pd.DataFrame]:
        with pq.ParquetFile(path, read_dictionary=names) as file:
            for batch in file.iter_batches(_PIECE_CELLS // max(len(names), 1), use_threads=False):
                flat = pa.table([_flat(cells) for cells in batch.columns], names=names)
                yield flat.to_pandas(integer_object_nulls=True)

    return DataFile("Parquet", names, pieces)


def _flat(cells: pa.Array) -> pa.Array:
    """A list or a record is no label, number or result."""
    return pc.if_else(cells.is_valid(), "#VALUE!", "") if pa.types.is_nested(cells.type) else cells


def _open_statistical(path: Path, kind: str, encoding: str | None) -> DataFile:
    import pyreadstat

    with path.open("rb") as stream:
        states_encoding = kind != "XPT" and (kind != "Stata" or stream.read(1) == b"<")
    if kind == "XPT" and path.stat().st_size % _XPT_RECORD_BYTES:
        raise _damaged(kind)
    reader = getattr(pyreadstat, _READERS[kind])
    read = partial(reader, path, encoding=None if states_encoding else encoding)
    about = read(metadataonly=True, output_format="dict")[1]
    names, declared = about.column_names, about.number_rows
    _refuse_too_large(declared or 0, len(names))
    row_bytes = sum(about.variable_storage_width.values())
    row_bytes += _long_texts_bytes(path) if kind == "Stata" else 0
    step = max(min(_PIECE_CELLS // max(len(names), 1), _PIECE_BYTES // max(row_bytes, 1)), 1)

    def pieces() -> Iterator[pd.DataFrame]:
        done = 0
        while done != declared:
            piece = read(row_offset=done, row_limit=step)[0]
            yield pd.DataFrame({name: _as_shown(piece[name], about) for name in names})
            done += len(piece)
            if len(piece) < step:
                break
        if declared and done != declared:
            raise _damaged(kind)

    return DataFile(kind, names, pieces)


def _long_texts_bytes(path: Path) -> int:
    """Stata stores a long text once, however many rows hold it. None is longer than them all."""
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return max(data.rfind(b"</strls>") - data.find(b"<strls>"), 0)


def _as_shown(values: "pd.Series[Any]", about: Any) -> "pd.Series[Any]":
    """Values with a label become it, and a 4-byte 0.9 stays 0.9, not 0.89999998."""
    labels = about.variable_value_labels.get(values.name, {})
    if values.dtype.kind == "f" and about.readstat_variable_types[values.name] == "float":
        values = values.astype(np.float32)
    if labels:
        values = values.map(labels).astype(object).where(values.isin(labels), values.astype(object))
    return values if values.dtype.kind in "iufM" else values.astype("category")
