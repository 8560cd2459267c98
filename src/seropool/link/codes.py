"""Grouping on integer arrays. A code is a small integer that stands for a value; -1 is missing."""

import zlib
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from seropool.common.arrays import Ints, Mask

MISSING = -1
# Hashing more ids than this at once takes more memory than the ids themselves.
_IDS_AT_ONCE = 1_000_000
_PARTS = 128
_ENDING_BYTES = 3
_MANY_ROWS = 1_000_000


def release_memory(rows: int) -> None:
    """Return freed memory to the system: Arrow and the C library cannot use each other's."""
    if rows > _MANY_ROWS:
        pa.default_memory_pool().release_unused()
        pa.system_memory_pool().release_unused()


def positions(mask: Mask) -> Ints:
    """Return the positions at which `mask` is true, in 32 bits to save memory."""
    return np.flatnonzero(mask).astype(np.int32)


def count_of(codes: Ints) -> int:
    """Return the size of a table that these codes can index."""
    return int(codes.max(initial=MISSING)) + 1


def group_codes(*columns: Ints) -> Ints:
    """Codes 0, 1, 2… that are equal where all the columns are. Missing equals missing."""
    key, span = np.zeros(len(columns[0]), np.int64), 1
    for column in columns:
        low, high = (int(column.min()), int(column.max())) if len(column) else (0, 0)
        if low == high:
            continue
        if span * (high - low + 1) >= 2**62:
            key, span = _compact(key, span).astype(np.int64), len(key)
        key *= high - low + 1
        key += column
        key -= low
        span *= high - low + 1
    return _compact(key, span)


def _compact(key: Ints, span: int) -> Ints:
    if span > 4 * len(key) + 1024:
        return pd.factorize(key, size_hint=1024)[0].astype(np.int32)
    present = np.zeros(span, bool)
    present[key] = True
    return (np.cumsum(present, dtype=np.int32) - 1)[key]


def first_position(codes: Ints, count: int | None = None) -> Ints:
    """For each code, the first position that has it, or missing."""
    first = np.full(count_of(codes) if count is None else count, len(codes), np.int32)
    np.minimum.at(first, codes, np.arange(len(codes), dtype=np.int32))
    first[first == len(codes)] = MISSING
    return first


def lookup_table(codes: Ints, among: Ints, count: int) -> Ints:
    """A table from code to the first of `among` that has it. Missing leads to missing."""
    among = among[codes[among] >= 0]
    return np.append(among, np.int32(MISSING))[first_position(codes[among], count + 1)]


def group_max(codes: Ints, values: Ints, count: int) -> Ints:
    """For each code, the greatest of its values, or missing."""
    most = np.full(count, MISSING, values.dtype)
    np.maximum.at(most, codes, values)
    return most


def rank_within(sorted_codes: Ints) -> Ints:
    """0, 1, 2… along each run of equal codes."""
    return np.arange(len(sorted_codes), dtype=np.int32) - first_position(sorted_codes)[sorted_codes]


def numbers(table: pa.Table, name: str, missing: np.generic) -> NDArray[Any]:
    """A column as a read-only array. One that the table lacks takes no memory."""
    if name not in table.column_names:
        return np.broadcast_to(missing, len(table))
    column = table[name]
    return (column.fill_null(missing.item()) if column.null_count else column).to_numpy()


def label_codes(table: pa.Table, name: str) -> tuple[Ints, list[str]]:
    """The codes of a dictionary column, and the label that each stands for."""
    if name not in table.column_names:
        return np.broadcast_to(np.int32(MISSING), len(table)), []
    column = table[name]
    column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    codes = column.indices.fill_null(MISSING) if column.null_count else column.indices
    return codes.to_numpy(), column.dictionary.to_pylist()


def recode(codes: Ints, new: list[int]) -> Ints:
    if not new:
        return codes
    table: Ints = np.array([*new, MISSING], np.int32)
    return (table.astype(np.int16) if max(new) < 2**15 else table)[codes]


def id_codes(table: pa.Table, names: tuple[str, ...]) -> list[Ints]:
    """Codes for id columns, equal wherever the text is, in whichever column."""
    present = [name for name in names if name in table.column_names]
    codes: dict[str, Ints] = dict.fromkeys(names, np.broadcast_to(np.int32(MISSING), len(table)))
    if present:
        ids = pa.chunked_array([c for name in present for c in table[name].chunks], pa.string())
        codes |= dict(zip(present, np.split(_encode_in_parts(ids), len(present)), strict=True))
    return list(codes.values())


def _encode_in_parts(ids: pa.ChunkedArray) -> Ints:
    if len(ids) <= _IDS_AT_ONCE:
        return _encode(ids)
    # Equal ids end alike, so their last bytes split them into parts that can be hashed apart.
    pieces: list[list[tuple[Ints, pa.Array]]] = [[] for _ in range(_PARTS)]
    start = 0
    for chunk in ids.chunks:
        for offset in range(0, len(chunk), _IDS_AT_ONCE):
            block = chunk.slice(offset, _IDS_AT_ONCE)
            part = _part_of(block)
            order = np.argsort(part, kind="stable").astype(np.int32)
            edges = np.searchsorted(part[order], np.arange(_PARTS + 1))
            for piece, at in zip(pieces, np.split(order, edges)[1:-1], strict=True):
                piece.append((at + start, block.take(at)))
            start += len(block)
    codes, used = np.full(len(ids), MISSING, np.int32), 0
    while pieces:
        places, texts = zip(*pieces.pop(), strict=True)
        found = _encode(pa.chunked_array(texts))
        codes[np.concatenate(places)] = found + used
        used += count_of(found)
    return codes


def _part_of(ids: pa.Array) -> NDArray[np.uint8]:
    """Missing ids are in no part."""
    endings = pc.binary_slice(ids.view(pa.binary()), -_ENDING_BYTES).dictionary_encode()
    parts = [zlib.crc32(ending) % _PARTS for ending in endings.dictionary.to_pylist()]
    return np.array([*parts, _PARTS], np.uint8)[endings.indices.fill_null(MISSING).to_numpy()]


def _encode(texts: pa.ChunkedArray) -> Ints:
    chunks = [chunk.indices for chunk in texts.dictionary_encode().chunks]
    return pa.chunked_array(chunks, pa.int32()).fill_null(MISSING).to_numpy()
