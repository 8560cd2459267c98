"""Each pattern's members with their covariates, for a regression. It never leaves the store."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from seropool.common.arrays import Ints
from seropool.link.codes import MISSING
from seropool.link.disposition import RowDispositions
from seropool.link.patterns.member_weights import UnevenMembers
from seropool.link.trees import PoolTrees
from seropool.results.members import label_column, number_column


class CountedPools(NamedTuple):
    """The first-stage pools that count. A row of counts has an item for each kind of its pools."""

    node: Ints
    size: Ints
    times: Ints
    pattern: Ints


class OwnTests(NamedTuple):
    """The second-stage nodes that have tests, and each one's place among the JSON `texts`."""

    node: Ints
    shape: Ints
    texts: list[str | None]


def list_members(
    dispositions: RowDispositions,
    trees: PoolTrees,
    pools: CountedPools,
    tests: OwnTests,
    uneven: UnevenMembers | None,
    strata: list[str],
) -> dict[str, pa.Array]:
    """Make the columns of `results/members.py`, with one list for each pattern."""
    rows, weight = dispositions.rows, np.array(dispositions.rows.weight)
    second = np.concatenate([np.empty(0, np.int32), *trees.stages[1:2]])
    singly = second[trees.member[second]]
    if uneven is not None:  # retests that bring weights of their own stand for members too
        weight[uneven.node] = uneven.weight
        singly = np.union1d(singly, uneven.node[uneven.pool < len(rows)])
    number = np.full(len(trees.row), MISSING, np.int32)
    number[pools.node] = np.arange(len(pools.node))
    singly = singly[number[trees.parent[singly]] >= 0]
    whole = np.flatnonzero(~np.isin(pools.node, trees.parent[singly]))

    pool = np.append(whole, number[trees.parent[singly]]).astype(np.int32)
    order = np.lexsort((pool, pools.pattern[pool]))
    pool, node = pool[order], np.append(pools.node[whole], singly)[order]
    specimens = np.append(pools.size[whole], np.ones(len(singly)))[order].astype(np.int32)
    row = np.where(trees.member[node], node, trees.row[pools.node[pool]])
    shape = np.full(len(trees.row), MISSING, np.int32)
    shape[tests.node] = tests.shape
    mixed = trees.mixed[pools.node[pool]]
    flat = {
        "member_pool": pa.array(pool),
        "member_pools": pa.array(pools.times[pool], pa.int32()),
        "member_specimens": pa.array(specimens),
        "member_weight": pa.array(weight[node], from_pandas=True),
        "member_stratum": _taken(strata, np.where(mixed, rows.stratum[row], MISSING)),
        "member_retests": _taken(tests.texts, shape[node]),
    }
    for term, covariate in enumerate(rows.covariates):
        name = label_column if isinstance(covariate.values, list) else number_column
        flat[name(term)] = covariate.of(row)
    return in_lists(flat, pools.pattern[pool])


def in_lists(flat: dict[str, pa.Array], pattern: Ints) -> dict[str, pa.Array]:
    """Cut each column that has any value into one list a pattern. `pattern` is in order."""
    offsets = np.append(0, np.cumsum(np.bincount(pattern))).astype(np.int32)
    return {
        name: pa.ListArray.from_arrays(offsets, values)
        for name, values in sorted(flat.items())
        if values.null_count < len(values)
    }


def _taken(texts: list[str] | list[str | None], codes: Ints) -> pa.Array:
    return pa.array(texts, pa.string()).take(pa.array(codes, mask=codes < 0))
