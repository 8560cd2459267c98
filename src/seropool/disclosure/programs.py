"""The two linear programs of complementary suppression.

The unknowns are the moves of the hidden strata, each between −`down` and `up` and together leaving
the overall estimate as it is. A `target` is scaled so that target · moves = 1 when a small row has
made its whole move. `margins` says which hidden strata each margin that is shown includes.
"""

from typing import Any

import numpy as np

from seropool.common.arrays import Array, Mask


def shares_of_moves(targets: Array, margins: Mask, down: Array, up: Array) -> Array:
    """Find the share of its move that each target makes, when together they make the most."""
    from scipy import sparse

    count = len(targets)
    still = sparse.csr_array(np.vstack([margins, np.ones(len(up))]))
    shares = _solve(
        sparse.block_array([[still, None], [sparse.csr_array(targets), -sparse.eye_array(count)]]),
        sums=(0, np.repeat([0, np.inf], [len(margins) + 1, count])),
        moves=(-down, up),
        extras=(np.full(count, -np.inf), np.ones(count)),
        costs=-np.ones(count),
    )
    # If the solver fails, nothing is proved safe.
    return np.zeros(count) if shares is None else shares


def margins_in_the_way(target: Array, margins: Mask, down: Array, up: Array) -> Mask:
    """Find the margins that must move, and so be hidden, for the target to; spare large ones."""
    count = len(margins)
    rise_and_fall = np.kron([-1, 1], np.eye(count + 2, count))
    shifts = _solve(
        np.hstack([np.vstack([margins, np.ones(len(up)), target]), rise_and_fall]),
        sums=(np.repeat([0, 1 - 1e-7], [count + 1, 1]), np.repeat([0, np.inf], [count + 1, 1])),
        moves=(-down, up),
        extras=(np.zeros(2 * count), np.full(2 * count, np.inf)),
        costs=np.tile(margins.sum(axis=1), 2),
    )
    return np.ones(count, bool) if shifts is None else shifts.reshape(2, count).sum(axis=0) > 1e-7


def _solve(
    system: Any,
    sums: tuple[Any, Any],
    moves: tuple[Array, Array],
    extras: tuple[Array, Array],
    costs: Array,
) -> Array | None:
    """The extra unknowns, which follow the moves, at their least cost. Pairs are (least, most)."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    solution = milp(
        np.append(np.zeros_like(moves[0]), costs),
        constraints=LinearConstraint(system, *sums),
        bounds=Bounds(np.append(moves[0], extras[0]), np.append(moves[1], extras[1])),
    )
    return solution.x[-len(costs) :] if solution.success else None
