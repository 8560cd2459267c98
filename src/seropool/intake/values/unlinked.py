"""Retests that name no pool would count as new specimens, and nothing in a row shows it."""

from seropool.intake.table.cells import TextColumns
from seropool.intake.values.measurements import Measurements
from seropool.intake.values.results import POSITIVE

_FEWEST, _SHARE_RETESTED = 4, 0.8


def unlinked_retests(cells: TextColumns, measured: Measurements) -> list[str]:
    """A warning if a file of tests has one individual test for each member of a positive pool."""
    if "parent_id" in cells or "positive_retests" in cells:
        return []
    size, used = measured.counts["pool_size"], cells.in_use & ~cells.invalid
    positive = used & (measured.results["result"] == POSITIVE)
    pools, singles = positive & (size > 1), used & (size == 1)
    members = size[pools].sum()
    if not max(_FEWEST, _SHARE_RETESTED * members) <= singles.sum() <= members:
        return []
    if 2 * (positive & singles).sum() < pools.sum():
        return []
    return [
        "There are about as many individual tests as members of positive pools, and they count "
        "as further specimens. If they are retests, name the column that gives their pool: "
        "input: {columns: {parent_id: HEADER}}"
    ]
