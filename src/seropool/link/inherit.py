"""A retest that names no round, or no lab, takes that of the pool it follows up."""

from collections.abc import Sequence

import numpy as np

from seropool.common.arrays import Ints, Mask
from seropool.link.codes import MISSING, count_of, greatest, group, where

DEEPEST_FOLLOW_UP = 20
AMBIGUOUS = -2


def inherit(
    values: Ints, heirs: Mask, ids: Sequence[Ints], parent_id: Ints, scopes: Sequence[Ints]
) -> Ints:
    """Give each heir the value of the rows that hold its parent's id in any of `ids`.

    Those rows are sought in the narrowest scope that has one, and last among all rows. An heir
    whose parent is not found stays missing; one whose candidates differ becomes AMBIGUOUS.
    """
    values = np.where(heirs, MISSING, values).astype(np.int32)
    held = [where(column >= 0) for column in ids]
    holders = np.concatenate(held)
    held_ids = np.concatenate([column[at] for column, at in zip(ids, held, strict=True)])
    seeking = where(heirs)
    searches = []
    for scope in [*scopes, np.zeros(len(values), np.int8)]:
        if not len(seeking):
            break
        keys = group(
            np.concatenate([held_ids, parent_id[seeking]]),
            np.concatenate([scope[holders], scope[seeking]]),
        )
        offered, sought = keys[: len(holders)], keys[len(holders) :]
        exists = np.zeros(count_of(keys), bool)
        exists[offered] = True
        found = exists[sought]
        searches.append((offered, seeking[found], sought[found], len(exists)))
        seeking = seeking[~found]
    # Each pass settles one more stage of follow-up.
    for _ in range(DEEPEST_FOLLOW_UP + 1):
        before = values.copy()
        for offered, finders, sought, count in searches:
            values[finders] = _agreed(offered, values[holders], count)[sought]
        if np.array_equal(before, values):
            break
    return values


def _agreed(keys: Ints, values: Ints, count: int) -> Ints:
    """For each key, the one value that its settled rows have."""
    agreed = greatest(keys, values, count)
    agreed[keys[(values != MISSING) & (values != agreed[keys])]] = AMBIGUOUS
    return agreed
