"""Which rows of a prevalence table to hide, so that no small count follows from the rest.

Every estimate is a weighted sum over strata, so each row that is shown is an equation in the
hidden strata. A small count is safe if it could be `LEEWAY` pools further from its extreme while
other hidden strata make up the difference in every such equation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from seropool.common.arrays import Array, Mask
from seropool.disclosure.programs import margins_in_the_way, shares_of_moves

LEEWAY = 2
# Counts are whole numbers, so a sum of very few can be taken apart even where leeway remains.
MIN_HIDDEN_IN_OVERALL = 3
MIN_HIDDEN_IN_MARGIN = 4
_REACHED = 1 - 1e-6


@dataclass(frozen=True, eq=False)
class CountTable:
    """Rows in any order, but the overall first."""

    covers: Mask
    """Rows × strata: whether the row includes the stratum."""
    stratum_rows: NDArray[np.intp]
    small: Mask
    """By row."""
    pools: Array
    positives: Array
    effect: Array
    """By stratum: how far one more positive pool there moves the overall estimate."""

    @cached_property
    def is_margin(self) -> Mask:
        margin = np.ones(len(self.covers), dtype=bool)
        margin[[0, *self.stratum_rows]] = False
        return margin

    @cached_property
    def room(self) -> tuple[Array, Array]:
        """How far each stratum could move the overall estimate: down, and up."""
        return self.positives * self.effect, (self.pools - self.positives) * self.effect


def rows_to_hide(table: CountTable) -> Mask:
    """Choose the rows to hide: the small ones and their complements."""
    hidden = table.small.copy()
    if hidden[0]:
        return np.ones_like(hidden)
    if not hidden.any():
        return hidden
    strata = _strata_to_hide(table)
    if not _overall_leaves_room(table, strata, leeway=1):
        return np.ones_like(hidden)
    hidden[table.stratum_rows] = strata
    covered = table.covers[:, strata].sum(axis=1)
    hidden |= table.is_margin & (covered > 0) & (covered < MIN_HIDDEN_IN_MARGIN)
    _hide_telling_margins(table, strata, hidden)
    return hidden


def _strata_to_hide(table: CountTable) -> Mask:
    """Add strata until the overall row gives nothing away, or none is left."""
    strata = np.asarray(table.covers[table.small].any(axis=0))
    margins = table.covers[table.is_margin]
    while not strata.all() and (
        strata.sum() < MIN_HIDDEN_IN_OVERALL or not _overall_leaves_room(table, strata, LEEWAY)
    ):
        # Spoil few margins, then lose few pools. Choosing by results would itself tell of them.
        spoiled = margins[~margins[:, strata].any(axis=1)].sum(axis=0)
        strata[np.lexsort((table.pools, spoiled, strata))[0]] = True
    return strata


def _overall_leaves_room(table: CountTable, strata: Mask, leeway: int) -> bool:
    wanted, possible = _moves(table, strata, leeway)
    return bool((possible / wanted >= _REACHED).all())


def _moves(table: CountTable, strata: Mask, leeway: int) -> tuple[Array, Array]:
    """Each small row's move away from its extreme, and the part that other strata can offset."""
    covers = table.covers[table.small]
    down, up = (covers @ room for room in table.room)
    size = np.minimum(leeway * (covers * table.effect).max(axis=1), np.maximum(down, up))
    others_down, others_up = ((strata & ~covers) @ room for room in table.room)
    sign, offset = np.where(up >= down, 1, -1), np.where(up >= down, others_down, others_up)
    return sign * size, sign * np.minimum(size, offset)


def _hide_telling_margins(table: CountTable, strata: Mask, hidden: Mask) -> None:
    """Hide margins until every small row can move while the rest stand still."""
    covers = table.covers[:, strata]
    unit = table.effect[strata].mean()
    down, up = (room[strata] / unit for room in table.room)
    doubtful = covers[table.small] / (_moves(table, strata, LEEWAY)[1][:, None] / unit)
    while len(doubtful):
        shown = np.flatnonzero(table.is_margin & ~hidden & covers.any(axis=1))
        if not shown.size:
            return
        # One solution usually clears many rows; a row is taken alone only when none is cleared.
        cleared = shares_of_moves(doubtful, covers[shown], down, up) >= _REACHED
        if not cleared.any():
            hidden[shown[margins_in_the_way(doubtful[0], covers[shown], down, up)]] = True
            cleared[0] = True
        doubtful = doubtful[~cleared]
