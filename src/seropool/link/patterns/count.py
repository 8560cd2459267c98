"""From trees of tests to counts of the distinct ones.

Trees are compared from the leaves up: each node gets a shape, a code that is equal for nodes with
the same test and the same shapes below. Only one node of each shape is written out as text.
"""

import json
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from seropool.common.arrays import Array, Ints
from seropool.link.codes import MISSING, count_of, first_position, group_codes, rank_within
from seropool.link.disposition import RowDispositions
from seropool.link.patterns.member_weights import (
    UnevenMembers,
    totals_by_kind,
    uneven_members,
    weight_spread,
)
from seropool.link.patterns.members import CountedPools, OwnTests, list_members
from seropool.link.patterns.people import Hashes, list_people
from seropool.link.rows import COUNTS, NEGATIVE, POSITIVE, Rows
from seropool.link.specimens import PoolMembers
from seropool.link.trees import PoolTrees
from seropool.results.patterns import STORED
from seropool.results.people import PEOPLE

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


class _Stage(NamedTuple):
    """The nodes of one stage that stand in a tree, each one's shape, and the shapes."""

    nodes: Ints
    shape: Ints
    shapes: list[_Shape]


def count_patterns(
    dispositions: RowDispositions,
    trees: PoolTrees,
    pools: PoolMembers,
    counted: Ints,
    people: tuple[Ints, Hashes],
) -> pa.Table:
    """Count the first-stage pools of each stratum and cluster that have the same tree of tests.

    `counted` are the rows that give their retests as `positive_retests`; `people` are the rows of
    specimens, and the hashes of their ids.
    """
    rows = dispositions.rows
    strata = [_json(list(stratum)) for stratum in rows.strata]
    (roots, shape, shapes), second_stage = _shape_trees(rows, trees, counted, strata)
    texts = [shape.text for shape in shapes]
    times, size = np.ones(len(roots), np.int32), trees.size[roots]

    # A row of counts stands for its negative pools and its positive ones.
    counts = trees.stages[0][rows.layout[trees.row[trees.stages[0]]] == COUNTS]
    if len(counts):
        kind = group_codes(rows.size[counts], rows.assay[counts])
        for (extra, result), number in _pools_by_outcome(rows, counts).items():
            some = number > 0
            roots, times = np.append(roots, counts[some]), np.append(times, number[some])
            size = np.append(size, rows.size[counts[some]] + extra)
            shape = np.append(shape, len(texts) + kind[some])
            texts += [
                _node(rows.size[row] + extra, rows.assays[rows.assay[row]], result)
                for row in counts[first_position(kind)]
            ]

    tree_texts, tree = _sorted_codes(texts, shape)
    at = trees.row[roots]
    stratum_texts, stratum = _sorted_codes(strata, rows.stratum[at])
    stratum[trees.mixed[roots]] = len(stratum_texts)
    cluster = rows.cluster[at]
    sampling_texts, sampling = _sorted_codes(
        [_json(list(labels)) for labels in rows.sampling_strata], rows.sampling_stratum[at]
    )
    weights = _weigh(dispositions, trees, pools, second_stage, strata)
    kinds = np.broadcast_to(np.int32(MISSING), len(at)) if weights is None else weights.kinds[roots]
    keys = stratum, sampling, cluster, tree, kinds
    pattern = group_codes(*keys)
    first = first_position(pattern)
    order = np.lexsort([key[first] for key in reversed(keys)])
    first = first[order]
    columns = {
        "stratum": pa.array([*stratum_texts, None], pa.string()).take(stratum[first]),
        "cluster": pa.array([None, *rows.clusters], pa.string()).take(cluster[first] + 1),
        "tree": pa.array(tree_texts, pa.string()).take(tree[first]),
        "pools": np.bincount(pattern, times).astype(np.int64)[order],
        "population_clusters": pa.array(rows.population_clusters[at[first]], from_pandas=True),
    }
    if rows.sampling_names:
        columns["sampling_stratum"] = pa.array(sampling_texts, pa.string()).take(sampling[first])
    weighted = weights is not None and not np.isnan(weights.weight[roots[:1]]).all()
    if weights is not None and weighted:
        weight, spread = weights.weight[roots], weights.spread[roots]
        columns |= {
            "weight": _sum_in_order(pattern, times * weight)[order],
            "weight_squares": _sum_in_order(pattern, times * weight**2)[order],
            "weight_spread": _sum_in_order(pattern, spread)[order],
            "member_weights": weights.texts.take(pa.array(kinds[first], mask=kinds[first] < 0)),
        }
    if len(people[0]):
        pattern_of = np.full(len(trees.row), MISSING, np.int32)
        pattern_of[roots] = np.argsort(order).astype(np.int32)[pattern]
        pool = np.where(trees.member[people[0]], trees.parent[people[0]], people[0])
        pool, hashes = pool[used := pattern_of[pool] >= 0], people[1][used]
        theirs = weights.weight[pool] if weights is not None and weighted else None
        lists = list_people(hashes, pattern_of[pool], pool, theirs, len(first))
        columns |= dict(zip(PEOPLE.names, lists, strict=True))
    filled = [columns.get(field.name, pa.nulls(len(first), field.type)) for field in STORED]
    table = pa.table(filled, schema=STORED)
    if rows.covariates and len(roots):
        used_pools = CountedPools(roots, size, times, np.argsort(order)[pattern])
        own = [None if s.untested_member else s.text for s in second_stage.shapes]
        tests = OwnTests(second_stage.nodes, second_stage.shape, own)
        uneven = None if weights is None else weights.members
        for name, listed in list_members(
            dispositions, trees, used_pools, tests, uneven, strata
        ).items():
            table = table.append_column(name, listed)
    return table


