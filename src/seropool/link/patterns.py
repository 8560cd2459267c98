"""From trees of tests to counts of the distinct ones.

Trees are compared from the leaves up: each node gets a shape, a code that is equal for nodes with
the same test and the same shapes below. Only one node of each shape is written out as text.
"""

import json
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from seropool.common.arrays import Ints
from seropool.link.codes import MISSING, count_of, first_position, group_codes, rank_within
from seropool.link.rows import COUNTS, NEGATIVE, POSITIVE, Rows
from seropool.link.specimens import PoolMembers
from seropool.link.trees import PoolTrees
from seropool.results.patterns import SCHEMA

_json = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode


class _Shape(NamedTuple):
    text: str
    untested_member: bool = False
    """Then `text` is its stratum, and its pool lists it among `members`."""


class _Children(NamedTuple):
    """Distinct (parent, shape) pairs in order, and how often each occurs."""

    parent: Ints
    shape: Ints
    times: Ints


def count_patterns(rows: Rows, trees: PoolTrees, pools: PoolMembers, counted: Ints) -> pa.Table:
    """Count the first-stage pools of each stratum and cluster that have the same tree of tests.

    `counted` are the rows that give their retests as `positive_retests`.
    """
    strata = [_json(list(stratum)) for stratum in rows.strata]
    roots, shape, shapes = _shape_trees(rows, trees, counted, strata)
    texts = [shape.text for shape in shapes]
    times = np.ones(len(roots), np.int32)
    weight = rows.weight[trees.row[roots]]
    if len(pools.first):
        means = _sum_in_order(pools.pool, rows.weight[pools.members]) / pools.size
        weight[roots >= len(rows)] = means[roots[roots >= len(rows)] - len(rows)]

    # A row of counts stands for its negative pools and its positive ones.
    counts = trees.stages[0][rows.layout[trees.row[trees.stages[0]]] == COUNTS]
    if len(counts):
        kind = group_codes(rows.size[counts], rows.assay[counts])
        positives = rows.positive_pools[counts]
        for result, number in ((NEGATIVE, rows.pools[counts] - positives), (POSITIVE, positives)):
            some = number > 0
            roots, times = np.append(roots, counts[some]), np.append(times, number[some])
            shape = np.append(shape, len(texts) + kind[some])
            weight = np.append(weight, rows.weight[counts[some]])
            texts += [
                _node(rows.size[row], rows.assays[rows.assay[row]], result)
                for row in counts[first_position(kind)]
            ]

    tree_texts, tree = _sorted_codes(texts, shape)
    at = trees.row[roots]
    stratum_texts, stratum = _sorted_codes(strata, rows.stratum[at])
    stratum[trees.mixed[roots]] = len(stratum_texts)
    cluster = rows.cluster[at]
    pattern = group_codes(stratum, cluster, tree)
    first = first_position(pattern)
    order = np.lexsort((tree[first], cluster[first], stratum[first]))
    first = first[order]
    columns = [
        pa.array([*stratum_texts, None], pa.string()).take(stratum[first]),
        pa.array([None, *rows.clusters], pa.string()).take(cluster[first] + 1),
        pa.array(tree_texts, pa.string()).take(tree[first]),
        np.bincount(pattern, times).astype(np.int64)[order],
    ]
    for power in (1, 2):
        weighted = not np.isnan(weight[:1]).all()
        sums = _sum_in_order(pattern, times * weight**power)[order] if weighted else None
        columns.append(pa.nulls(len(first), pa.float64()) if sums is None else sums)
    return pa.table(columns, schema=SCHEMA)


def _sum_in_order(codes: Ints, values: np.ndarray) -> np.ndarray:
    """Add the smallest first, so that the last digit does not depend on the order of the rows."""
    order = np.argsort(values) if not np.isnan(values[:1]).all() else slice(None)
    return np.bincount(codes[order], values[order])


def _sorted_codes(texts: list[str], codes: Ints) -> tuple[list[str], Ints]:
    position = {text: i for i, text in enumerate(sorted(set(texts)))}
    return list(position), np.array([position[text] for text in texts], np.int32)[codes]


