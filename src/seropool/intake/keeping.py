"""Applying `keep` without tearing pools apart."""

from collections.abc import Mapping

import numpy as np

from seropool.intake.cells import Cells
from seropool.intake.column import Mask, group_rows
from seropool.intake.problems import printable


def kept_rows(cells: Cells, passing: Mapping[str, Mask], layout: str) -> Mask:
    """`passing` holds, for each `keep` column, the rows that have one of its values."""
    follow_up = ~cells["parent_id"].empty
    kept = np.ones(len(cells), bool)
    for name, rows in passing.items():
        kept &= rows | (follow_up & cells[name].empty)
        if len(rows) and not rows.any():
            header = printable(cells.headers.get(name, name))
            cells.notes.append(f"No row has a value of '{header}' that `keep` lists.")
    if kept.all():
        return kept
    if follow_up.any() and "pool_id" in cells:
        return _without_retests_of_dropped_pools(cells, kept)
    if layout == "specimens":
        _reject_split_pools(cells, kept, next(iter(passing)))
    return kept


def _without_retests_of_dropped_pools(cells: Cells, kept: Mask) -> Mask:
    """A retest that leaves its round empty may belong to a pool of this id in any round."""
    ids, parents = cells["pool_id"], cells["parent_id"]
    while True:
        parent_dropped = parents.among(ids.select(~kept & ~ids.empty).values)
        leaving = kept & parent_dropped & ~parents.among(ids.select(kept).values)
        if not leaving.any():
            return kept
        kept = kept & ~leaving


def _reject_split_pools(cells: Cells, kept: Mask, name: str) -> None:
    """A pool's result speaks of all its members, so it cannot be kept for some of them.

    One row for each member and target is fine: then the kept rows still list everyone.
    """
    pool = group_rows(cells["round"], cells["lab"], cells["pool_id"])
    staying, leaving = np.bincount(pool, kept), np.bincount(pool, ~kept)
    if "specimen_id" in cells and not cells["specimen_id"].empty.any():
        member = group_rows(cells["round"], cells["lab"], cells["pool_id"], cells["specimen_id"])
        lost = np.bincount(member, kept)[member] == 0
        split = np.bincount(pool, lost) > 0
    elif "pool_size" in cells:
        return  # the members are counted against it later
    else:
        split = leaving > 0
    cells.reject(
        kept & (split & (staying > 0))[pool],
        name,
        "`keep` leaves out other rows of this pool, which would make it look smaller than it was.",
        "Use the column as a stratum instead. If the other rows are other tests of the same "
        "specimens, add a specimen_id or pool_size column.",
    )
