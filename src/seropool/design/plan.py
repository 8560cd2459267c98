"""Solve a planning problem, and say what to expect of the answer."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from seropool.common.arrays import Array
from seropool.config.design import DesignConfig
from seropool.design.clusters import with_cluster_count, with_clusters
from seropool.design.comparison import with_individual_tests, with_this_round
from seropool.design.notes import plan_notes
from seropool.design.screening import plan_screening
from seropool.design.size_bands import size_bands
from seropool.design.size_curve import curve_for_money, curve_within, near_best
from seropool.design.solve.allocation import Choice, tidy_money
from seropool.design.solve.bench import form_of, within_budget
from seropool.design.solve.budget import Budget, Usage, choose_budget
from seropool.design.solve.finite_sample import mean_squared_error
from seropool.design.solve.optimise import allocation_of, best_choice
from seropool.design.solve.precision import chances, overall_width
from seropool.design.solve.problem import AllocationProblem
from seropool.design.solve.settings import largest_size
from seropool.design.solve.spending import cost_range
from seropool.design.solve.target import budget_for_target
from seropool.design.splits import compare_splits
from seropool.design.stratum_plans import stratum_plans
from seropool.errors import ConfigError
from seropool.results.flags import FlaggedRows
from seropool.results.plan import CurvePoint, Plan, SizeAdvice, Target


def make_plan(
    problem: AllocationProblem,
    settings: DesignConfig,
    used: Usage | None = None,
    flags: FlaggedRows | None = None,
    notes: Sequence[str] = (),
) -> Plan | SizeAdvice:
    """Choose the sizes and numbers of pools, and work out what to expect of them.

    Only the size can be advised when there is no budget, count of pools, target or round.
    """
    largest = largest_size(settings, problem.pooling.assay)
    screening, screening_sizes = plan_screening(
        problem.pooling.assay, problem.strata, largest, settings
    )
    problem, settings, clusters = with_clusters(problem, settings, used)
    target, for_target = None, None
    if settings.target_margin or settings.target_change:
        target, for_target = budget_for_target(problem, settings)
    problem, budget = _budget(problem, settings, for_target, used)
    if budget is None:
        curve, error = curve_for_money(problem)
        size = problem.sizes[[error.argmin()]]
        return SizeAdvice(
            **_about_size(problem, settings, curve, error, int(error.argmin()), target),
            screening=screening,
            clusters=clusters,
            notes=[*notes, *plan_notes(problem, settings, size, None, None)],
        )
    stated = budget
    if for_target is not None and budget.source == "target":
        choice, form = for_target, form_of(for_target)
    elif used is None:
        choice = best_choice(problem, budget.constraints)
        form = form_of(choice)
    else:
        budget, (choice, form) = within_budget(
            problem, settings, budget, None if clusters else used
        )
    allocation = allocation_of(problem, choice)
    curve, error = curve_within(problem, budget.constraints, choice)
    best = int(choice.column[0] if np.ptp(choice.column) == 0 else error.argmin())
    return Plan(
        **_about_size(problem, settings, curve, error, best, target),
        **_outlook(problem, stated, choice),
        screening=screening,
        clusters=with_cluster_count(clusters, allocation),
        form=form,
        splits=compare_splits(problem, settings, budget, choice),
        notes=[
            *notes,
            *plan_notes(problem, settings, allocation.size, allocation.pools, budget.source),
        ],
        individual=with_individual_tests(problem, budget, choice),
        repeat=with_this_round(problem, budget, choice, used) if used and not clusters else None,
        strata=stratum_plans(problem, budget, choice, error, screening_sizes, largest, flags),
    )


def _budget(
    problem: AllocationProblem,
    settings: DesignConfig,
    for_target: Choice | None,
    used: Usage | None,
) -> tuple[AllocationProblem, Budget | None]:
    """What the strata's margin needs moves with prevalence, and must not stop a scheduled run."""
    try:
        return choose_budget(problem, settings, for_target, used)
    except ConfigError:
        if not (used and problem.stratum_margin):
            raise
        return choose_budget(replace(problem, stratum_margin=None), settings, for_target, used)


def _about_size(
    problem: AllocationProblem,
    settings: DesignConfig,
    curve: list[CurvePoint],
    error: Array,
    best: int,
    target: Target | None,
) -> dict[str, Any]:
    strata = problem.strata
    (low,), (high,) = near_best(problem.sizes, error[None], np.array([best]))
    largest = largest_size(settings, problem.pooling.assay)
    charted = [point.pool_size for point in curve]
    costs = (
        float(strata.weight @ problem.costs.cost_per_test),
        float(strata.weight @ problem.costs.cost_per_specimen),
    )
    return {
        "pool_size": problem.sizes[best],
        "pool_size_low": low,
        "pool_size_high": high,
        "criterion": problem.criterion,
        "planning_prevalence": strata.weight @ strata.prevalence,
        "planning_low": strata.overall_ends[0],
        "planning_high": strata.overall_ends[1],
        "max_pool_size": largest,
        "retests": problem.pooling.retests,
        "design_effect": problem.design_effect,
        "cost_per_test": settings.cost_per_test or 0 if settings.priced else None,
        "cost_per_specimen": settings.cost_per_specimen or 0 if settings.priced else None,
        "curve": curve,
        "thresholds": size_bands(
            problem.pooling, charted, largest, None if settings.pools else costs
        ),
        "target": target,
    }


def _outlook(problem: AllocationProblem, budget: Budget, choice: Choice) -> dict[str, Any]:
    strata, pooling = problem.strata, problem.pooling
    allocation, cost = allocation_of(problem, choice), tidy_money(choice.uses(problem.cost))
    none_positive, all_positive = chances(problem, allocation)
    error = None
    if not (problem.stratified or pooling.retests):
        ends = strata.low[0], strata.high[0]
        (error,) = mean_squared_error(pooling.assay, *allocation, *ends, problem.design_effect)
    return {
        "budget": cost if budget.source == "pools" else tidy_money(budget.constraints[0].amount),
        "budget_source": budget.source,
        "pools": allocation.pools.sum(),
        "specimens": allocation.pools @ allocation.size,
        "expected_tests": choice.uses(problem.tests),
        "expected_cost": cost,
        "cost_at_high": tidy_money(
            problem.pool_cost(allocation.size, strata.peak) @ allocation.pools
        ),
        "level": problem.level,
        "expected_width": overall_width(problem, allocation, strata.prevalence),
        "width_at_high": overall_width(problem, allocation, strata.peak),
        "chance_none_positive": none_positive.prod(),
        "chance_all_positive": all_positive.prod(),
        "mean_squared_error": error,
        "cost_range": cost_range(problem, allocation, budget),
    }
