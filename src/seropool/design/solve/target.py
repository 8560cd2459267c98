"""The reverse problem: the smallest budget that reaches a margin of error or detects a change."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from seropool.common.arrays import Array
from seropool.common.formatting import amount, points, significant_percent
from seropool.config.design import MAX_COST, DesignConfig
from seropool.design.solve.allocation import Choice, Constraint, cheapest, tidy_money
from seropool.design.solve.optimise import allocation_of, best_choice
from seropool.design.solve.precision import (
    NEAR_ZERO,
    accuracy_shifts,
    mover_margins,
    overall_variance,
)
from seropool.design.solve.problem import Allocation, AllocationProblem
from seropool.results.plan import Target


@dataclass(frozen=True)
class _Aim:
    """Met when multiple × √(sampling variance + assay variance) is at most `value`."""

    problem: AllocationProblem
    value: float
    multiple: float
    later: Array | None
    """For a change, each stratum's prevalence after it."""

    def sampling_variance(self, allocation: Allocation) -> float:
        rounds = [self.problem.strata.prevalence, *([] if self.later is None else [self.later])]
        return float(sum(overall_variance(self.problem, allocation, p) for p in rounds))

    def assay_variance(self, size: Array) -> Array:
        problem = self.problem
        shifts = accuracy_shifts(problem, size, problem.strata.prevalence)
        if self.later is not None:  # both rounds share the assay, so most of its error cancels
            shifts = accuracy_shifts(problem, size, self.later) - shifts
        below, above = mover_margins(shifts @ problem.strata.weight)
        return ((below + above) / (2 * problem.z)) ** 2

    def room(self, size: Array) -> Array:
        """The variance left for sampling."""
        return (self.value / self.multiple) ** 2 - self.assay_variance(size)


def budget_for_target(
    problem: AllocationProblem, settings: DesignConfig
) -> tuple[Target, Choice | None]:
    """Find the target's budget at the planning prevalence, and the choice that meets it."""
    change, overall = (
        settings.target_change,
        float(problem.strata.weight @ problem.strata.prevalence),
    )
    if change and not 0 <= overall + change <= 1:
        verb = "rise" if change > 0 else "fall"
        now, size = significant_percent(overall), points(abs(change))
        advice = f"A prevalence of {now} cannot {verb} by {size}."
        return Target(kind="change", value=change, power=settings.power, advice=advice), None
    aim = _aim(problem, settings)
    problem = replace(problem, later=aim.later)
    found = [_smallest(aim, problem)]
    # Sizes are chosen for sampling error, but the assay's share of the error depends on them too.
    room = aim.room(problem.sizes[:, None])
    if problem.accuracy_limits.any() and (room > 0).any():
        effort = np.sqrt(problem.weighted_loss * problem.cost).sum(axis=0) ** 2
        column = np.where(room > 0, effort / np.maximum(room, 1e-150), np.inf).argmin()
        if alone := _smallest(aim, replace(problem, sizes=problem.sizes[[column]])):
            found.append(Choice(alone.column + column, alone.pools))
    choice = min(filter(None, found), key=lambda c: c.uses(problem.cost), default=None)
    limit = aim.multiple * np.sqrt(max((aim.value / aim.multiple) ** 2 - room.max(), 0))
    target = Target(
        kind="change" if change else "margin",
        value=change or aim.value,
        power=settings.power if change else None,
        budget=tidy_money(choice.uses(problem.cost)) if choice else None,
        assay_limit=limit,
        advice=_advice(settings, aim, choice, limit),
    )
    return target, choice


def _aim(problem: AllocationProblem, settings: DesignConfig) -> _Aim:
    if (change := settings.target_change) is None:
        return _Aim(problem, settings.target_margin or 0.0, problem.z, None)
    now = problem.strata.prevalence
    overall = problem.strata.weight @ now
    # A rise reaches the same share of each stratum's negatives; a fall, of its positives.
    later = now + change * ((1 - now) / (1 - overall) if change > 0 else now / overall)
    multiple = problem.z + ndtri(settings.power)
    return _Aim(problem, abs(change), multiple, np.clip(later, NEAR_ZERO, 1 - 1e-6))


def _smallest(aim: _Aim, problem: AllocationProblem) -> Choice | None:
    """Search on the budget, using that variance falls about in proportion to it."""
    low = cheapest(problem.min_pools, [Constraint(problem.cost, 1.0)]).uses(problem.cost)
    budget, high, best, cheapest_pool = low, np.inf, None, problem.cost.min()
    for attempt in range(100):
        choice = best_choice(problem, [Constraint(problem.cost, budget)], exact_mse=False)
        allocation = allocation_of(problem, choice)
        variance, room = aim.sampling_variance(allocation), float(aim.room(allocation.size))
        if variance <= room:
            best, high = choice, choice.uses(problem.cost)
        else:
            low = budget
        tolerance = 1e-4 * low if problem.stratified and low > 500 * cheapest_pool else 1e-9 * low
        if high - low <= tolerance or low >= MAX_COST:
            break
        guess = budget * variance / room if room > 0 else 100 * budget
        guess *= 1 + (-1 if variance <= room else 1) * 1e-4 * 2**attempt
        budget = min(guess, MAX_COST) if low < guess < high else (low + high) / 2
    return best


def _advice(settings: DesignConfig, aim: _Aim, choice: Choice | None, limit: float) -> str:
    if change := settings.target_change:
        direction = "rise" if change > 0 else "fall"
        goal = f"Detecting a {direction} of {points(aim.value)} with {settings.power:.0%} power"
    else:
        goal = f"A margin of error of ±{points(aim.value)}"
    if choice is not None:
        budget = amount(choice.uses(aim.problem.cost), up=True)
        needs = f"a budget of {budget}" if settings.priced else f"{budget} tests"
        return f"{goal} needs {needs}{' in each of the two rounds' if change else ''}."
    if limit < 0.99 * aim.value:
        return f"{goal} is out of reach: it would take a budget of over {MAX_COST:g}."
    return (
        f"{goal} is out of reach at any budget: the assay's uncertainty alone accounts for "
        f"{points(limit)}. Validate the assay on more known positives and negatives."
    )
