"""Each stratum's part of a plan: the rows of `design.csv`."""

import numpy as np

from seropool.common.arrays import Array
from seropool.design.screening import procedure
from seropool.design.size_curve import near_best
from seropool.design.solve.allocation import Choice, tidy_money
from seropool.design.solve.budget import Budget
from seropool.design.solve.optimise import allocation_of
from seropool.design.solve.precision import chances, stratum_widths
from seropool.design.solve.problem import AllocationProblem
from seropool.results.flags import AT_MINIMUM, AT_SIZE_CAP, FlaggedRows, join_flags
from seropool.results.plan import StratumPlan


def stratum_plans(
    problem: AllocationProblem,
    budget: Budget,
    choice: Choice,
    error: Array,
    screening_sizes: Array,
    largest: int,
    flags: FlaggedRows | None,
) -> list[StratumPlan]:
    """Describe each stratum's part of the choice.

    `error` is the criterion's value at each size, were it used in every stratum.
    """
    strata, allocation = problem.strata, allocation_of(problem, choice)
    cost = choice.of(problem.cost) * allocation.pools
    if problem.stratified:
        error = _error_at_other_sizes(problem, budget, choice)
    low, high = near_best(problem.sizes, np.atleast_2d(error), choice.column)
    none_positive, all_positive = chances(problem, allocation)
    screened = procedure(problem.pooling.assay, screening_sizes, strata.prevalence)
    at_minimum = problem.stratified & (allocation.pools <= problem.required_pools(allocation.size))
    flagged = {**(flags or {}), AT_MINIMUM: at_minimum, AT_SIZE_CAP: allocation.size == largest}
    columns = {
        "labels": strata.labels,
        "pool_size": allocation.size,
        "pools": allocation.pools,
        "specimens": allocation.size * allocation.pools,
        "expected_tests": choice.of(problem.tests) * allocation.pools,
        "expected_cost": [tidy_money(value) for value in cost],
        "pool_size_low": low,
        "pool_size_high": high,
        "planning_prevalence": strata.prevalence,
        "planning_low": strata.low,
        "planning_high": strata.high,
        "expected_width": stratum_widths(problem, allocation, strata.prevalence),
        "chance_none_positive": none_positive,
        "chance_all_positive": all_positive,
        "screening_pool_size": screening_sizes,
        "screening_tests_saved": 1 - screened.tests_per_specimen,
        "screening_sensitivity": screened.sensitivity,
        "flags": join_flags(flagged),
    }
    rows = zip(*columns.values(), strict=True)
    return [StratumPlan(**dict(zip(columns, row, strict=True))) for row in rows]


def _error_at_other_sizes(problem: AllocationProblem, budget: Budget, choice: Choice) -> Array:
    """Strata × sizes, with each stratum keeping its share of everything that is limited."""
    affordable = [
        (choice.of(per_pool) * choice.pools * amount / choice.uses(per_pool))[:, None] / per_pool
        for per_pool, amount in budget.constraints
    ]
    pools = np.min(affordable, axis=0)
    return np.where(pools >= problem.min_pools * (1 - 1e-9), problem.loss / pools, np.inf)
