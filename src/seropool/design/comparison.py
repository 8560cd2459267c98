"""The plan against individual testing, and against doing the same again, at equal cost."""

import numpy as np
from numpy.typing import NDArray

from seropool.design.solve.allocation import Choice
from seropool.design.solve.budget import Budget, Usage
from seropool.design.solve.optimise import design_of
from seropool.design.solve.precision import overall_variance, overall_width
from seropool.design.solve.problem import AllocationProblem, Design
from seropool.results.plan import Comparison


def with_individual_tests(problem: AllocationProblem, budget: Budget, choice: Choice) -> Comparison:
    """Individual tests, split across the strata as well as they can be."""
    design = design_of(problem, choice)
    if design.size.max() > 1:
        share = np.sqrt(problem.weighted_loss[:, 0] / problem.cost[:, 0])
        design = _at_equal_cost(problem, budget, choice, Design(np.ones(len(share)), share))
    return _compare(problem, design_of(problem, choice), design, problem.strata.weight > 0)


def with_this_round(
    problem: AllocationProblem, budget: Budget, choice: Choice, used: Usage
) -> Comparison | None:
    """This round's numbers of pools, at each stratum's mean size, in the strata that it sampled."""
    sampled = used.pools > 0
    if not (sampled & (problem.strata.weight > 0)).any():
        return None
    size = used.specimens / np.where(sampled, used.pools, 1)
    size = np.clip(np.round(size), 1, None)
    design = _at_equal_cost(problem, budget, choice, Design(size, used.specimens / size))
    return _compare(problem, design_of(problem, choice), design, sampled)


def _at_equal_cost(
    problem: AllocationProblem, budget: Budget, choice: Choice, other: Design
) -> Design:
    cost = problem.pool_cost(other.size, problem.strata.prevalence) @ other.pools
    if len(budget.limits) > 1 and budget.source != "given":  # no costs: tests and specimens
        tests, specimens = (limit.amount for limit in budget.limits)
        scale = min(tests / cost, specimens / (other.size @ other.pools))
    else:
        scale = choice.uses(problem.cost) / cost
    return Design(other.size, other.pools * scale)


def _compare(
    problem: AllocationProblem, plan: Design, other: Design, among: NDArray[np.bool_]
) -> Comparison:
    prevalence = problem.strata.prevalence
    tests = problem.pooling.tests(other.size, prevalence) @ other.pools
    specimens = other.size @ other.pools
    part = problem.among(among)
    plan, other = (Design(design.size[among], design.pools[among]) for design in (plan, other))
    variances = [overall_variance(part, design, prevalence[among]) for design in (other, plan)]
    return Comparison(
        tests=float(tests),
        specimens=float(specimens),
        expected_width=float(overall_width(part, other, prevalence[among])),
        gain=float(variances[0] / variances[1]),
    )
