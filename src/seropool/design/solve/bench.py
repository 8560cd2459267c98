"""The plan that a lab would follow: few sizes, and no change unless it gains something."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seropool.common.arrays import Array, Index
from seropool.config.design import DesignConfig
from seropool.design.solve.allocation import ROUNDING, Choice, Constraint, cheapest
from seropool.design.solve.budget import Budget, Usage
from seropool.design.solve.optimise import (
    allocation_of,
    best_choice,
    one_size_everywhere,
    with_sizes,
)
from seropool.design.solve.problem import AllocationProblem
from seropool.design.solve.spending import Spending, cautious_cost
from seropool.results.plan import PlanForm

WORTH_THE_TROUBLE = 1.05
"""A plan with more sizes must have this many times less variance than one with fewer."""
MAX_GROUPS = 3
_RANGE_POINTS = 7
_A_LITTLE_LESS = 0.998
"""So that rounding to whole pools does not keep a plan just over its budget."""


class BenchPlan(NamedTuple):
    choice: Choice
    form: PlanForm


def bench_plan(
    problem: AllocationProblem, constraints: Sequence[Constraint], used: Usage | None
) -> BenchPlan:
    """Take the fewest sizes that do nearly as well as any; or this round's, unless beaten."""
    best = best_choice(problem, constraints)
    choice = _fewest_sizes(problem, constraints, best) if problem.stratified else best
    form = form_of(choice)
    repeat = repeated(problem, constraints, used) if used else None
    if repeat is not None:
        needed = WORTH_THE_TROUBLE if form == "each_stratum" else 1 + 1e-9
        if (
            np.mean(_over_the_range(problem, choice) / _over_the_range(problem, repeat)) * needed
            >= 1
        ):
            return BenchPlan(repeat, "repeat")
    return BenchPlan(choice, form)


def form_of(choice: Choice) -> PlanForm:
    sizes = len(set(choice.column.tolist()))
    return "one_size" if sizes == 1 else "groups" if sizes <= MAX_GROUPS else "each_stratum"


def _fewest_sizes(
    problem: AllocationProblem, constraints: Sequence[Constraint], best: Choice
) -> Choice:
    loss = problem.weighted_loss
    importance = best.of(loss) / best.pools
    for groups in range(1, min(MAX_GROUPS + 1, len(set(best.column.tolist())))):
        if groups == 1:
            columns = one_size_everywhere(problem, constraints)[1].argmin(axis=0, keepdims=True)
        else:
            columns = _typical_columns(problem.sizes, best.column, importance, groups)
        choice = with_sizes(problem, constraints, columns)
        if choice is not None and choice.variance(loss) <= WORTH_THE_TROUBLE * importance.sum():
            return choice
    return best


def _typical_columns(sizes: Array, column: Index, importance: Array, groups: int) -> Index:
    """Group the strata's own best sizes on a log scale, by k-means."""
    own = np.log(sizes[column])
    centres = np.linspace(own.min(), own.max(), 2 * groups + 1)[1::2]
    for _ in range(20):
        group = np.abs(own[:, None] - centres).argmin(axis=1)
        total = np.bincount(group, importance, groups)
        sums = np.bincount(group, importance * own, groups)
        centres = np.divide(sums, total, out=centres, where=total > 0)
    return np.unique(np.abs(np.log(sizes)[:, None] - centres).argmin(axis=0))


def repeated(
    problem: AllocationProblem, constraints: Sequence[Constraint], used: Usage
) -> Choice | None:
    """This round's pools at their mean sizes, scaled to the budget; None if that breaks a rule.

    Strata that it did not sample get their share of pools of the usual size.
    """
    weight, sampled = problem.strata.weight, used.pools > 0
    if not weight[sampled].any():
        return None
    size = np.where(sampled, used.sizes, np.floor(used.specimens.sum() / used.pools.sum()))
    if size.max() > problem.sizes[-1]:
        return None
    column = np.searchsorted(problem.sizes, size, side="right") - 1
    pools = np.where(sampled, used.pools, weight / weight[sampled].sum() * used.pools.sum())
    shape = Choice(column, pools)
    scale = min(amount * ROUNDING / shape.uses(per_pool) for per_pool, amount in constraints)
    least = problem.required_pools(problem.sizes[column])
    choice = Choice(column, np.maximum(np.floor(pools * scale), least))
    allowed = choice.fits(constraints) and (choice.pools <= choice.of(problem.max_pools)).all()
    return choice if allowed else None


def _over_the_range(problem: AllocationProblem, choice: Choice) -> Array:
    """The variance that the split minimises, from the bottom of the planning range to the top."""
    strata, half = problem.strata, _RANGE_POINTS // 2 + 1
    below = np.geomspace(strata.low, strata.prevalence, half)
    prevalence = np.vstack([below, np.geomspace(strata.prevalence, strata.high, half)[1:]])
    variance = problem.pooling.variance(problem.sizes[choice.column], prevalence) / choice.pools
    return variance @ problem.importance


def within_budget(
    problem: AllocationProblem, settings: DesignConfig, budget: Budget, used: Usage | None
) -> tuple[Budget, BenchPlan]:
    """Hold back enough of a stated budget that retests stay within it with `budget_chance`."""
    if not (problem.pooling.retests and budget.source == "given"):
        return budget, bench_plan(problem, budget.constraints, used)
    (_, money), *others = budget.constraints
    cautious, amount = cautious_cost(problem, settings.budget_chance), money
    # The least that meets the minimums, were it to cost more than the budget allows.
    floor = cheapest(problem.min_pools, [Constraint(cautious, 1.0)]).uses(cautious)
    while True:
        held = Budget([Constraint(cautious, max(amount, floor)), *others], budget.source)
        plan = bench_plan(problem, held.constraints, used)
        needed = Spending(problem, allocation_of(problem, plan.choice)).quantile(
            settings.budget_chance
        )
        if needed <= money or amount <= floor:
            return held, plan
        amount = plan.choice.uses(cautious) * money / needed * _A_LITTLE_LESS
