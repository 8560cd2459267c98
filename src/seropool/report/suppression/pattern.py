"""Which rows of a prevalence table to hide, so that no small count follows from the rest.

Every estimate is a weighted sum over strata, so each row that is shown is an equation in the
hidden strata. A small count is safe if it could be `LEEWAY` pools further from its extreme while
other hidden strata make up the difference in every such equation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

LEEWAY = 2
# Counts are whole numbers, so a sum of very few can be taken apart even where leeway remains.
FEWEST_IN_OVERALL = 3
FEWEST_IN_MARGIN = 4
_REACHED = 1 - 1e-6


@dataclass(frozen=True, eq=False)
class Table:
    """Rows in any order, but the overall first."""

    covers: Mask
    """Rows × strata: whether the row includes the stratum."""
    stratum_rows: NDArray[np.intp]
    small: Mask
    """By row."""
    pools: Floats
    positives: Floats
    effect: Floats
    """By stratum: how far one more positive pool there moves the overall estimate."""

    @cached_property
    def is_margin(self) -> Mask:
        margin = np.ones(len(self.covers), dtype=bool)
        margin[[0, *self.stratum_rows]] = False
        return margin

    @cached_property
    def room(self) -> tuple[Floats, Floats]:
        """How far each stratum could move the overall estimate: down, and up."""
        return self.positives * self.effect, (self.pools - self.positives) * self.effect

    def moves(self, rows: NDArray[np.intp], leeway: int) -> Floats:
        """The signed move that each of these rows must be free to make."""
        covers = self.covers[rows]
        down, up = (covers @ room for room in self.room)
        wanted = leeway * (covers * self.effect).max(axis=1, initial=0)
        return np.where(up >= down, np.minimum(wanted, up), -np.minimum(wanted, down))


def rows_to_hide(table: Table) -> Mask:
    """The small rows and their complements."""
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
    hidden |= table.is_margin & (covered > 0) & (covered < FEWEST_IN_MARGIN)
    _hide_telling_margins(table, strata, hidden)
    return hidden


def _strata_to_hide(table: Table) -> Mask:
    """Add strata until the overall row gives nothing away, or none is left."""
    strata = table.covers[table.small].any(axis=0)
    margins = table.covers[table.is_margin]
    while not strata.all() and (
        strata.sum() < FEWEST_IN_OVERALL or not _overall_leaves_room(table, strata, LEEWAY)
    ):
        # Spoil few margins, then lose few pools. Choosing by results would itself tell of them.
        spoiled = margins[~margins[:, strata].any(axis=1)].sum(axis=0)
        strata[np.lexsort((table.pools, spoiled, strata))[0]] = True
    return strata


def _overall_leaves_room(table: Table, strata: Mask, leeway: int) -> bool:
    small = np.flatnonzero(table.small)
    moves = table.moves(small, leeway)
    others = strata & ~table.covers[small]
    down, up = (others @ room for room in table.room)
    return bool((np.where(moves > 0, down, up) >= np.abs(moves) * _REACHED).all())


def _hide_telling_margins(table: Table, strata: Mask, hidden: Mask) -> None:
    """Hide margins, those with fewest hidden strata first, until every small row can move."""
    covered = table.covers[:, strata].sum(axis=1)
    doubtful = np.flatnonzero(table.small)
    while doubtful.size:
        shown = np.flatnonzero(table.is_margin & ~hidden & (covered > 0))
        if not shown.size:
            return
        equations = np.append(shown, 0)
        # One solution usually clears many rows; a row is tried alone only when none is cleared.
        reach = _reach(table, strata, equations, doubtful)
        if (reach < _REACHED).all():
            first = int(reach.argmax())
            reach[first] = _reach(table, strata, equations, doubtful[[first]])[0]
            if reach[first] < _REACHED:
                apart = ~table.covers[shown][:, table.covers[doubtful[first]]].any(axis=1)
                hidden[shown[np.lexsort((covered[shown], apart))[0]]] = True
        doubtful = doubtful[reach < _REACHED]


def _reach(
    table: Table, strata: Mask, equations: NDArray[np.intp], rows: NDArray[np.intp]
) -> Floats:
    """The share of its move that each row makes, when together they make the most they can.

    The unknowns are the hidden strata's moves, then those shares.
    """
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    unit = table.effect[strata].mean()
    down, up = (room[strata] / unit for room in table.room)
    moves = table.moves(rows, LEEWAY) / unit
    sums = sparse.csr_array(table.covers[equations][:, strata], dtype=float)
    made = sparse.csr_array(table.covers[rows][:, strata] / moves[:, None])
    system = sparse.block_array([[sums, None], [made, -sparse.eye_array(len(rows))]])
    slack = np.repeat([0, np.inf], [len(equations), len(rows)])
    solution = milp(
        np.repeat([0, -1], [len(up), len(rows)]),
        constraints=LinearConstraint(system, 0, slack),
        bounds=Bounds(
            np.append(-down, np.full(len(rows), -np.inf)), np.append(up, np.ones(len(rows)))
        ),
    )
    # If the solver fails, nothing is proved safe.
    return solution.x[len(up) :] if solution.success else np.zeros(len(rows))
