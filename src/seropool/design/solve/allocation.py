"""Splitting a budget across strata: choose a size m and a count n for each to minimise Σ loss/n.

This is a multiple-choice knapsack. Putting a price on money separates the strata, and gives both a
choice and a bound on how much better any other can be. A dynamic programme then searches the few
choices that the bound leaves open.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seropool.common.arrays import Array

ROUNDING = 1 + 1e-12
"""Money is decimal and floats are not: three pools at 0.1 fit a budget of 0.3."""
_CLOSE_ENOUGH = 1e-4
_MANY_POOLS = 1_000
_MAX_STATES = 20_000
_SEARCH_RADIUS = 200


class Constraint(NamedTuple):
    """Something scarce: money, tests, specimens or pools."""

    per_pool: Array
    """Strata × sizes."""
    amount: float


class Choice(NamedTuple):
    """For each stratum, the position of its size among the candidates and its number of pools."""

    column: NDArray[np.intp]
    pools: Array

    def of(self, table: Array) -> Array:
        return table[np.arange(len(self.column)), self.column]

    def uses(self, per_pool: Array) -> float:
        return float(self.of(per_pool) @ self.pools)

    def fits(self, constraints: Sequence[Constraint]) -> bool:
        return all(self.uses(per_pool) <= amount * ROUNDING for per_pool, amount in constraints)

    def variance(self, loss: Array) -> float:
        return float((self.of(loss) / self.pools).sum())


def tidy_money(value: float | Array) -> float:
    """Drop the last digits, in which 3 × 0.1 exceeds 0.3."""
    return float(f"{float(value):.13g}")


def cheapest(min_pools: Array, constraints: Sequence[Constraint]) -> Choice:
    """Choose what only just meets the minimums; if that does not fit, nothing is taken to."""
    spent = min_pools * sum(per_pool / amount for per_pool, amount in constraints)
    column = spent.argmin(axis=1)
    return Choice(column, min_pools[np.arange(len(column)), column])


def allocate(loss: Array, min_pools: Array, constraints: Sequence[Constraint]) -> Choice:
    """Minimise Σ loss/n: the best choice within one constraint, or a good one within two.

    `cheapest` must fit.
    """
    if len(constraints) == 1:
        choice, price = _by_price(loss, constraints[0].per_pool, min_pools, constraints)
        return _improve(_top_up(choice, loss, constraints), price, loss, min_pools, constraints[0])
    # Bisect on how much of the price is for the first constraint, until neither has room to spare.
    first, second = (per_pool / amount for per_pool, amount in constraints)
    low, high, found = -8.0, 8.0, []
    for _ in range(9):
        middle = (low + high) / 2
        choice, _ = _by_price(loss, first * np.exp(middle) + second, min_pools, constraints, 1e-3)
        low, high = (middle, high) if choice.uses(first) > choice.uses(second) else (low, middle)
        found.append(_top_up(choice, loss, constraints))
    return min(found, key=lambda choice: choice.variance(loss))


def _priced(loss: Array, charge: Array, min_pools: Array) -> tuple[Array, Array]:
    """The n that minimises loss/n + charge·n, the first with n(n + 1) ≥ loss/charge; its value."""
    pools = np.maximum(np.ceil(np.sqrt(0.25 + loss / charge) - 0.5), min_pools)
    return pools, loss / pools + charge * pools


def _by_price(
    loss: Array,
    cost: Array,
    min_pools: Array,
    constraints: Sequence[Constraint],
    tolerance: float = 1e-7,
) -> tuple[Choice, float]:
    """The lowest price of money at which the strata's own best choices fit, and those choices."""
    rows, best = np.arange(len(loss)), cheapest(min_pools, constraints)
    # Were pools divisible and free of minimums, n would be √(loss/(price·cost)).
    column = (loss * cost).argmin(axis=1)
    free = Choice(column, np.sqrt(loss / cost)[rows, column])
    guess = 2 * np.log(max(free.uses(per_pool) / amount for per_pool, amount in constraints))
    low, high, trial, stride = -np.inf, np.inf, guess, 0.25
    while high - low > tolerance and stride < 300:
        pools, value = _priced(loss, np.exp(trial) * cost, min_pools)
        column = value.argmin(axis=1)
        choice = Choice(column, pools[rows, column])
        if choice.fits(constraints):
            best, high = choice, trial
        else:
            low = trial
        if np.isfinite(high - low):
            trial = (low + high) / 2
        else:
            trial, stride = trial + (stride if high == np.inf else -stride), 2 * stride
    return best, float(np.exp(high if high < np.inf else low))


