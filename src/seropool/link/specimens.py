"""The specimen layout: from one row a person to pools and their members."""

from functools import partial
from typing import NamedTuple

import numpy as np

from seropool.common.arrays import Ints, Mask
from seropool.link.codes import (
    MISSING,
    count_of,
    first_position,
    group_codes,
    group_max,
    lookup_table,
    positions,
    rank_within,
)
from seropool.link.disposition import Disposition, RowDispositions
from seropool.link.duplicates import deduplicate
from seropool.link.rows import PENDING, SPECIMENS, TESTS, UNUSABLE, Rows


class PoolMembers(NamedTuple):
    members: Ints
    """The included rows."""
    pool: Ints
    """Each member's pool."""
    first: Ints
    """From here on, one for each pool. The row of its first member."""
    size: Ints
    result: Ints
    mixed: Mask
    """Its members are of more than one stratum."""


def deduplicate_specimens(dispositions: RowDispositions) -> None:
    """Leave one row included for each specimen, whether or not it has an id."""
    rows = dispositions.rows
    named = positions(dispositions.included & (rows.specimen_id >= 0))
    _deduplicate_unnamed(dispositions)
    _drop_repooled(dispositions, named)
    named = named[dispositions.by_row[named] == Disposition.USED]
    deduplicate(dispositions, named, rows.specimen_id[named])


def _drop_repooled(dispositions: RowDispositions, named: Ints) -> None:
    """A specimen of a pool that gave no usable result may be pooled again."""
    rows = dispositions.rows
    if not (unusable := rows.pool_result[named] == UNUSABLE).any():
        return
    failed = np.zeros(rows.id_count + 1, bool)
    failed[rows.pool_id[named[unusable]]] = True
    named = named[np.isin(rows.specimen_id[named], rows.specimen_id[named[unusable]])]
    own_result = (rows.result[named] >= 0) & (rows.result[named] < UNUSABLE)
    rerun = np.isin(rows.pool_id[named], rows.pool_id[named[rows.pool_result[named] < UNUSABLE]])
    void = failed[rows.pool_id[named]] & ~own_result & ~rerun
    # The specimen stays in a pool that has not failed or, if all have, in the last.
    specimen = group_codes(rows.specimen_id[named])
    rank = np.arange(len(named)) + len(named) * ~void
    stays = named[group_max(specimen, rank, count_of(specimen))[specimen] % len(named)]
    gone = named[void & (rows.pool_id[named] != rows.pool_id[stays])]
    dispositions.by_row[gone] = Disposition.COMPLETED
    dispositions.shrunk_pools = np.unique(rows.pool_id[gone])


def gather_pools(dispositions: RowDispositions) -> PoolMembers:
    """Group members into pools, on which they must agree. An invalid one excludes its pool."""
    rows = dispositions.rows
    _drop_broken_pools(dispositions)
    pools = _pools(dispositions)
    if not len(pools.members):
        return pools
    _check_agreement(dispositions, pools)
    _reject_pools_given_as_tests(dispositions, _pools(dispositions))
    _drop_broken_pools(dispositions)
    pools = _pools(dispositions)
    spread = pools.pool[rows.file[pools.members] != rows.file[pools.first][pools.pool]]
    if len(spread):
        dispositions.notes.append(
            f"{len(np.unique(spread)):,} pool(s) have members in more than one file, such as "
            f"'{rows.id_text('pool_id', pools.first[spread[0]])}'."
        )
    return pools


def _pools(dispositions: RowDispositions) -> PoolMembers:
    rows = dispositions.rows
    members = positions(dispositions.included & (rows.layout == SPECIMENS))
    pool = group_codes(rows.pool_id[members])
    first = members[first_position(pool)]
    stated = rows.pool_result[members]
    final = lookup_table(pool, positions(stated != PENDING), len(first))[:-1]
    mixed = np.zeros(len(first), bool)
    mixed[pool[rows.stratum[members] != rows.stratum[first][pool]]] = True
    result = np.where(final >= 0, stated[final], PENDING).astype(np.int8)
    return PoolMembers(members, pool, first, np.bincount(pool).astype(np.int32), result, mixed)


