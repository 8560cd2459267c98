"""Who is in each pattern, so that a panel's rounds can be paired. It never leaves the store."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from seropool.common.arrays import Array, Ints, Mask
from seropool.link.codes import first_position
from seropool.link.rows import POSITIVE, TESTS, Rows
from seropool.link.trees import PoolTrees
from seropool.results.people import PEOPLE

Hashes = NDArray[np.uint64]

_IDS_AT_ONCE = 1 << 16
_WORD_BYTES = 8


def hash_specimens(rows: Rows, trees: PoolTrees) -> tuple[Ints, Hashes]:
    """Return the included specimens that have an id, and its hash; none if there are clusters.

    A first-stage test of one specimen gives it as its pool_id. An id that two labs use names two
    people, so their hashes take in the lab.
    """
    at, hashes = np.empty(0, np.int32), np.empty(0, np.uint64)
    if not trees.stages or (rows.cluster[trees.row[trees.stages[0]]] >= 0).any():
        return at, hashes
    second = np.concatenate([at, *trees.stages[1:2]])
    members, single = second[trees.member[second]], trees.stages[0]
    single = single[trees.size[single] == 1]
    single = single[rows.layout[trees.row[single]] == TESTS]
    for column, nodes in (("specimen_id", members), ("pool_id", single)):
        ids, named = rows.id_texts(column), nodes[getattr(rows, column)[nodes] >= 0]
        if ids is None or not len(named):
            continue
        if nodes is members or not _follow_results(ids.take(named), rows.result[named] == POSITIVE):
            at, hashes = np.append(at, named), np.append(hashes, _hash_texts(ids)[named])
    if not len(at):
        return at, hashes
    lab = rows.lab[at]
    if lab.min() < lab.max():
        shared = pd.Series(hashes).duplicated(keep=False).to_numpy()
        labs = _hash_texts(pa.chunked_array([[*rows.labs, ""]]))
        hashes[shared] = pd.util.hash_array(hashes[shared] + labs[lab[shared]])
    return at, hashes


def _follow_results(ids: pa.ChunkedArray, positive: Mask) -> bool:
    """Whether the ids look like the row numbers of a list that was sorted by result.

    Pairing such rounds would shrink the change's interval falsely. In the order of the ids, the
    result then changes under half as often as the 2·n·p·q times of chance.
    """
    table = pa.table({"length": pc.binary_length(ids), "id": ids})
    order = pc.sort_indices(table, [("length", "ascending"), ("id", "ascending")]).to_numpy()
    return bool(np.diff(positive[order]).sum() < positive.sum() * (1 - positive.mean()))


def list_people(
    hashes: Hashes, pattern: Ints, pool: Ints, weight: Array | None, patterns: int
) -> list[pa.Array]:
    """Make the PEOPLE columns from each specimen's hash, pattern, pool and pool's weight."""
    if not len(hashes):
        return [pa.nulls(patterns, field.type) for field in PEOPLE]
    # One sort, by pattern and then hash: the pattern takes the top bits of the key.
    bits = np.uint64(patterns.bit_length())
    order = np.argsort(pattern.astype(np.uint64) << (np.uint64(64) - bits) | hashes >> bits)
    pool = pool[order]
    # A pool's number is the place of its first specimen, which no order of the rows can change.
    values = [hashes[order], first_position(pool)[pool], None if weight is None else weight[order]]
    return as_lists(values, np.bincount(pattern, minlength=patterns))


def as_lists(values: list, lengths: Ints) -> list[pa.Array]:
    """Cut the flat values of each PEOPLE column, or None, into one list a pattern."""
    offsets = np.append(0, np.cumsum(lengths)).astype(np.int32)
    return [
        pa.nulls(len(lengths), field.type)
        if flat is None
        else pa.ListArray.from_arrays(offsets, flat, field.type)
        for flat, field in zip(values, PEOPLE, strict=True)
    ]


def _hash_texts(texts: pa.ChunkedArray) -> Hashes:
    """Fold in eight bytes at a time: ten times as fast as hashing Python strings."""
    parts = []
    for start in range(0, len(texts), _IDS_AT_ONCE):
        block = texts.slice(start, _IDS_AT_ONCE).combine_chunks().fill_null("")
        count = pc.max(pc.binary_length(block)).as_py() // _WORD_BYTES + 1
        padded = pc.ascii_rpad(block, count * _WORD_BYTES, "\0")
        words = np.frombuffer(padded.buffers()[2], "<u8", len(block) * count)
        hashes = np.zeros(len(block), np.uint64)
        for word in words.reshape(-1, count).T:
            hashes = np.where(word > 0, pd.util.hash_array(hashes ^ word), hashes)
        parts.append(hashes)
    return np.concatenate(parts)
