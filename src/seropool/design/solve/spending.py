"""What retests may cost, given where prevalence may lie; and a budget that allows for it."""

import numpy as np
from scipy.special import ndtr

from seropool.common.arrays import Array
from seropool.design.solve.allocation import tidy_money
from seropool.design.solve.budget import Budget
from seropool.design.solve.problem import Allocation, AllocationProblem
from seropool.results.plan import CostRange

RANGE = 0.9
"""The chance that the next round falls within a planning range, or a range of costs."""
_HALVINGS = 40


class Spending:
    """A mixture over the forecast's equally likely rounds, in each of which the cost is normal."""

    def __init__(self, problem: AllocationProblem, allocation: Allocation) -> None:
        outlook, (size, pools) = problem.strata.outlook, allocation
        assert outlook is not None
        self.mean = problem.pool_cost(size, outlook) @ pools
        rate = problem.pooling.assay.positive_rate(size, outlook)
        retesting = problem.costs.cost_per_test * size * (size > 1) * problem.pooling.retests
        variance = problem.design_effect * (rate * (1 - rate)) @ (retesting**2 * pools)
        self.deviation = np.sqrt(variance) + 1e-9 * self.mean

    def chance_within(self, amount: float) -> float:
        return float(ndtr((amount - self.mean) / self.deviation).mean())

    def quantile(self, chance: float) -> float:
        low, high = (self.mean - 5 * self.deviation).min(), (self.mean + 5 * self.deviation).max()
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if self.chance_within(middle) < chance else (low, middle)
        return max(float(high), 0.0)


def cautious_cost(problem: AllocationProblem, chance: float) -> Array:
    """Strata × sizes: a pool's cost at the prevalence that is not exceeded with this chance."""
    outlook = problem.strata.outlook
    assert outlook is not None
    return problem.pool_cost(problem.sizes[:, None], np.quantile(outlook, chance, axis=0)).T


def cost_range(
    problem: AllocationProblem, allocation: Allocation, budget: Budget
) -> CostRange | None:
    if problem.strata.outlook is None or not problem.pooling.retests or allocation.size.max() == 1:
        return None
    spending, tail = Spending(problem, allocation), (1 - RANGE) / 2
    amount = np.inf if budget.source == "pools" else budget.constraints[0].amount
    return CostRange(
        low=tidy_money(spending.quantile(tail)),
        high=tidy_money(spending.quantile(1 - tail)),
        chance_within_budget=spending.chance_within(amount),
    )
