"""The planner's closed forms and predictions against the estimator that will meet the data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from patterns import node, overall, pools, retested, table
from scipy.stats import binom
from studies import closed_loop
from trees import dorfman_outcomes, information

from seropool.design.recommend import recommend_design, recommend_screening
from seropool.design.solve.finite_sample import firth_estimate
from seropool.model.assay import Assay
from seropool.model.binomial import binomial_outcomes
from seropool.model.closed_forms import Pooling
from seropool.model.dilution import Load, MeasuredSensitivity
from seropool.model.protocol import pool_outcomes

POISSON = {"model": "poisson", "mean": 10}
COSTS = {"cost_per_test": 20, "cost_per_specimen": 3}
dilutions = st.sampled_from(
    [None, Load("poisson", 4), Load("logarithmic", 5, 13.3), MeasuredSensitivity((1, 60), (1, 0.8))]
)
assays = st.builds(
    Assay, st.sampled_from([1, 0.95, 0.7]), st.sampled_from([1, 0.99, 0.9]), dilutions
)


def by_count(size, count, *accuracy, **settings):
    """The product's table for each possible number of positive pools."""
    rows = [row for x in range(count + 1) for row in pools(size, count, x, stratum=[str(x)])]
    return table(rows, *accuracy, config={"strata": ["x"]}, **settings).iloc[1:]


@given(assays, st.integers(1, 60), st.floats(1e-5, 0.3), st.booleans())
def test_variance_is_that_of_the_tree_likelihood(assay, size, p, retests):
    outcomes = (dorfman_outcomes if retests else pool_outcomes)(size, "a")
    expected = information(outcomes, {"a": assay}, p)
    assert 1 / Pooling(assay, retests).variance(size, p) == pytest.approx(expected, rel=1e-6)


def test_a_saturated_pool_tells_nothing_rather_than_everything():
    assert (Pooling(Assay()).variance([500, 10_000], 0.3) > 1e50).all()


def test_the_table_for_many_strata_agrees_with_direct_evaluation():
    pooling, sizes, p = (
        Pooling(Assay(0.9, 0.98), True),
        np.arange(1.0, 9),
        np.geomspace(1e-9, 0.9, 300),
    )
    assert np.allclose(
        pooling.variance_by_size(sizes, p) / pooling.variance(sizes, p[:, None]), 1, rtol=2e-3
    )


