"""Each optimiser against exhaustive search, with money in exact fractions."""

import re
from fractions import Fraction
from itertools import product
from math import comb

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.special import ndtri

from seropool.design.recommend import recommend_design, recommend_screening
from seropool.design.solve.allocation import Constraint, allocate, cheapest
from seropool.design.solve.finite_sample import firth_estimate
from seropool.errors import ConfigError
from seropool.model.assay import Assay

prevalences = st.floats(0.002, 0.45)
accuracies = st.sampled_from([(1, 1), (0.95, 0.99), (0.8, 0.9), (1, 0.95), (0.7, 1)])
dimes = st.integers(1, 60).map(lambda count: Fraction(count, 10))


def rate(size, p, se, sp):
    return se - (se + sp - 1) * (1 - p) ** size


def variance(size, p, se, sp):
    theta = rate(size, p, se, sp)
    return theta * (1 - theta) / ((se + sp - 1) * size * (1 - p) ** (size - 1)) ** 2


def unsaturated(size, p, se, sp):
    """The fewest pools that the documented rule against saturation allows."""
    theta = np.minimum(rate(size, p, se, sp), se - 1e-9)
    spread = ndtri(0.975) * np.sqrt(se * (1 - se)) + ndtri(0.95) * np.sqrt(theta * (1 - theta))
    fewest = np.maximum(np.log(0.05) / np.log(theta), (spread / (se - theta)) ** 2)
    return np.where(size > 1, np.ceil(fewest), 1)


def priced(test, specimen, accuracy, cap):
    costs = {"cost_per_test": float(test), "cost_per_specimen": float(specimen)}
    return {"sensitivity": accuracy[0], "specificity": accuracy[1], "max_pool_size": cap, **costs}


def exact_error(size, count, p, se, sp):
    x, theta = np.arange(count + 1), rate(size, p[:, None], se, sp)
    mass = np.array([float(comb(count, k)) for k in x]) * theta**x * (1 - theta) ** (count - x)
    errors = firth_estimate(Assay(se, sp), size, count, x) - p[:, None]
    return (mass * errors**2).sum(axis=1).mean()


@settings(max_examples=150)
@given(
    st.lists(prevalences, min_size=2, max_size=2).map(sorted),
    accuracies,
    st.tuples(dimes, dimes, st.integers(1, 25)),
    st.integers(1, 14),
    st.sampled_from(["variance", "minimax", "regret", "mse"]),
    st.booleans(),
)
def test_one_population(ends, accuracy, money, cap, criterion, fixed):
    test, specimen, multiple = money
    budget = multiple * (test + 2 * specimen)  # exactly enough for some design: floats may not be
    count = multiple // 2 + 1 if fixed else None
    designs = [
        (m, n)
        for m in range(1, cap + 1)
        for n in ([count] if fixed else range(1, 2 * multiple + 1))
        if n * (test + m * specimen) <= budget
        and (criterion != "mse" or n >= unsaturated(m, ends[1], *accuracy))
    ]
    grid, midpoints = np.linspace(*ends, 401), np.linspace(*ends, 201)[1::2]
    across = np.array([variance(m, grid, *accuracy) / n for m, n in designs])
    if criterion == "mse":
        most = dict(designs)  # the budget is spent: fewer pools can win only by a lucky constant
        values = [
            exact_error(m, n, midpoints, *accuracy) if n == most[m] else 1 for m, n in designs
        ]
    else:
        worst = (across / across.min(axis=0) if criterion == "regret" else across).max(axis=1)
        values = across[:, 200] if criterion == "variance" else worst
    options = priced(test, specimen, accuracy, cap)
    plan = recommend_design(ends, budget=float(budget), pools=count, criterion=criterion, **options)
    assert values[designs.index((plan.pool_size, plan.pools))] <= min(values) * (1 + 1e-4)
    assert plan.expected_cost <= plan.budget