def _shape_trees(
    rows: Rows, trees: PoolTrees, counted: Ints, strata: list[str]
) -> tuple[Ints, Ints, list[_Shape]]:
    """The first-stage pools that have a usable result in their tree, and their shapes."""
    in_mixed_pool = trees.member & trees.mixed[trees.parent]
    included = trees.informative(counted) | in_mixed_pool
    result = np.where(trees.usable(), trees.result, np.int8(MISSING))
    has_counts = np.zeros(len(trees.row), bool)
    has_counts[counted] = True
    position = np.empty(len(trees.row), np.int32)
    below = shape = np.empty(0, np.int32)
    shapes: list[_Shape] = []
    for stage in reversed(trees.stages):
        nodes = stage[included[stage]]
        position[nodes] = np.arange(len(nodes), dtype=np.int32)
        children = _count_children(position[trees.parent[below]], shape)
        at, counts = trees.row[nodes], has_counts[nodes]
        stratum = np.where(in_mixed_pool[nodes], rows.stratum[at], MISSING)
        features = [trees.size[nodes], rows.assay[at], result[nodes], stratum]
        if counts.any():
            features += [counts * rows.retests[at], counts * rows.positive_retests[at]]
        shape = group_codes(*features, _family_codes(children, len(nodes)))
        first = first_position(shape)
        spans = np.searchsorted(children.parent, [first, first + 1]).T.tolist()
        shapes_below, shapes = shapes, []
        for i, (start, end) in zip(first.tolist(), spans, strict=True):
            row, assay = at[i], rows.assays[rows.assay[at[i]]]
            kinds, times = children.shape[start:end].tolist(), children.times[start:end].tolist()
            family = [(shapes_below[kind], n) for kind, n in zip(kinds, times, strict=True)]
            if counts[i]:
                positives = int(rows.positive_retests[row])
                family.append((_Shape(_node(1, assay, POSITIVE)), positives))
                family.append((_Shape(_node(1, assay, NEGATIVE)), rows.retests[row] - positives))
            if stratum[i] >= 0:
                member = _Shape(strata[stratum[i]], untested_member=True)
                if result[nodes[i]] < 0 and not family:
                    shapes.append(member)
                    continue
                family.append((member, 1))
            shapes.append(_Shape(_node(trees.size[nodes[i]], assay, result[nodes[i]], family)))
        below = nodes
    return below, shape, shapes


def _count_children(parent: Ints, shape: Ints) -> _Children:
    kinds = max(count_of(shape), 1)
    pairs, times = np.unique(parent * np.int64(kinds) + shape, return_counts=True)
    return _Children(*(a.astype(np.int32) for a in (pairs // kinds, pairs % kinds, times)))


def _family_codes(children: _Children, count: int) -> Ints:
    """Equal for parents with equal children: fold in each one's first pair, its second, and on."""
    family, used = np.zeros(count, np.int32), 1
    rank = rank_within(children.parent)
    order = np.argsort(rank.astype(np.int16) if count_of(rank) < 2**15 else rank, kind="stable")
    for at in np.split(order, np.cumsum(np.bincount(rank))[:-1]):
        parents = children.parent[at]
        longer = group_codes(family[parents], children.shape[at], children.times[at])
        family[parents] = used + longer
        used += count_of(longer)
    return family


def _node(
    size: int, assay: str, result: int, family: list[tuple[_Shape, int]] | None = None
) -> str:
    totals: dict[_Shape, int] = {}
    for shape, times in family or ():
        totals[shape] = totals.get(shape, 0) + times
    listed = [(shape, times) for shape, times in sorted(totals.items()) if times]
    children = ",".join(f"[{n},{shape.text}]" for shape, n in listed if not shape.untested_member)
    members = ",".join(f"[{shape.text},{n}]" for shape, n in listed if shape.untested_member)
    return f"[{size},{_json(assay)},{'null' if result < 0 else result},[{children}],[{members}]]"
