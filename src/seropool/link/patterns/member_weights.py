"""The weights of a pool's members, where they differ: their spread, and their totals by kind."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from seropool.common.arrays import Array, Ints
from seropool.link.codes import MISSING, count_of, first_position, group_codes
from seropool.link.disposition import RowDispositions
from seropool.link.trees import PoolTrees

_DIGITS = 12
_SAME_WEIGHT = 1e-10
"""Weights that differ by less than this share of themselves differ only by rounding."""


class UnevenMembers(NamedTuple):
    """The members of the pools whose members' weights differ, lightest first.

    Sums in that order do not depend on the order of the rows.
    """

    node: Ints
    pool: Ints
    """The node of the member's first-stage pool."""
    stratum: Ints
    """Missing unless the pool mixes strata."""
    weight: Array
    """Their mean in a pool is the pool's weight."""


def uneven_members(dispositions: RowDispositions, trees: PoolTrees, weight: Array) -> UnevenMembers:
    """Find the members with weights of their own. `weight` is each node's.

    They are the rows of the specimen layout, or single retests that cover their whole pool. Any
    other retest whose weight is not its pool's draws a warning.
    """
    nodes = np.concatenate([np.empty(0, np.int32), *trees.stages[1:2]])
    nodes = nodes[~np.isnan(weight[nodes])]
    retests = _covering_retests(trees, nodes[~trees.member[nodes]], weight)
    _warn_of_unused_weights(dispositions, trees, weight, retests)
    members = nodes[trees.member[nodes]]
    if len(retests):
        members = members[~np.isin(trees.parent[members], trees.parent[retests])]
    nodes = np.append(members, retests)
    pool = trees.parent[nodes]
    uneven = np.zeros(count_of(pool), bool)
    uneven[pool[weight[nodes] != weight[nodes[first_position(pool)[pool]]]]] = True
    nodes = nodes[uneven[pool]]
    nodes = nodes[np.argsort(weight[nodes])]
    pool, own = trees.parent[nodes], weight[nodes]
    if len(retests):
        scale = weight[pool] * trees.size[pool] / np.bincount(pool, own)[pool]
        own = np.where(trees.member[nodes], own, own * scale)
    stratum = np.where(trees.mixed[pool], dispositions.rows.stratum[nodes], MISSING)
    return UnevenMembers(nodes, pool, stratum, own)


def weight_spread(members: UnevenMembers, nodes: int) -> Array:
    """For each pool's node, Σ(w − w̄)² over its members, where w̄ is the mean in their stratum."""
    group = group_codes(members.pool, members.stratum)
    first = first_position(group)
    # Measured from the lightest, so that equal weights give exactly 0.
    above = members.weight - members.weight[first][group]
    deviation = above - (np.bincount(group, above) / np.bincount(group))[group]
    squares, order = np.bincount(group, deviation**2), np.argsort(members.stratum[first])
    return np.bincount(members.pool[first][order], squares[order], nodes).astype(float)


def totals_by_kind(
    members: UnevenMembers, kind: Ints, kinds: list[str], weight: Array
) -> tuple[Ints, pa.Array]:
    """Write `member_weights`: a code for each node, or missing, and the sorted texts.

    `kinds` are sorted, and are the `labels,node` of an entry; `kind` is each member's.
    """
    codes = np.full(len(weight), MISSING, np.int32)
    entry = group_codes(members.pool, kind)
    first = first_position(entry)
    pool, kind = members.pool[first], kind[first]
    total = np.bincount(entry, members.weight) / weight[pool]
    unequal = np.zeros(len(weight), bool)
    unequal[pool[np.abs(total / np.bincount(entry) - 1) > _SAME_WEIGHT]] = True
    at = np.flatnonzero(unequal[pool])
    if not len(at):
        return codes, pa.array([], pa.string())
    at = at[np.argsort(pool[at] * np.int64(len(kinds)) + kind[at])]
    values, which = np.unique(total[at], return_inverse=True)
    entries = pc.binary_join_element_wise(
        pa.array([f"[{text}" for text in kinds]).take(kind[at]),
        pa.array([f"{value:.{_DIGITS}g}]" for value in values.tolist()]).take(which),
        ",",
    )
    pools, starts = np.unique(pool[at], return_index=True)
    lists = pa.ListArray.from_arrays(np.append(starts, len(at)).astype(np.int32), entries)
    texts = pc.binary_join_element_wise("[", pc.binary_join(lists, ","), "]", "")
    distinct = texts.unique().sort()
    codes[pools] = pc.index_in(texts, distinct).to_numpy()
    return codes, distinct


def _covering_retests(trees: PoolTrees, retests: Ints, weight: Array) -> Ints:
    """Those of the weighted retests that are of one specimen, and together make up their pool."""
    singles = retests[trees.size[retests] == 1]
    pool = trees.parent[singles]
    whole = (np.bincount(pool)[pool] == trees.size[pool]) & (trees.size[pool] > 1)
    return singles[whole & ~np.isnan(weight[pool])]


def _warn_of_unused_weights(
    dispositions: RowDispositions, trees: PoolTrees, weight: Array, used: Ints
) -> None:
    nodes = trees.retests()
    nodes = nodes[~trees.member[nodes] & ~np.isnan(weight[nodes])]
    if not len(nodes):
        return
    joined = ~trees.member
    joined[used] = False
    counted = weight[trees.top(joined)[nodes]]
    if len(nodes := nodes[~np.isclose(weight[nodes], counted, _SAME_WEIGHT, 0)]):
        dispositions.warn(
            "unused-weights",
            f"{len(nodes):,} retest(s) have a weight that differs from their pool's or specimen's "
            f"and was not used, the first at {dispositions.rows.place(nodes.min())}. Retests' "
            "weights count only where each member of a weighted pool is retested singly, with a "
            "weight. To weight every member, use the specimen layout.",
        )