def exhaustive(loss, cost, min_pools, budget):
    """Every design, as sums over the strata of each one's every choice."""
    spent, total = np.zeros(1), np.zeros(1)
    for row in range(len(loss)):
        choices = [
            (n * cost[row, m], loss[row, m] / n)
            for m in range(loss.shape[1])
            for n in range(int(min_pools[row, m]), int(budget // cost[row, m]) + 1)
        ]
        spent = np.add.outer(spent, [c for c, _ in choices]).ravel()
        total = np.add.outer(total, [v for _, v in choices]).ravel()
        spent, total = spent[spent <= budget], total[spent <= budget]
    return total.min()


@settings(max_examples=400)
@given(
    st.integers(0, 2**32), st.integers(1, 5), st.integers(1, 4), st.integers(0, 45), st.booleans()
)
def test_the_knapsack(seed, strata, sizes, spare, alike):
    rng, shape = np.random.default_rng(seed), (1 if alike else strata, sizes)
    tables = rng.lognormal(0, 1.5, shape), rng.integers(2, 12, shape), rng.integers(1, 4, shape)
    loss, cost, min_pools = (
        np.broadcast_to(table, (strata, sizes)).astype(float) for table in tables
    )
    budget = (cost * min_pools).min(axis=1).sum() + spare
    choice = allocate(loss, min_pools, [Constraint(cost, budget)])
    assert choice.uses(cost) <= budget
    assert (choice.pools >= choice.of(min_pools)).all()
    assert choice.variance(loss) == pytest.approx(
        exhaustive(loss, cost, min_pools, budget), rel=1e-10
    )


@given(
    st.lists(st.tuples(prevalences, st.integers(1, 9), st.integers(1, 5)), min_size=2, max_size=3),
    accuracies,
    st.integers(1, 5),
    st.integers(60, 130),
)
def test_strata_with_their_own_costs_and_minimums(strata, accuracy, cap, budget):
    p, people, specimen = (np.array(column)[:, None] for column in zip(*strata, strict=True))
    sizes = np.arange(1, cap + 1)
    loss = (people / people.sum()) ** 2 * variance(sizes, p, *accuracy)
    min_pools = np.maximum(2, unsaturated(sizes, p, *accuracy))
    rows = [{"prevalence": a, "population": b, "cost_per_specimen": c} for a, b, c in strata]
    plan = recommend_design(strata=rows, budget=budget, min_pools=2, **priced(4, 0, accuracy, cap))
    found = sum(loss[h, s.pool_size - 1] / s.pools for h, s in enumerate(plan.strata))
    assert found == pytest.approx(exhaustive(loss, 4 + sizes * specimen, min_pools, budget))
    assert plan.expected_cost <= budget


@pytest.mark.parametrize("strata", [30, 1000])
def test_large_allocations_are_near_the_bound_of_divisible_pools(strata):
    rng = np.random.default_rng(strata)
    loss, cost = rng.lognormal(0, 0.5, (2, strata, 10))
    budget = 60.0 * strata
    choice = allocate(loss, np.ones(loss.shape), [Constraint(cost, budget)])
    bound = np.sqrt(loss * cost).min(axis=1).sum() ** 2 / budget
    assert choice.uses(cost) <= budget * (1 + 1e-12)
    assert bound <= choice.variance(loss) <= 1.0003 * bound


@given(st.integers(0, 2**32), st.integers(8, 14), st.integers(12, 30))
def test_two_limits_both_hold_and_the_design_is_nearly_the_best(seed, tests, specimens):
    sizes, rng = np.arange(1.0, 4), np.random.default_rng(seed)
    loss = rng.lognormal(0, 1, (2, 1)) * variance(sizes, rng.uniform(0.01, 0.4, (2, 1)), 1, 1)
    constraints = [
        Constraint(np.ones((2, 3)), tests),
        Constraint(np.tile(sizes, (2, 1)), specimens),
    ]
    assume(cheapest(np.ones((2, 3)), constraints).fits(constraints))
    best = min(
        loss[0, a] / m + loss[1, b] / n
        for a, b, m, n in product(range(3), range(3), range(1, tests), range(1, tests))
        if m + n <= tests and m * sizes[a] + n * sizes[b] <= specimens
    )
    choice = allocate(loss, np.ones((2, 3)), constraints)
    assert choice.fits(constraints)
    assert choice.variance(loss) <= 1.1 * best


@given(st.floats(0.0005, 0.45), accuracies, st.integers(1, 60))
def test_screening_takes_the_first_local_optimum(p, accuracy, cap):
    tests = {k: 1 / k + rate(k, p, *accuracy) for k in range(2, 400)}
    first = next((k for k in range(2, 399) if tests[k + 1] >= tests[k] + 1e-15), 1)
    size = min(first, cap)
    found = recommend_screening(
        p, sensitivity=accuracy[0], specificity=accuracy[1], max_pool_size=cap
    )
    assert found.pool_size == (size if size > 1 and tests[size] < 1 else 1)
    assert ("test individually" in found.advice) == (found.pool_size == 1)


@given(
    prevalences, accuracies, dimes, dimes, st.integers(1, 12), st.floats(0.01, 0.1), st.booleans()
)
def test_the_smallest_budget_for_a_target(p, accuracy, test, specimen, cap, target, is_change):
    def needed(m):
        if not is_change:
            return ndtri(0.975) ** 2 * variance(m, p, *accuracy) / target**2
        both = variance(m, p, *accuracy) + variance(m, p + target, *accuracy)
        return (ndtri(0.975) + ndtri(0.9)) ** 2 * both / target**2

    smallest = min(np.ceil(needed(m)) * (test + m * specimen) for m in range(1, cap + 1))
    aim = {"target_change": target, "power": 0.9} if is_change else {"target_margin": target}
    plan = recommend_design(p, **aim, **priced(test, specimen, accuracy, cap))
    assert plan.pools >= needed(plan.pool_size)
    assert plan.target.budget == pytest.approx(plan.expected_cost)
    assert plan.expected_cost == pytest.approx(smallest)


@settings(max_examples=25)
@given(
    st.lists(prevalences, min_size=1, max_size=3), dimes, dimes, st.integers(1, 9), st.booleans()
)
def test_an_impossible_budget_names_the_smallest_that_works(
    guesses, test, specimen, min_pools, retests
):
    rows = [{"prevalence": p, "population": 1} for p in guesses]
    options = priced(test, specimen, (0.9, 0.99), 6)
    options |= {"strata": rows, "min_pools": min_pools, "min_specimens": 12, "retests": retests}
    with pytest.raises(ConfigError, match="smallest budget that works") as refusal:
        recommend_design(budget=0.01, **options)
    smallest = float(re.search(r"works is ([\d,.]+)\.$", str(refusal.value))[1].replace(",", ""))
    assert recommend_design(budget=smallest, **options).expected_cost <= smallest
    with pytest.raises(ConfigError):
        recommend_design(budget=smallest - 0.011, **options)
