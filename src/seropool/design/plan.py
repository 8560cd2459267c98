"""Solve a planning problem, and say what to expect of the answer."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from seropool.config.design import DesignConfig
from seropool.design.allocation import Choice
from seropool.design.budget import Budget, Usage, settle_budget
from seropool.design.comparison import with_individual_tests, with_this_round
from seropool.design.curve import curve_for_money, curve_within, near_best
from seropool.design.finite_sample import mean_squared_error
from seropool.design.notes import plan_notes
from seropool.design.optimise import best_choice, design_of
from seropool.design.precision import overall_width, stratum_widths
from seropool.design.problem import Design, Problem
from seropool.design.results import CurvePoint, Plan, SizeAdvice, StratumPlan, Target
from seropool.design.screening import plan_screening, procedure
from seropool.design.settings import largest_size
from seropool.design.target import reach_target
from seropool.design.thresholds import size_bands
from seropool.model.dilution import Array


def make_plan(
    problem: Problem,
    settings: DesignConfig,
    used: Usage | None = None,
    flags: Sequence[str] | None = None,
    notes: Sequence[str] = (),
) -> Plan | SizeAdvice:
    """Only the size can be advised when there is no budget, count of pools, target or round."""
    target, for_target = None, None
    if settings.target_margin or settings.target_change:
        target, for_target = reach_target(problem, settings)
    problem, budget = settle_budget(problem, settings, for_target, used)
    largest = largest_size(settings, problem.pooling.assay)
    screening, screening_sizes = plan_screening(
        problem.pooling.assay, problem.strata, largest, settings.min_sensitivity
    )
    if budget is None:
        curve, error = curve_for_money(problem)
        size = problem.sizes[[error.argmin()]]
        return SizeAdvice(
            **_about_size(problem, settings, curve, error, int(error.argmin()), target),
            screening=screening,
            notes=[*notes, *plan_notes(problem, settings, size, None, None)],
        )
    choice = for_target if budget.source == "target" else best_choice(problem, budget.limits)
    assert choice is not None
    design = design_of(problem, choice)
    curve, error = curve_within(problem, budget.limits, choice)
    best = int(error.argmin() if problem.stratified else choice.column[0])
    return Plan(
        **_about_size(problem, settings, curve, error, best, target),
        **_outlook(problem, budget, choice),
        screening=screening,
        notes=[*notes, *plan_notes(problem, settings, design.size, design.pools, budget.source)],
        individual=with_individual_tests(problem, budget, choice),
        repeat=with_this_round(problem, budget, choice, used) if used else None,
        strata=_rows(problem, choice, error, screening_sizes, largest, flags),
    )


def _about_size(
    problem: Problem,
    settings: DesignConfig,
    curve: list[CurvePoint],
    error: Array,
    best: int,
    target: Target | None,
) -> dict[str, Any]:
    strata, terms = problem.strata, problem.terms
    (low,), (high,) = near_best(problem.sizes, error[None], np.array([best]))
    largest = largest_size(settings, problem.pooling.assay)
    charted = [point.pool_size for point in curve]
    costs = (
        float(strata.weight @ terms.cost_per_test),
        float(strata.weight @ terms.cost_per_specimen),
    )
    return {
        "pool_size": problem.sizes[best],
        "pool_size_low": low,
        "pool_size_high": high,
        "criterion": problem.criterion,
        "planning_prevalence": strata.weight @ strata.prevalence,
        "planning_low": strata.weight @ strata.low,
        "planning_high": strata.weight @ strata.high,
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


def _outlook(problem: Problem, budget: Budget, choice: Choice) -> dict[str, Any]:
    strata, pooling = problem.strata, problem.pooling
    design, cost = design_of(problem, choice), _money(choice.uses(problem.cost))
    none_positive, all_positive = _chances(problem, design)
    error = None
    if not (problem.stratified or pooling.retests):
        ends = strata.low[0], strata.high[0]
        (error,) = mean_squared_error(pooling.assay, *design, *ends, problem.design_effect)
    return {
        "budget": cost if budget.source == "pools" else _money(budget.limits[0].amount),
        "budget_source": budget.source,
        "pools": design.pools.sum(),
        "specimens": design.pools @ design.size,
        "expected_tests": choice.uses(problem.tests),
        "expected_cost": cost,
        "cost_at_high": _money(problem.pool_cost(design.size, strata.high) @ design.pools),
        "level": problem.level,
        "expected_width": overall_width(problem, design, strata.prevalence),
        "width_at_high": overall_width(problem, design, strata.high),
        "chance_none_positive": none_positive.prod(),
        "chance_all_positive": all_positive.prod(),
        "mean_squared_error": error,
    }


def _rows(
    problem: Problem,
    choice: Choice,
    error: Array,
    screening_sizes: Array,
    largest: int,
    flags: Sequence[str] | None,
) -> list[StratumPlan]:
    strata, design = problem.strata, design_of(problem, choice)
    cost = choice.of(problem.cost) * design.pools
    if problem.stratified:
        pools = cost[:, None] / problem.cost
        error = np.where(pools >= problem.least_pools * (1 - 1e-9), problem.loss / pools, np.inf)
    low, high = near_best(problem.sizes, np.atleast_2d(error), choice.column)
    none_positive, all_positive = _chances(problem, design)
    screened = procedure(problem.pooling.assay, screening_sizes, strata.prevalence)
    own_flags = zip(
        flags or [""] * len(cost),
        np.where(
            problem.stratified & (design.pools <= problem.required_pools(design.size)),
            "at_minimum",
            "",
        ),
        np.where(design.size == largest, "at_size_cap", ""),
        strict=True,
    )
    columns = {
        "labels": strata.labels,
        "pool_size": design.size,
        "pools": design.pools,
        "specimens": design.size * design.pools,
        "expected_tests": choice.of(problem.tests) * design.pools,
        "expected_cost": [_money(value) for value in cost],
        "pool_size_low": low,
        "pool_size_high": high,
        "planning_prevalence": strata.prevalence,
        "planning_low": strata.low,
        "planning_high": strata.high,
        "expected_width": stratum_widths(problem, design, strata.prevalence),
        "chance_none_positive": none_positive,
        "chance_all_positive": all_positive,
        "screening_pool_size": screening_sizes,
        "screening_tests_saved": 1 - screened.tests_per_specimen,
        "screening_sensitivity": screened.sensitivity,
        "flags": [";".join(filter(None, names)) for names in own_flags],
    }
    rows = zip(*columns.values(), strict=True)
    return [StratumPlan(**dict(zip(columns, row, strict=True))) for row in rows]


def _chances(problem: Problem, design: Design) -> tuple[Array, Array]:
    """That none of each stratum's pools is positive, and that all are."""
    rate = problem.pooling.assay.positive_rate(design.size, problem.strata.prevalence)
    return (1 - rate) ** design.pools, rate**design.pools


def _money(value: float | Array) -> float:
    """Without the last digits, where 3 × 0.1 exceeds 0.3."""
    return float(f"{float(value):.12g}")
