"""The plan against individual testing, and against doing the same again, at equal cost."""

import numpy as np
from numpy.typing import NDArray

from seropool.design.solve.allocation import Choice
from seropool.design.solve.budget import Budget, Usage
from seropool.design.solve.optimise import allocation_of
from seropool.design.solve.precision import overall_variance, overall_width
from seropool.design.solve.problem import Allocation, AllocationProblem
from seropool.results.plan import Comparison


def with_individual_tests(problem: AllocationProblem, budget: Budget, choice: Choice) -> Comparison:
    """Compare the plan with individual tests, split across the strata as well as they can be."""
    allocation = allocation_of(problem, choice)
    if allocation.size.max() > 1:
        share = np.sqrt(problem.weighted_loss[:, 0] / problem.cost[:, 0])
        allocation = _at_equal_cost(problem, budget, choice, Allocation(np.ones(len(share)), share))
    return _compare(problem, allocation_of(problem, choice), allocation, problem.strata.weight > 0)


def with_this_round(
    problem: AllocationProblem, budget: Budget, choice: Choice, used: Usage
) -> Comparison | None:
    """Compare the plan with this round's pools, at their mean sizes, in the sampled strata."""
    sampled = used.pools > 0
    if not (sampled & (problem.strata.weight > 0)).any():
        return None
    size = used.specimens / np.where(sampled, used.pools, 1)
    size = np.clip(np.round(size), 1, None)
    allocation = _at_equal_cost(problem, budget, choice, Allocation(size, used.specimens / size))
    return _compare(problem, allocation_of(problem, choice), allocation, sampled)


def _at_equal_cost(
    problem: AllocationProblem, budget: Budget, choice: Choice, other: Allocation
) -> Allocation:
    cost = problem.pool_cost(other.size, problem.strata.prevalence) @ other.pools
    if len(budget.constraints) > 1 and budget.source != "given":  # no costs: tests and specimens
        tests, specimens = (constraint.amount for constraint in budget.constraints)
        scale = min(tests / cost, specimens / (other.size @ other.pools))
    else:
        scale = choice.uses(problem.cost) / cost
    return Allocation(other.size, other.pools * scale)


def _compare(
    problem: AllocationProblem, plan: Allocation, other: Allocation, among: NDArray[np.bool_]
) -> Comparison:
    prevalence = problem.strata.prevalence
    tests = problem.pooling.tests(other.size, prevalence) @ other.pools
    specimens = other.size @ other.pools
    part = problem.among(among)
    plan, other = (
        Allocation(allocation.size[among], allocation.pools[among]) for allocation in (plan, other)
    )
    variances = [
        overall_variance(part, allocation, prevalence[among]) for allocation in (other, plan)
    ]
    return Comparison(
        tests=float(tests),
        specimens=float(specimens),
        expected_width=float(overall_width(part, other, prevalence[among])),
        gain=float(variances[0] / variances[1]),
    )
