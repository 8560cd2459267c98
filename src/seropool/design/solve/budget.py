"""What a plan may use: the configured budget, a target's, or what this round used."""

from dataclasses import dataclass, replace

import numpy as np

from seropool.common.arrays import Array
from seropool.common.formatting import amount
from seropool.config.design import DesignConfig
from seropool.design.solve.allocation import Choice, Limit, cheapest
from seropool.design.solve.problem import AllocationProblem
from seropool.errors import ConfigError
from seropool.results.plan import BudgetSource

MOST_POOLS = 1e12


@dataclass(frozen=True)
class Usage:
    """What each stratum used in this round; 0 where it was not sampled."""

    pools: Array
    specimens: Array
    tests: Array


@dataclass(frozen=True)
class Budget:
    limits: list[Limit]
    """The first is the money, unless only the number of pools is fixed."""
    source: BudgetSource


def settle_budget(
    problem: AllocationProblem,
    settings: DesignConfig,
    for_target: Choice | None,
    used: Usage | None,
) -> tuple[AllocationProblem, Budget | None]:
    """The budget, and the problem with a fixed number of pools as its minimum."""
    fixed = [Limit(np.ones(problem.cost.shape), settings.pools)] if settings.pools else []
    if fixed:
        _check_pools(problem, fixed[0])
        if not problem.stratified:
            problem = replace(
                problem, terms=replace(problem.terms, min_pools=np.array([settings.pools], float))
            )
    if settings.budget:
        budget = Budget([Limit(problem.cost, settings.budget), *fixed], "given")
        _check_money(problem, budget.limits, settings)
        return problem, budget
    if fixed:
        return problem, Budget(fixed, "pools")
    if for_target:
        return problem, Budget([Limit(problem.cost, for_target.uses(problem.cost))], "target")
    return problem, _as_this_round(problem, used, settings.priced) if used else None


def _as_this_round(problem: AllocationProblem, used: Usage, priced: bool) -> Budget:
    terms = problem.terms
    spent = terms.cost_per_test @ used.tests + terms.cost_per_specimen @ used.specimens
    limits = [Limit(problem.cost, max(float(spent), problem.cost.min()))]
    if not priced:  # or specimens would be free, and the plan would ask for many times as many
        limits.append(Limit(problem.sizes * np.ones(problem.cost.shape), used.specimens.sum()))
    least = cheapest(problem.least_pools, limits)
    if least.fits(limits):
        return Budget(limits, "this_round")
    raised = [Limit(per_pool, max(had, least.uses(per_pool))) for per_pool, had in limits]
    return Budget(raised, "minimums")


def _check_pools(problem: AllocationProblem, pools: Limit) -> None:
    if (needed := problem.least_pools.min(axis=1).sum()) > pools.amount:
        raise ConfigError(
            f"{amount(pools.amount)} pools are too few for the minimums. "
            f"The smallest number that works is {amount(needed)}."
        )


def _check_money(problem: AllocationProblem, limits: list[Limit], settings: DesignConfig) -> None:
    least, budget = cheapest(problem.least_pools, limits), limits[0].amount
    if not least.fits(limits):
        bought = "pool" if least.pools.sum() == 1 else f"{amount(least.pools.sum())} pools"
        raise ConfigError(
            f"A budget of {amount(budget)} cannot pay for the {bought} that the design needs at "
            f"least. The smallest budget that works is {amount(least.uses(problem.cost), up=True)}."
        )
    if not settings.pools and budget > MOST_POOLS * problem.cost.min():
        raise ConfigError(
            f"A budget of {amount(budget)} would buy over {MOST_POOLS:g} pools. "
            "Give the budget and the costs in the same unit."
        )