def _pools_by_outcome(rows: Rows, counts: Ints) -> dict[tuple[int, int], Ints]:
    """Each row's pools, by the specimens that they hold beyond its size, and by their result.

    A row does not say which of its pools were positive: the larger ones get their share.
    """
    pools, positive = rows.pools[counts], rows.positive_pools[counts]
    larger = rows.larger_pools[counts]
    in_larger = np.rint(positive * (larger / pools)).astype(np.int32)
    return {
        (0, NEGATIVE): pools - larger - (positive - in_larger),
        (0, POSITIVE): positive - in_larger,
        (1, NEGATIVE): larger - in_larger,
        (1, POSITIVE): in_larger,
    }


class _Weights(NamedTuple):
    """One item for each node, but for the last two."""

    weight: Array
    spread: Array
    kinds: Ints
    """The place of its `member_weights` in `texts`, or missing."""
    texts: pa.Array
    members: UnevenMembers


def _weigh(
    dispositions: RowDispositions,
    trees: PoolTrees,
    pools: PoolMembers,
    children: _Stage,
    strata: list[str],
) -> _Weights | None:
    """None if no row has a weight. A pool that is listed by its members weighs their mean."""
    rows = dispositions.rows
    if np.isnan(rows.weight).all():
        return None
    means = _sum_in_order(pools.pool, rows.weight[pools.members]) / pools.size
    weight = np.append(rows.weight, means)
    members = uneven_members(dispositions, trees, weight)
    kinds, kind = _member_kinds(members, children, strata, len(weight))
    spread = weight_spread(members, len(weight))
    return _Weights(weight, spread, *totals_by_kind(members, kind, kinds, weight), members)


def _member_kinds(
    members: UnevenMembers, children: _Stage, strata: list[str], nodes: int
) -> tuple[list[str], Ints]:
    """The sorted `labels,node` texts of the kinds of member, and each member's place among them."""
    shape_of = np.full(nodes, MISSING, np.int32)
    shape_of[children.nodes] = children.shape
    shape = shape_of[members.node]
    own = [*("null" if s.untested_member else s.text for s in children.shapes), "null"]
    labels = [*strata, "null"]
    kind = group_codes(members.stratum, shape)
    texts = [f"{labels[members.stratum[i]]},{own[shape[i]]}" for i in first_position(kind)]
    return _sorted_codes(texts, kind)


def _sum_in_order(codes: Ints, values: np.ndarray) -> np.ndarray:
    """Add the smallest first, so that the last digit does not depend on the order of the rows."""
    order = np.argsort(values) if not np.isnan(values[:1]).all() else slice(None)
    return np.bincount(codes[order], values[order])


def _sorted_codes(texts: list[str], codes: Ints) -> tuple[list[str], Ints]:
    position = {text: i for i, text in enumerate(sorted(set(texts)))}
    return list(position), np.array([position[text] for text in texts], np.int32)[codes]


def _shape_trees(
    rows: Rows, trees: PoolTrees, counted: Ints, strata: list[str]
) -> tuple[_Stage, _Stage]:
    """The first-stage pools that have a usable result in their tree, and their children."""
    in_mixed_pool = trees.member & trees.mixed[trees.parent]
    included = trees.informative(counted) | in_mixed_pool
    result = np.where(trees.usable(), trees.result, np.int8(MISSING))
    has_counts = np.zeros(len(trees.row), bool)
    has_counts[counted] = True
    position = np.empty(len(trees.row), np.int32)
    below = shape = np.empty(0, np.int32)
    shapes: list[_Shape] = []
    for stage in reversed(trees.stages):
        second_stage = _Stage(below, shape, shapes)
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
    return _Stage(below, shape, shapes), second_stage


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