@given(st.integers(1, 10**7), st.floats(0, 1))
def test_binomial_outcomes_have_the_right_moments(n, rate):
    x, mass = binomial_outcomes(n, rate)
    assert mass @ x == pytest.approx(n * rate, rel=1e-5, abs=1e-9)
    assert mass @ (x - n * rate) ** 2 == pytest.approx(n * rate * (1 - rate), rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("size", [1, 4, 50])
@pytest.mark.parametrize(("se", "sp", "diluted"), [(1, 1, 0), (0.9, 0.97, 0), (0.95, 0.99, 1)])
def test_the_closed_form_is_the_product_s_default_estimate(size, se, sp, diluted):
    assay = Assay(se, sp, Load("poisson", 10) if diluted else None)
    product = by_count(size, 30, se, sp, dilution=POISSON if diluted else None)["estimate"]
    assert firth_estimate(assay, size, 30, np.arange(31)) == pytest.approx(
        product, rel=1e-5, abs=1e-9
    )


@pytest.mark.parametrize(
    ("p", "count", "se", "sp"),
    [
        (0.05, 40, 1, 1),
        (0.002, 30, 1, 1),
        (0.002, 80, 0.95, 0.98),
        (0.15, 12, 1, 1),
        (0.2, 60, 0.9, 1),
        (0.02, 200, "154/181", "322/326"),
    ],
)
def test_the_expected_width_is_the_mean_of_the_product_s_intervals(p, count, se, sp):
    accuracy = {"sensitivity": se, "specificity": sp}
    plan = recommend_design(p, pools=count, max_pool_size=10, **accuracy)
    found = by_count(plan.pool_size, count, se, sp)
    one = plan.screening.individual
    rate = Assay(one.sensitivity, one.specificity).positive_rate(plan.pool_size, p)
    mass = binom.pmf(np.arange(count + 1), count, rate)
    assert plan.expected_width == pytest.approx(mass @ (found["upper"] - found["lower"]), rel=0.07)
    assert (plan.chance_none_positive, plan.chance_all_positive) == pytest.approx(mass[[0, -1]])


@pytest.mark.parametrize("retests", [False, True])
def test_accuracy_slopes_are_those_of_the_product_s_estimate(retests):
    size, p, se, sp = 4, 0.06, 0.9, 0.97
    cases = binom.pmf(np.arange(size + 1), size, p)
    positive = cases * np.where(np.arange(size + 1) > 0, se, 1 - sp)
    retests_positive = sum(
        share * np.convolve(binom.pmf(range(j + 1), j, se), binom.pmf(range(5 - j), 4 - j, 1 - sp))
        for j, share in enumerate(positive)
    )
    rows = [
        {"tree": retested(size, r) if retests else node(size, 1), "pools": round(1e8 * share)}
        for r, share in enumerate(retests_positive)
    ]
    rows.append({"tree": node(size, 0), "pools": round(1e8 * (1 - positive.sum()))})
    moved = [
        overall(rows, se + a, sp + b)["estimate"] - overall(rows, se - a, sp - b)["estimate"]
        for a, b in ((1e-3, 0), (0, 1e-3))
    ]
    slopes = Pooling(Assay(se, sp), retests).accuracy_slopes(size, p)
    assert slopes == pytest.approx(np.array(moved) / 2e-3, rel=0.01)


def test_assay_uncertainty_puts_a_margin_out_of_reach_and_says_how_far():
    options = {"sensitivity": "154/181", "specificity": "322/326", "max_pool_size": 20, **COSTS}
    refused = recommend_design(0.05, target_margin=0.002, **options).target
    assert refused.budget is None
    assert "out of reach at any budget" in refused.advice
    assert (
        recommend_design(0.05, target_margin=0.99 * refused.assay_limit, **options).target.budget
        is None
    )
    plan = recommend_design(0.05, target_margin=1.05 * refused.assay_limit, **options)
    assert plan.expected_width == pytest.approx(2.1 * refused.assay_limit, rel=0.02)
    # The same error in both rounds mostly cancels in a change.
    assert recommend_design(0.05, target_change=0.002, **options).target.budget is not None


def test_the_budget_for_a_change_gives_the_promised_power():
    plan = recommend_design(0.03, target_change=0.015, power=0.8, **COSTS)
    rng, size, count = np.random.default_rng(3), plan.pool_size, plan.pools
    before, after = (
        firth_estimate(Assay(), size, count, rng.binomial(count, 1 - (1 - p) ** size, 20_000))
        for p in (0.03, 0.045)
    )
    variance = sum(Pooling(Assay()).variance(size, p) for p in (before, after)) / count
    assert np.mean(after - before > 1.96 * np.sqrt(variance)) == pytest.approx(0.8, abs=0.02)


def test_a_design_effect_multiplies_the_budget_for_a_margin():
    plain, clustered = (
        recommend_design(0.03, target_margin=0.003, design_effect=d, **COSTS) for d in (1, 2)
    )
    assert clustered.target.budget == pytest.approx(2 * plain.target.budget, rel=2e-3)


def test_the_gain_over_individual_tests_is_the_ratio_of_variances_at_equal_cost():
    plan = recommend_design(0.0465, budget=8160, cost_per_test=72, cost_per_specimen=4)
    pooled = (1 - 0.9535**19) / (55 * 19**2 * 0.9535**17)
    assert plan.individual.gain == pytest.approx(0.0465 * 0.9535 / (55 * 148 / 76) / pooled)
    errors = {point.pool_size: point.relative_error for point in plan.curve}
    assert errors[19] == 1 == min(errors.values())
    assert errors[plan.pool_size_low] <= 1.05 < errors[plan.pool_size_low - 1]


def test_dilution_and_a_floor_on_sensitivity_shrink_the_pools():
    accuracy = {"sensitivity": 0.95, "specificity": 0.95}
    diluted = {"dilution": POISSON, **accuracy}
    assert (
        recommend_design(0.01, **diluted, **COSTS).pool_size
        < recommend_design(0.01, **accuracy, **COSTS).pool_size
    )
    free, floored = (recommend_screening(0.01, min_sensitivity=s, **diluted) for s in (None, 0.8))
    assert floored.pool_size < free.pool_size < recommend_screening(0.01, **accuracy).pool_size
    assert free.pooled.sensitivity < 0.8 <= floored.pooled.sensitivity
    assert "no pool size" in recommend_screening(0.01, min_sensitivity=0.92, **accuracy).advice
    assert "even that" in recommend_screening(0.01, min_sensitivity=0.99, **accuracy).advice


@pytest.mark.parametrize("se", [1, 0.9])
def test_a_guarded_design_seldom_leaves_the_interval_open(se):
    plan = recommend_design((0.002, 0.05), pools=60, criterion="mse", sensitivity=se)
    mass = binom.pmf(np.arange(61), 60, Assay(se).positive_rate(plan.pool_size, 0.05))
    assert plan.pool_size > 5
    assert mass @ (by_count(plan.pool_size, 60, se)["upper"] > 0.9) < 0.06


def test_in_a_closed_loop_the_plan_beats_fixed_pools_and_keeps_its_promise():
    found = closed_loop.against_fixed_sizes(False, 2, 1, np.array([0.01, 0.02, 0.04, 0.08, 0.16]))
    assert found["its error over the plan's"] > 1
    assert found["rounds within budget"] == 1
    assert closed_loop.realised_over_promised(1, 40) == (pytest.approx(1, abs=0.15), False)
