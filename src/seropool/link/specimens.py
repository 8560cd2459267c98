"""The specimen layout: from one row a person to pools and their members."""

from functools import partial
from typing import NamedTuple

import numpy as np

from seropool.common.arrays import Ints, Mask
from seropool.link.codes import MISSING, first_of, group, index_by, rank_within, where
from seropool.link.disposition import Audit, Fate
from seropool.link.duplicates import count_once
from seropool.link.rows import PENDING, SPECIMENS, TESTS, Rows


class PoolMembers(NamedTuple):
    members: Ints
    """The rows in use."""
    pool: Ints
    """Each member's pool."""
    first: Ints
    """From here on, one for each pool. The row of its first member."""
    size: Ints
    result: Ints
    mixed: Mask
    """Its members are of more than one stratum."""


def count_specimens_once(audit: Audit) -> None:
    rows = audit.rows
    named = where(audit.live & (rows.specimen_id >= 0))
    _count_unnamed_once(audit)
    named = named[audit.fate[named] == Fate.USED]
    count_once(audit, named, rows.specimen_id[named])


def gather_pools(audit: Audit) -> PoolMembers:
    """Check that members agree about their pool. One invalid member takes out the whole pool."""
    rows = audit.rows
    _drop_broken_pools(audit)
    pools = _pools(audit)
    if not len(pools.members):
        return pools
    _check_agreement(audit, pools)
    _refuse_pools_given_as_tests(audit, _pools(audit))
    _drop_broken_pools(audit)
    pools = _pools(audit)
    spread = pools.pool[rows.file[pools.members] != rows.file[pools.first][pools.pool]]
    if len(spread):
        audit.notes.append(
            f"{len(np.unique(spread)):,} pool(s) have members in more than one file, such as "
            f"'{rows.id_text('pool_id', pools.first[spread[0]])}'."
        )
    return pools


def _pools(audit: Audit) -> PoolMembers:
    rows = audit.rows
    members = where(audit.live & (rows.layout == SPECIMENS))
    pool = group(rows.pool_id[members])
    first = members[first_of(pool)]
    stated = rows.pool_result[members]
    final = index_by(pool, where(stated != PENDING), len(first))[:-1]
    mixed = np.zeros(len(first), bool)
    mixed[pool[rows.stratum[members] != rows.stratum[first][pool]]] = True
    result = np.where(final >= 0, stated[final], PENDING).astype(np.int8)
    return PoolMembers(members, pool, first, np.bincount(pool).astype(np.int32), result, mixed)


def _count_unnamed_once(audit: Audit) -> None:
    """Without specimen ids, a pool that is in two files must be the same pool, given twice."""
    rows = audit.rows
    at = where((rows.layout == SPECIMENS) & (rows.pool_id >= 0))
    unnamed = rows.specimen_id[at] < 0
    if not unnamed.any() or rows.file[at[0]] == rows.file[at[-1]]:
        return
    pool = group(rows.pool_id[at])
    listing = group(pool, rows.file[at])
    shape = group(
        np.bincount(listing)[listing], np.bincount(listing[unnamed], minlength=len(at))[listing]
    )
    first = first_of(pool)[pool]
    unlike = np.isin(pool, pool[unnamed]) & (shape != shape[first]) & audit.live[at]
    audit.refuse(
        at[unlike],
        lambda row, other: (
            "pool_id",
            f"This pool has other members in {rows.place(other)}, and without specimen ids a new "
            "member cannot be told from one that is listed again.",
            "Give every member a specimen_id, or list the whole pool in one file.",
        ),
        at[first[unlike]],
    )
    chosen = unnamed & audit.live[at]
    at, pool, listing = at[chosen], pool[chosen], listing[chosen]
    # Pair the members of two listings by what is known of them.
    result = np.where(rows.result[at] == PENDING, MISSING, rows.result[at])
    order = np.lexsort((rows.weight[at], rows.day[at], -result, rows.stratum[at], listing))
    seat = np.empty(len(at), np.int32)
    seat[order] = rank_within(listing[order])
    corrects = np.isin(listing, listing[rows.corrected[at]])
    count_once(audit, at, group(pool, seat), corrects)


def _check_agreement(audit: Audit, pools: PoolMembers) -> None:
    rows, (members, pool) = audit.rows, pools[:2]
    stated = rows.pool_result[members]
    for column, values, given in (
        ("pool_result", stated, stated != PENDING),
        ("assay", rows.assay[members], np.ones(len(members), bool)),
        ("cluster", rows.cluster[members], np.ones(len(members), bool)),
    ):
        first = index_by(pool, where(given), len(pools.first))[pool]
        odd = given & (values != values[first])
        audit.refuse(members[odd], partial(_disagreement, rows, column), members[first[odd]])
    counted = np.bincount(rows.pool_id[members], minlength=rows.id_count)
    odd = (rows.size[members] >= 0) & (rows.size[members] != pools.size[pool])
    audit.refuse(
        members[odd],
        lambda row, _: (
            "pool_size",
            f"Pool '{rows.id_text('pool_id', row)}' has {counted[rows.pool_id[row]]} member(s).",
            "List each member once, or correct the size.",
        ),
    )


def _disagreement(rows: Rows, column: str, row: int, other: int) -> tuple[str, str, str]:
    return (
        column,
        f"Members of pool '{rows.id_text('pool_id', row)}' disagree: {rows.place(other)} has "
        f"'{rows.shown(column, other)}'.",
        "Give all members of a pool the same value, and each pool an id of its own.",
    )


def _refuse_pools_given_as_tests(audit: Audit, pools: PoolMembers) -> None:
    """A test row that repeats a pool or a member of the specimen layout would count it twice."""
    rows = audit.rows
    tests = where(audit.live & (rows.layout == TESTS))
    as_pool = index_by(rows.pool_id, pools.first, rows.id_count)[rows.pool_id[tests]]
    audit.refuse(
        tests[as_pool >= 0],
        lambda _, other: (
            "pool_id",
            f"This pool is also listed by its members, in {rows.place(other)}.",
            "Give it in one layout. A repeat needs its own id, and this one as its parent_id.",
        ),
        as_pool[as_pool >= 0],
    )
    as_member = index_by(rows.specimen_id, pools.members, rows.id_count)[rows.pool_id[tests]]
    alone = (as_member >= 0) & (rows.size[tests] == 1) & (rows.parent_id[tests] < 0)
    audit.refuse(
        tests[alone],
        lambda _, other: (
            "pool_id",
            f"This specimen is a member of a pool, in {rows.place(other)}.",
            "If this is its retest, name that pool as parent_id.",
        ),
        as_member[alone],
    )


def _drop_broken_pools(audit: Audit) -> None:
    """A pool that has lost a member would count as smaller than it was."""
    rows = audit.rows
    specimens = rows.layout == SPECIMENS
    live = where(specimens & audit.live)
    lost = where(specimens & np.isin(audit.fate, (Fate.INVALID, Fate.CONFLICT)))
    if not len(lost):
        return
    # A member is not lost if another row for it stays in the same pool.
    stays = index_by(rows.specimen_id, live, rows.id_count)[rows.specimen_id[lost]]
    lost = lost[(stays < 0) | (rows.pool_id[stays] != rows.pool_id[lost])]
    audit.fate[live[np.isin(rows.pool_id[live], rows.pool_id[lost])]] = Fate.WITH_INVALID
