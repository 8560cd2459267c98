"""A retest that names no round, or no lab, takes that of the pool it follows up."""

from collections.abc import Sequence

import numpy as np

from seropool.common.arrays import Ints, Mask
from seropool.link.codes import MISSING, count_of, group_codes, group_max, positions

MAX_RETEST_DEPTH = 20
AMBIGUOUS = -2


def inherit(
    values: Ints, children: Mask, ids: Sequence[Ints], parent_id: Ints, scopes: Sequence[Ints]
) -> Ints:
    """Give each child the value of the rows that hold its parent's id in any of `ids`.

    Those rows are sought in the narrowest scope that has one, and last among all rows. A child
    whose parent is not found stays missing; one whose candidates differ becomes AMBIGUOUS.
    """
    values = np.where(children, MISSING, values).astype(np.int32)
    held = [positions(column >= 0) for column in ids]
    parent_rows = np.concatenate(held)
    held_ids = np.concatenate([column[at] for column, at in zip(ids, held, strict=True)])
    seeking = positions(children)
    searches = []
    for scope in [*scopes, np.zeros(len(values), np.int8)]:
        if not len(seeking):
            break
        keys = group_codes(
            np.concatenate([held_ids, parent_id[seeking]]),
            np.concatenate([scope[parent_rows], scope[seeking]]),
        )
        offered, sought = keys[: len(parent_rows)], keys[len(parent_rows) :]
        exists = np.zeros(count_of(keys), bool)
        exists[offered] = True
        found = exists[sought]
        searches.append((offered, seeking[found], sought[found], len(exists)))
        seeking = seeking[~found]
    # Each pass resolves one more stage of retests.
    for _ in range(MAX_RETEST_DEPTH + 1):
        before = values.copy()
        for offered, finders, sought, count in searches:
            values[finders] = _agreed(offered, values[parent_rows], count)[sought]
        if np.array_equal(before, values):
            break
    return values


def _agreed(keys: Ints, values: Ints, count: int) -> Ints:
    """For each key, the one value that its resolved rows have."""
    agreed = group_max(keys, values, count)
    agreed[keys[(values != MISSING) & (values != agreed[keys])]] = AMBIGUOUS
    return agreed
