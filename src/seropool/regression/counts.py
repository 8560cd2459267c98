"""The smallest count that a regression's figures could give away, for suppression to judge."""

from collections.abc import Iterator

import numpy as np

from seropool.common.arrays import Index, Mask
from seropool.regression.members import PooledMembers


def least_count(everyone: PooledMembers, used: Mask) -> int:
    """The fewest specimens, positive pools, negative pools or people found positive in a group.

    The groups are the whole, each level, and each value of a number that has only two. The pools
    that were left out are one too: they are the round's totals less the regression's.
    """
    counts: list[float] = []
    for pools, terms in ((used, True), (~used, False)):
        if pools.any():
            members = everyone.of_pools(pools)
            counts += [
                count for group in _groups(members, terms) for count in _counts(members, group)
            ]
    return round(min(counts))


def _groups(members: PooledMembers, terms: bool) -> Iterator[Index]:
    yield np.zeros(len(members.pool), np.intp)
    for term in members.terms if terms else ():
        values, level = np.unique(term.values, return_inverse=True)
        if term.levels or len(values) == 2:
            yield level


def _counts(members: PooledMembers, level: Index) -> list[float]:
    """A pool that mixes levels counts in each."""
    pairs = np.unique(level * len(members.times) + members.pool)
    of_pair, pool = np.divmod(pairs, len(members.times))
    times, positive = members.times[pool], members.positive[pool]
    # A positive pool that was not split holds at least one positive specimen, of any level.
    found = np.bincount(of_pair, times * (positive & ~members.split[pool]))
    found = found + np.bincount(level, members.positive_retests * members.times[members.pool])
    return [
        float(count.min())
        for count in (
            np.bincount(level, members.count),
            np.bincount(of_pair, times * positive),
            np.bincount(of_pair, times * ~positive),
            found,
        )
    ]
