"""The best allocation within a budget: by enumeration for one population, by price for strata."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from seropool.common.arrays import Array, Index
from seropool.design.solve.allocation import ROUNDING, Choice, Constraint, allocate, cheapest
from seropool.design.solve.finite_sample import mean_squared_error
from seropool.design.solve.problem import Allocation, AllocationProblem

_TOO_MANY = 1e15
_HALVINGS = 24


def best_choice(
    problem: AllocationProblem, constraints: Sequence[Constraint], exact_mse: bool = True
) -> Choice:
    """Choose the best sizes and numbers of pools. The minimums must fit the constraints."""
    if problem.stratified:
        everything = np.arange(len(problem.sizes))
        found = with_sizes(problem, constraints, everything)
        return (
            allocate(problem.weighted_loss, problem.min_pools, constraints)
            if found is None
            else found
        )
    pools, error = one_size_everywhere(problem, constraints, exact_mse)
    # A perfect test with retests learns the same from any size; the cheapest is then the best.
    cost = np.where(error <= error.min() * (1 + 1e-9), pools[0] * problem.cost[0], np.inf)
    column = cost.argmin(axis=0, keepdims=True)
    return Choice(column, pools[0, column])


def with_sizes(
    problem: AllocationProblem, constraints: Sequence[Constraint], columns: Index
) -> Choice | None:
    """Split the budget among strata at just these sizes; None if the minimums then do not fit.

    A stratum that would give more specimens than it has people is held at that, and the others
    share what is left.
    """
    if problem.strata.specimens is not None:
        return _pooling_only(problem, problem.strata.specimens, constraints, columns)
    loss, least, most = (
        x[:, columns] for x in (problem.weighted_loss, problem.min_pools, problem.max_pools)
    )
    # A size that needs more people than the stratum has is priced out.
    possible = least <= most
    if not possible.any(axis=1).all():
        return None
    least = np.where(possible, least, _TOO_MANY)
    column, pools, free = (
        np.zeros(len(loss), np.intp),
        np.zeros(len(loss)),
        np.ones(len(loss), bool),
    )
    while free.any():
        held = Choice(columns[column], pools * ~free)
        left = [
            Constraint(c.per_pool[free][:, columns], c.amount - held.uses(c.per_pool))
            for c in constraints
        ]
        if min(c.amount for c in left) <= 0 or not cheapest(least[free], left).fits(left):
            return None
        column[free], pools[free] = allocate(loss[free], least[free], left)
        limit = Choice(column, pools).of(most)
        if not (over := pools > limit).any():
            break
        pools, free = np.minimum(pools, limit), free & ~over
    return Choice(columns[column], pools)


def _pooling_only(
    problem: AllocationProblem, specimens: Array, constraints: Sequence[Constraint], columns: Index
) -> Choice | None:
    """Each size fixes a stratum's pools; a price on tests then chooses among the sizes."""
    pools, rows = specimens[:, None] // problem.sizes[columns], np.arange(len(specimens))
    enough = pools >= problem.min_pools[:, columns]
    if not enough.any(axis=1).all():
        return None
    loss = np.where(enough, problem.weighted_loss[:, columns] / np.maximum(pools, 1), np.inf)
    tests, best = constraints[0].per_pool[:, columns] * pools, None
    low, high = np.log(loss.min(axis=1).sum()) + np.array([-30.0, 30.0])
    for _ in range(_HALVINGS):
        price = (low + high) / 2
        column = (loss + np.exp(price) * tests).argmin(axis=1)
        choice = Choice(columns[column], pools[rows, column])
        if choice.fits(constraints):
            best, high = choice, price
        else:
            low = price
    return best


def allocation_of(problem: AllocationProblem, choice: Choice) -> Allocation:
    """Turn the choice's positions among the candidates into pool sizes."""
    return Allocation(problem.sizes[choice.column], choice.pools)


def one_size_everywhere(
    problem: AllocationProblem, constraints: Sequence[Constraint], exact_mse: bool = True
) -> tuple[Array, Array]:
    """Find the pools (strata × sizes) and the criterion's value if all strata take one size.

    The value is infinite for a size whose minimums do not fit.
    """
    min_pools = problem.min_pools
    possible = _fit(min_pools, constraints)
    if problem.stratified:
        pools = _in_proportion(
            np.sqrt(problem.weighted_loss / problem.cost), min_pools, constraints
        )
        return pools, np.where(possible, (problem.weighted_loss / pools).sum(axis=0), np.inf)
    pools = np.min(
        [np.floor(amount * ROUNDING / per_pool) for per_pool, amount in constraints], axis=0
    )
    error = np.full(len(problem.sizes), np.inf)
    error[possible] = _criterion(problem, possible, pools[0, possible], exact_mse)
    return pools, error


def _criterion(
    problem: AllocationProblem, chosen: NDArray[np.bool_], pools: Array, exact_mse: bool
) -> Array:
    if problem.criterion == "regret":
        variance = problem.range_variance[0][:, chosen] / pools
        return (variance / variance.min(axis=1, keepdims=True)).max(axis=0)
    if problem.criterion == "mse" and exact_mse and not problem.pooling.retests:
        (low,), (high,), sizes = problem.strata.low, problem.strata.high, problem.sizes[chosen]
        assay = problem.pooling.assay
        return mean_squared_error(assay, sizes, pools, low, high, problem.design_effect)
    return problem.loss[0, chosen] / pools


def _fit(pools: Array, constraints: Sequence[Constraint]) -> NDArray[np.bool_]:
    used = [(pools * per_pool).sum(axis=0) <= amount * ROUNDING for per_pool, amount in constraints]
    return np.all(used, axis=0)


def _in_proportion(share: Array, min_pools: Array, constraints: Sequence[Constraint]) -> Array:
    """The most pools that fit, in proportion to `share` where the minimums allow; not rounded."""
    held = np.zeros(share.shape, dtype=bool)
    while True:
        free, fixed = np.where(held, 0, share), np.where(held, min_pools, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            scales = [
                (amount - (fixed * per_pool).sum(axis=0)) / (free * per_pool).sum(axis=0)
                for per_pool, amount in constraints
            ]
            pools = np.where(held, min_pools, free * np.min(scales, axis=0))
        short = ~held & ~(pools >= min_pools)
        if not short.any():
            return pools
        held |= short
