"""What a plan may use: the configured budget, a target's, or what this round used."""

from dataclasses import dataclass, replace

import numpy as np

from seropool.common.arrays import Array
from seropool.common.formatting import amount
from seropool.config.design import DesignConfig
from seropool.design.solve.allocation import Choice, Constraint, cheapest
from seropool.design.solve.problem import AllocationProblem, StratumCosts
from seropool.errors import ConfigError
from seropool.results.plan import BudgetSource

MAX_POOLS = 1e12


@dataclass(frozen=True)
class Usage:
    """What each stratum used in this round; 0 where it was not sampled."""

    pools: Array
    specimens: Array
    tests: Array
    clusters: int = 0

    @property
    def sizes(self) -> Array:
        """Each stratum's mean pool size, rounded down so that no more specimens are needed."""
        return np.maximum(np.floor(self.specimens / np.maximum(self.pools, 1e-9) + 1e-9), 1)

    def cost(self, costs: StratumCosts) -> float:
        """Of its tests and specimens."""
        return float(costs.cost_per_test @ self.tests + costs.cost_per_specimen @ self.specimens)


@dataclass(frozen=True)
class Budget:
    constraints: list[Constraint]
    """The first is the money, unless only the number of pools is fixed."""
    source: BudgetSource


def choose_budget(
    problem: AllocationProblem,
    settings: DesignConfig,
    for_target: Choice | None,
    used: Usage | None,
) -> tuple[AllocationProblem, Budget | None]:
    """Decide what the plan may use. A fixed number of pools becomes the problem's minimum."""
    fixed = [Constraint(np.ones(problem.cost.shape), settings.pools)] if settings.pools else []
    if fixed:
        _check_pools(problem, fixed[0])
        if not problem.stratified:
            problem = replace(
                problem, costs=replace(problem.costs, min_pools=np.array([settings.pools], float))
            )
    if settings.budget:
        budget = Budget([Constraint(problem.cost, settings.budget), *fixed], "given")
        _check_money(problem, budget.constraints, settings)
        return problem, budget
    if fixed:
        return problem, Budget(fixed, "pools")
    if for_target:
        return problem, Budget([Constraint(problem.cost, for_target.uses(problem.cost))], "target")
    return problem, _as_this_round(problem, used, settings.priced) if used else None


def _as_this_round(problem: AllocationProblem, used: Usage, priced: bool) -> Budget:
    constraints = [Constraint(problem.cost, max(used.cost(problem.costs), problem.cost.min()))]
    if not priced:  # or specimens would be free, and the plan would ask for many times as many
        constraints.append(
            Constraint(problem.sizes * np.ones(problem.cost.shape), used.specimens.sum())
        )
    minimal = cheapest(problem.min_pools, constraints)
    if minimal.fits(constraints):
        return Budget(constraints, "this_round")
    raised = [
        Constraint(per_pool, max(had, minimal.uses(per_pool))) for per_pool, had in constraints
    ]
    return Budget(raised, "minimums")


def _check_pools(problem: AllocationProblem, pools: Constraint) -> None:
    if (needed := problem.min_pools.min(axis=1).sum()) > pools.amount:
        raise ConfigError(
            f"{amount(pools.amount)} pools are too few for the minimums. "
            f"The smallest number that works is {amount(needed)}."
        )


def _check_money(
    problem: AllocationProblem, constraints: list[Constraint], settings: DesignConfig
) -> None:
    minimal, budget = cheapest(problem.min_pools, constraints), constraints[0].amount
    if not minimal.fits(constraints):
        bought = "pool" if minimal.pools.sum() == 1 else f"{amount(minimal.pools.sum())} pools"
        needed = amount(minimal.uses(problem.cost), up=True)
        raise ConfigError(
            f"A budget of {amount(budget)} cannot pay for the {bought} that the design needs at "
            f"least. The smallest budget that works is {needed}."
        )
    if not settings.pools and budget > MAX_POOLS * problem.cost.min():
        raise ConfigError(
            f"A budget of {amount(budget)} would buy over {MAX_POOLS:g} pools. "
            "Give the budget and the costs in the same unit."
        )
