"""The ways to share a budget among strata, side by side: what each gives and what it costs."""

from dataclasses import replace

import numpy as np

from seropool.config.design import DesignConfig
from seropool.design.solve.allocation import Choice, Constraint, cheapest, tidy_money
from seropool.design.solve.budget import Budget
from seropool.design.solve.optimise import allocation_of, with_sizes
from seropool.design.solve.precision import chances, overall_width, stratum_widths
from seropool.design.solve.problem import AllocationProblem
from seropool.results.plan import Split, SplitName


def compare_splits(
    problem: AllocationProblem, settings: DesignConfig, budget: Budget, choice: Choice
) -> list[Split]:
    """Describe the chosen split, then the others that the same pool sizes and budget allow.

    A margin for each stratum that the budget cannot meet is shown at the least that can.
    """
    if not problem.stratified or problem.strata.specimens is not None:
        return []
    own: SplitName = "stratum_margin" if problem.stratum_margin else problem.split
    splits, columns = [_described(problem, own, choice)], np.unique(choice.column)
    for name in ("overall", "compromise"):
        other = replace(problem, split=name, stratum_margin=None)
        found = None if name == own else with_sizes(other, budget.constraints, columns)
        if found is not None:
            splits.append(_described(other, name, found))
    if settings.stratum_margin and not problem.stratum_margin:
        wanted = replace(problem, stratum_margin=settings.stratum_margin)
        least = cheapest(wanted.min_pools, [Constraint(wanted.cost, 1.0)])
        splits.append(_described(wanted, "stratum_margin", least))
    return splits


def _described(problem: AllocationProblem, name: SplitName, choice: Choice) -> Split:
    allocation, prevalence = allocation_of(problem, choice), problem.strata.prevalence
    populated = problem.strata.weight > 0
    return Split(
        name=name,
        cost=tidy_money(choice.uses(problem.cost)),
        overall_width=overall_width(problem, allocation, prevalence),
        widest_stratum=stratum_widths(problem, allocation, prevalence)[populated].max(),
        fewest_pools=allocation.pools[populated].min(),
        chance_none_positive=chances(problem, allocation)[0][populated].max(),
    )