def _top_up(choice: Choice, loss: Array, constraints: Sequence[Constraint]) -> Choice:
    """Spend what is left on more pools of the chosen sizes, the most useful first."""
    per_pool = np.array(
        [choice.of(constraint.per_pool) / constraint.amount for constraint in constraints]
    )
    pools, chosen_loss = choice.pools.copy(), choice.of(loss)
    for _ in range(100):
        room = 1 - per_pool @ pools
        gain = chosen_loss / (pools * (pools + 1)) / per_pool.sum(axis=0)
        order = np.argsort(-gain, kind="stable")
        order = order[(per_pool[:, order] <= room[:, None]).all(axis=0) & (gain[order] > 0)]
        if not order.size:
            break
        order = order[gain[order] >= gain[order[0]] / 2]
        pools[order[(per_pool[:, order].cumsum(axis=1) <= room[:, None]).all(axis=0)]] += 1
    return Choice(choice.column, pools)


def _improve(
    start: Choice, price: float, loss: Array, min_pools: Array, constraint: Constraint
) -> Choice:
    """Revisit one stratum at a time, keeping each set of changes that could still end up best.

    A choice's variance is at least the bound plus its strata's excess over their best priced value.
    The search is exhaustive unless the sets outnumber their allowance, or a large choice is already
    within 0.01% of the bound.
    """
    cost, budget = constraint.per_pool, constraint.amount * ROUNDING
    priced_pools, value = _priced(loss, price * cost, min_pools)
    floor = value.min(axis=1)
    bound, best = floor.sum() - price * budget, start.variance(loss)
    enough = _CLOSE_ENOUGH * best if start.pools.sum() > _MANY_POOLS else 0.0
    start_cost, start_loss = start.of(cost) * start.pools, start.of(loss) / start.pools
    spent, variance, excess = np.array([start_cost.sum()]), np.array([best]), np.zeros(1)
    steps, winner, allowance = [], None, max(_MAX_STATES // len(loss), 32)
    for row in range(len(loss)):
        gap = (best - bound) * (1 + 1e-9) + 1e-13 * floor.sum()
        if gap <= enough or not spent.size:
            break
        columns, pools = _open_choices(
            loss[row], price * cost[row], min_pools[row], priced_pools[row], floor[row] + gap
        )
        row_cost, row_loss = cost[row, columns] * pools, loss[row, columns] / pools
        excess = np.add.outer(excess, row_loss + price * row_cost - floor[row]).ravel()
        spent = np.add.outer(spent - start_cost[row], row_cost).ravel()
        variance = np.add.outer(variance - start_loss[row], row_loss).ravel()
        kept = _undominated(np.flatnonzero(excess <= gap), spent, variance)
        affordable = kept[spent[kept] <= budget][-1:]
        if kept.size > allowance:
            kept = np.union1d(kept[np.argsort(excess[kept], kind="stable")[:allowance]], affordable)
        steps.append((columns, pools, kept))
        if affordable.size and variance[affordable[0]] < best:
            best, winner = variance[affordable[0]], (row, affordable[0])
        spent, variance, excess = spent[kept], variance[kept], excess[kept]
    return start if winner is None else _trace_back(start, steps, *winner)


def _open_choices(
    loss: Array, charge: Array, min_pools: Array, centre: Array, ceiling: float
) -> tuple[NDArray[np.intp], Array]:
    """One stratum's sizes and counts with loss/n + charge·n at most `ceiling`."""
    columns = np.flatnonzero(loss / centre + charge * centre <= ceiling)
    loss, charge, centre = loss[columns], charge[columns], centre[columns]
    upper_root = ceiling + np.sqrt(np.maximum(ceiling**2 - 4 * loss * charge, 0))
    first = np.maximum(
        np.floor(2 * loss / upper_root), np.maximum(min_pools[columns], centre - _SEARCH_RADIUS)
    )
    last = np.minimum(np.ceil(upper_root / (2 * charge)), centre + _SEARCH_RADIUS)
    counts = (last - first + 1).astype(np.intp)
    offsets = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return np.repeat(columns, counts), np.repeat(first, counts) + offsets


def _undominated(among: NDArray[np.intp], spent: Array, variance: Array) -> NDArray[np.intp]:
    """Those that no cheaper one beats, from cheap to dear."""
    order = among[np.argsort(spent[among], kind="stable")]
    record = np.minimum.accumulate(np.concatenate([[np.inf], variance[order]]))
    return order[variance[order] < record[:-1]]


def _trace_back(
    start: Choice,
    steps: list[tuple[NDArray[np.intp], Array, NDArray[np.intp]]],
    last_row: int,
    state: int,
) -> Choice:
    choice = Choice(start.column.copy(), start.pools.copy())
    for row in range(last_row, -1, -1):
        columns, pools, _ = steps[row]
        parent, option = divmod(state, len(columns))
        choice.column[row], choice.pools[row] = columns[option], pools[option]
        state = steps[row - 1][2][parent] if row else 0
    return choice
