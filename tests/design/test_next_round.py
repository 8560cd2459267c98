"""`plan_round` on real output of the estimator, for every kind of round."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from patterns import configured, node, pattern_table, pools, retested

from seropool.design.next_round import plan_round
from seropool.design.recommend import recommend_design
from seropool.errors import ConfigError
from seropool.estimate.round import analyse_round
from seropool.results.plan import PLAN_COLUMNS, Plan

COSTS = {"cost_per_test": 20, "cost_per_specimen": 3}
TWO_REGIONS = pools(5, 60, 6, stratum=["north"]) + pools(5, 60, 25, stratum=["south"])


def planned(rows, *accuracy, people=None, dilution=None, assays=None, **design):
    strata = ["region"] if any(row.get("stratum", []) != [] for row in rows) else []
    sections = {"strata": strata, "design": design} | ({"assays": assays} if assays else {})
    config = configured(*accuracy, dilution=dilution, config=sections)
    population = people and pd.DataFrame({"region": list(people), "count": people.values()})
    patterns = pattern_table(rows).replace({"stratum": {"null": None}})
    analysis = analyse_round("r1", patterns, config, population)
    plan = plan_round(analysis.table, analysis.summary, config, population)
    assert list(plan.table) == ["round", "scope", *strata, *PLAN_COLUMNS]
    assert plan.table.notna().all(axis=None)
    assert Plan.model_validate_json(plan.detail.model_dump_json()) == plan.detail
    assert plan.table.eval("1 <= pool_size_low <= pool_size <= pool_size_high").all()
    assert plan.table.eval("planning_low <= planning_prevalence <= planning_high < 1").all()
    assert plan.table.eval("pools >= 1 and 0 < expected_width <= 1 + 1e-9").all()
    assert plan.table["pool_size_high"].max() <= plan.detail.max_pool_size
    assert plan.table["expected_cost"].sum() == pytest.approx(plan.detail.expected_cost)
    assert plan.detail.expected_cost <= plan.detail.budget * (1 + 1e-11)
    return plan.table, plan.detail, analysis.table


def test_the_range_is_the_robust_limits_widened_for_growth():
    table, _, estimates = planned(TWO_REGIONS, 0.95, 0.99, growth=1, **COSTS)
    strata = estimates[estimates["scope"] == "stratum"]
    assert list(table["region"]) == ["north", "south"]
    assert np.allclose(table["planning_high"], 2 * strata["robust_upper"])
    assert np.allclose(table["planning_low"], strata["robust_lower"] / 2, atol=1e-8)
    assert table["pool_size"][0] > table["pool_size"][1]


def test_without_strata_the_plan_is_the_command_s_for_the_same_range():
    design = {"budget": 5000, "max_pool_size": 30, "criterion": "minimax", **COSTS}
    table, detail, _ = planned(pools(10, 80, 12), 0.9, 0.99, **design)
    ends = detail.planning_low, detail.planning_high
    alone = recommend_design(ends, sensitivity=0.9, specificity=0.99, **design)
    assert table[["scope", "pool_size", "pools"]].values.tolist() == [
        ["overall", alone.pool_size, alone.pools]
    ]


def test_with_costs_and_no_budget_it_spends_what_the_round_cost():
    _, detail, _ = planned(TWO_REGIONS, **COSTS)
    assert (detail.budget_source, detail.budget) == ("this_round", 120 * 20 + 600 * 3)
    assert detail.expected_cost > 0.99 * detail.budget


@pytest.mark.parametrize("size", [1, 5, 100])
def test_with_no_costs_it_uses_no_more_tests_or_specimens(size):
    rows = pools(size, 300, 8, stratum=["north"]) + pools(size, 300, 30, stratum=["south"])
    _, detail, _ = planned(rows, "154/181", "322/326", people={"north": 9, "south": 1})
    assert detail.expected_tests <= 600
    assert detail.specimens <= 600 * size
    assert max(detail.expected_tests / 600, detail.specimens / 600 / size) > 0.98
    assert detail.repeat.gain > 1  # the round ignored that nine in ten live in the north


def test_no_positives_gives_larger_pools_but_not_absurd_ones():
    table, _, _ = planned(pools(10, 30, 0), max_pool_size=1000, **COSTS)
    assert 10 < table["pool_size"][0] < 100
    assert table["chance_all_positive"][0] < 0.01


def test_all_positive_gives_smaller_pools_but_still_pools():
    table, _, _ = planned(pools(50, 30, 30), **COSTS)
    assert 2 <= table["pool_size"][0] <= 10
    assert table["flags"][0] == "all_positive"


def test_unsampled_strata_are_planned_and_empty_ones_are_not():
    people = {"north": 500, "south": 500, "islands": 200, "desert": 0}
    table, detail, _ = planned(TWO_REGIONS, people=people, **COSTS)
    assert list(table["region"]) == ["north", "south", "islands"]
    assert table["flags"][2].startswith("unsampled")
    assert table["pools"][2] > 5
    assert any("did not sample" in note for note in detail.notes)


def test_a_round_too_small_for_the_minimums_is_raised_but_a_budget_is_not():
    table, detail, _ = planned(TWO_REGIONS, min_pools=200, **COSTS)
    assert (detail.budget_source, list(table["pools"])) == ("minimums", [200, 200])
    assert planned(TWO_REGIONS, min_pools=200)[1].budget_source == "minimums"
    with pytest.raises(ConfigError, match="smallest budget that works is 9,200"):
        planned(TWO_REGIONS, min_pools=200, budget=9199, **COSTS)


def test_strata_have_their_own_costs_and_minimums():
    dear = {"where": {"region": "SOUTH"}, "cost_per_specimen": 40, "min_pools": 80}
    absent = {"where": {"region": ["moon"]}, "min_pools": 9}
    table, detail, _ = planned(TWO_REGIONS, budget=5000, by_stratum=[dear, absent], **COSTS)
    south = table.iloc[1]
    assert south["pools"] == 80
    assert south["expected_cost"] == 80 * (20 + 40 * south["pool_size"])
    assert "at_minimum" in south["flags"]
    assert any("moon" in note for note in detail.notes)
    with pytest.raises(ConfigError, match="'area' is not a strata column"):
        planned(TWO_REGIONS, by_stratum=[{"where": {"area": "south"}, "min_pools": 2}])


def test_a_fixed_total_of_pools_holds_beside_the_budget():
    _, detail, _ = planned(TWO_REGIONS, budget=5000, pools=60, **COSTS)
    assert 58 <= detail.pools <= 60


def test_retests_are_planned_when_the_round_made_them():
    rows = [{"tree": node(5, 0), "pools": 80}, {"tree": retested(5, 1), "pools": 20}]
    _, detail, _ = planned(rows, 0.95, 0.99, **COSTS)
    assert detail.retests
    assert detail.expected_tests > detail.pools
    assert detail.cost_at_high > detail.expected_cost
    assert not planned(rows, 0.95, 0.99, retests=False, **COSTS)[1].retests


def test_several_assays_plan_with_the_main_one():
    assays = {
        "confirm": {"sensitivity": 0.99, "specificity": 0.999},
        "a": {"sensitivity": 0.8, "specificity": 0.99},
    }
    rows = [{"tree": node(5, 0), "pools": 80}]
    rows.append({"tree": retested(5, 1, retest_assay="confirm"), "pools": 10})
    _, detail, _ = planned(rows, assays=assays)
    assert detail.screening.individual.sensitivity == pytest.approx(0.8)


def test_the_round_s_design_effect_widens_the_expected_interval():
    rows = [row for c in range(12) for row in pools(5, 20, 10 * (c % 3 == 0), cluster=str(c))]
    clustered, plain = (planned(rows, design_effect=d, **COSTS)[1] for d in (None, 1))
    assert clustered.design_effect > 3
    assert clustered.expected_width > 1.5 * plain.expected_width


def test_a_dilution_table_ends_the_sizes():
    dilution = {"model": "table", "sensitivity": {5: 0.93, 8: 0.92}}
    _, detail, _ = planned(pools(5, 200, 3), 0.95, 0.99, dilution=dilution, **COSTS)
    assert detail.max_pool_size == detail.pool_size == 8


def test_strata_that_mixed_pools_cannot_separate_borrow_the_overall_range():
    members = [[["north"], 2], [["south"], 3]]
    rows = [
        {"tree": [5, "a", result, [], members], "pools": count, "stratum": None}
        for result, count in ((0, 80), (1, 20))
    ]
    for people in (None, {"north": 1, "south": 9}):
        table, detail, _ = planned(rows, people=people)
        assert table["flags"].str.contains("no_estimate").all()
        assert 0.02 < detail.planning_prevalence < 0.08
        assert detail.expected_tests <= 100


def test_a_target_sets_the_budget_unless_there_is_one():
    _, detail, _ = planned(TWO_REGIONS, target_margin=0.01, **COSTS)
    assert (detail.budget_source, detail.budget) == ("target", pytest.approx(detail.target.budget))
    assert detail.expected_width == pytest.approx(0.02, rel=0.03)
    assert planned(TWO_REGIONS, target_margin=0.01, budget=999, **COSTS)[1].budget == 999
    _, detail, _ = planned(TWO_REGIONS, "40/50", "95/100", target_margin=0.001, **COSTS)
    assert (detail.budget_source, detail.target.budget) == ("this_round", None)


@settings(max_examples=20)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([1, 2, 9, 260]), st.integers(1, 12), st.sampled_from([0, 0.3, 1])
        ),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from([(1, 1), (0.8, 0.95), ("45/50", "99/100")]),
    st.sampled_from([{}, COSTS]),
    st.sampled_from([None, "variance", "minimax", "regret", "mse"]),
    st.booleans(),
)
def test_any_round_of_traps_gets_a_plan(traps, accuracy, costs, criterion, retests):
    rows = [
        row
        for trap, (size, count, share) in enumerate(traps)
        for row in pools(size, count, round(share * count), stratum=[str(trap)])
    ]
    table, _, _ = planned(rows, *accuracy, criterion=criterion, retests=retests, **costs)
    assert len(table) == len(traps)