def _deduplicate_unnamed(dispositions: RowDispositions) -> None:
    """Without specimen ids, a pool that is in two files must be the same pool, given twice."""
    rows = dispositions.rows
    at = positions((rows.layout == SPECIMENS) & (rows.pool_id >= 0))
    unnamed = rows.specimen_id[at] < 0
    if not unnamed.any() or rows.file[at[0]] == rows.file[at[-1]]:
        return
    pool = group_codes(rows.pool_id[at])
    listing = group_codes(pool, rows.file[at])
    shape = group_codes(
        np.bincount(listing)[listing], np.bincount(listing[unnamed], minlength=len(at))[listing]
    )
    first = first_position(pool)[pool]
    unlike = np.isin(pool, pool[unnamed]) & (shape != shape[first]) & dispositions.included[at]
    dispositions.reject(
        at[unlike],
        lambda row, other: (
            "pool_id",
            f"This pool has other members in {rows.place(other)}, and without specimen ids a new "
            "member cannot be told from one that is listed again.",
            "Give every member a specimen_id, or list the whole pool in one file.",
        ),
        at[first[unlike]],
    )
    chosen = unnamed & dispositions.included[at]
    at, pool, listing = at[chosen], pool[chosen], listing[chosen]
    # Pair the members of two listings by what is known of them.
    result = np.where(rows.result[at] == PENDING, MISSING, rows.result[at])
    known = rows.covariate_codes(at), rows.weight[at], rows.day[at], -result, rows.stratum[at]
    order = np.lexsort((*known, listing))
    seat = np.empty(len(at), np.int32)
    seat[order] = rank_within(listing[order])
    corrects = np.isin(listing, listing[rows.corrected[at]])
    deduplicate(dispositions, at, group_codes(pool, seat), corrects)


def _check_agreement(dispositions: RowDispositions, pools: PoolMembers) -> None:
    rows, (members, pool) = dispositions.rows, pools[:2]
    stated = rows.pool_result[members]
    shared = ["assay", "cluster", *(["sampling_stratum"] if rows.sampling_names else [])]
    for column, values, given in (
        ("pool_result", stated, stated != PENDING),
        *((name, getattr(rows, name)[members], np.ones(len(members), bool)) for name in shared),
    ):
        first = lookup_table(pool, positions(given), len(pools.first))[pool]
        odd = given & (values != values[first])
        dispositions.reject(members[odd], partial(_disagreement, rows, column), members[first[odd]])
    counted = np.bincount(rows.pool_id[members], minlength=rows.id_count)
    odd = (rows.size[members] >= 0) & (rows.size[members] != pools.size[pool])
    odd[odd] = ~np.isin(rows.pool_id[members[odd]], dispositions.shrunk_pools)
    dispositions.reject(
        members[odd],
        lambda row, _: (
            "pool_size",
            f"Pool '{rows.id_text('pool_id', row)}' has {counted[rows.pool_id[row]]} member(s).",
            "List each member once, or correct the size.",
        ),
    )


def _disagreement(rows: Rows, column: str, row: int, other: int) -> tuple[str, str, str]:
    remedy = "Give all members of a pool the same value, and each pool an id of its own."
    if column == "sampling_stratum":
        remedy += " If pools were made across this column, take it out of `sampling.strata`."
    return (
        column,
        f"Members of pool '{rows.id_text('pool_id', row)}' disagree: {rows.place(other)} has "
        f"'{rows.shown(column, other)}'.",
        remedy,
    )


def _reject_pools_given_as_tests(dispositions: RowDispositions, pools: PoolMembers) -> None:
    """A test row that repeats a pool or a member of the specimen layout would count it twice."""
    rows = dispositions.rows
    tests = positions(dispositions.included & (rows.layout == TESTS))
    as_pool = lookup_table(rows.pool_id, pools.first, rows.id_count)[rows.pool_id[tests]]
    dispositions.reject(
        tests[as_pool >= 0],
        lambda _, other: (
            "pool_id",
            f"This pool is also listed by its members, in {rows.place(other)}.",
            "Give it in one layout. A repeat needs its own id, and this one as its parent_id.",
        ),
        as_pool[as_pool >= 0],
    )
    as_member = lookup_table(rows.specimen_id, pools.members, rows.id_count)[rows.pool_id[tests]]
    alone = (as_member >= 0) & (rows.size[tests] == 1) & (rows.parent_id[tests] < 0)
    dispositions.reject(
        tests[alone],
        lambda _, other: (
            "pool_id",
            f"This specimen is a member of a pool, in {rows.place(other)}.",
            "If this is its retest, name that pool as parent_id.",
        ),
        as_member[alone],
    )


def _drop_broken_pools(dispositions: RowDispositions) -> None:
    """A pool that has lost a member would count as smaller than it was."""
    rows = dispositions.rows
    specimens = rows.layout == SPECIMENS
    included = positions(specimens & dispositions.included)
    lost = positions(
        specimens & np.isin(dispositions.by_row, (Disposition.INVALID, Disposition.CONFLICT))
    )
    if not len(lost):
        return
    # A member is not lost if another row for it stays in the same pool.
    stays = lookup_table(rows.specimen_id, included, rows.id_count)[rows.specimen_id[lost]]
    lost = lost[(stays < 0) | (rows.pool_id[stays] != rows.pool_id[lost])]
    dispositions.by_row[included[np.isin(rows.pool_id[included], rows.pool_id[lost])]] = (
        Disposition.WITH_INVALID
    )
