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


def planned(rows, *accuracy, people=None, dilution=None, assays=None, earlier=(), **design):
    strata = ["region"] if any(row.get("stratum", []) != [] for row in rows) else []
    sections = {"strata": strata, "design": design} | ({"assays": assays} if assays else {})
    config = configured(*accuracy, dilution=dilution, config=sections)
    population = people and pd.DataFrame({"region": list(people), "count": people.values()})
    patterns = pattern_table(rows).replace({"stratum": {"null": None}})
    rounds = {f"e{at}": pattern_table(each) for at, each in enumerate(earlier)}
    analysis = analyse_round("r1", patterns, config, population)
    plan = plan_round(
        analysis.table, analysis.summary, rounds | {"r1": patterns}, config, population
    )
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


def test_the_range_holds_the_estimate_and_widens_with_growth():
    (table, _, estimates), (wider, _, _) = (
        planned(TWO_REGIONS, 0.95, 0.99, growth=g, **COSTS) for g in (0.2, 1)
    )
    strata = estimates[estimates["scope"] == "stratum"].reset_index()
    assert list(table["region"]) == ["north", "south"]
    assert strata["estimate"].between(table["planning_low"], table["planning_high"]).all()
    assert table["planning_prevalence"].between(strata["lower"], strata["upper"]).all()
    assert (wider["planning_high"] > table["planning_high"]).all()
    assert (wider["planning_low"] < table["planning_low"]).all()


def at(prevalence, size=5, count=2000, **where):
    return pools(size, count, round(count * (1 - (1 - prevalence) ** size)), **where)


@pytest.mark.parametrize(
    ("path", "low", "high"),
    [
        ((0.01, 0.02, 0.04, 0.08), 0.11, 0.17),
        ((0.08,) * 4, 0.075, 0.085),
        ((0.64, 0.32, 0.16, 0.08), 0.03, 0.06),
    ],
)
def test_the_plan_follows_a_trend(path, low, high):
    *earlier, now = (at(p, size=2) for p in path)
    detail = planned(now, earlier=earlier, **COSTS)[1]
    assert low < detail.planning_prevalence < high
    assert len(detail.basis.rounds) == 4
    alone = planned(now, earlier=earlier, history=1, **COSTS)[1]
    assert (alone.planning_prevalence, alone.basis.rounds) == (
        pytest.approx(0.08, rel=0.03),
        ["r1"],
    )


def test_a_thin_round_is_planned_like_those_before():
    detail = planned(pools(5, 4, 0), earlier=[at(0.05)] * 3, **COSTS)[1]
    assert detail.planning_prevalence == pytest.approx(0.05, rel=0.1)


def test_a_thin_stratum_is_planned_like_the_others():
    rows = [row for name in "abcde" for row in at(0.02, count=200, stratum=[name])]
    table, detail, _ = planned([*rows, *pools(5, 1, 1, stratum=["f"])], **COSTS)
    assert table["planning_prevalence"].tolist() == pytest.approx([0.02] * 6, rel=0.1)
    assert detail.form == "one_size" and table["pool_size"].nunique() == 1


def test_unlike_strata_get_at_most_three_sizes():
    risks = np.geomspace(0.002, 0.3, 12)
    rows = [row for number, p in enumerate(risks) for row in at(p, 3, 3000, stratum=[str(number)])]
    costs = {"cost_per_test": 100, "cost_per_specimen": 1, "max_pool_size": 60}
    table, detail, _ = planned(rows, criterion="variance", **costs)
    assert (detail.form, table["pool_size"].is_monotonic_decreasing) == ("groups", True)
    assert 2 <= table["pool_size"].nunique() <= 3


def test_a_design_that_cannot_be_beaten_is_repeated():
    """With one test for each stratum's specimens, there is nothing to move."""
    sizes = {"a": 180, "b": 37, "c": 95, "d": 60}
    rows = [row for name, k in sizes.items() for row in pools(k, 1, name == "c", stratum=[name])]
    table, detail, _ = planned(rows)
    assert detail.form == "repeat"
    assert table[["pool_size", "pools"]].values.tolist() == [[k, 1] for k in sizes.values()]


def test_no_stratum_is_asked_for_more_specimens_than_it_has_people():
    table, detail, _ = planned(
        TWO_REGIONS,
        people={"north": 5000, "south": 400},
        budget=30_000,
        split="compromise",
        **COSTS,
    )
    assert 400 - table["pool_size"][1] < table["specimens"][1] <= 400
    assert detail.expected_cost > 0.99 * 30_000 or table["specimens"][0] > 4900


def test_the_compromise_and_a_margin_for_each_stratum_show_their_cost():
    people = {"north": 990_000, "south": 10_000}
    _, detail, _ = planned(TWO_REGIONS, people=people, budget=3000, stratum_margin=0.02, **COSTS)
    overall, compromise, margin = detail.splits
    assert [split.name for split in detail.splits] == ["overall", "compromise", "stratum_margin"]
    assert overall.overall_width < compromise.overall_width
    assert overall.fewest_pools < compromise.fewest_pools / 2
    assert margin.cost > 3000 and any("cannot give every stratum" in note for note in detail.notes)
    table, detail, _ = planned(
        TWO_REGIONS, people=people, budget=20_000, stratum_margin=0.02, **COSTS
    )
    assert detail.splits[0].name == "stratum_margin"
    assert table["expected_width"].max() == pytest.approx(0.04, rel=0.1)


@pytest.mark.parametrize("chance", [0.6, 0.9])
def test_retests_stay_within_the_budget_with_the_stated_chance(chance):
    rows = [{"tree": node(5, 0), "pools": 800}, {"tree": retested(5, 1), "pools": 200}]
    table, detail, _ = planned(rows, budget=50_000, budget_chance=chance, **COSTS)
    assert detail.cost_range.chance_within_budget == pytest.approx(chance, abs=0.02)
    assert detail.cost_range.chance_within_budget >= chance
    (size,), (count,) = table["pool_size"], table["pools"]
    ends = np.array([detail.planning_low, detail.planning_high])
    cost = count * (20 * (1 + size * (1 - (1 - ends) ** size)) + 3 * size)
    assert [detail.cost_range.low, detail.cost_range.high] == pytest.approx(cost, rel=0.05)


def test_clusters_are_planned_from_the_rounds_own_correlation():
    risks = np.tile([0.05, 0.15], 20)
    rows = [row for number, p in enumerate(risks) for row in at(p, 1, 400, cluster=f"v{number}")]
    table, detail, _ = planned(rows, budget=40_000, cost_per_cluster=300, **COSTS)
    clusters = detail.clusters
    # The variance of these clusters' means holds no sampling error, which the estimate takes out.
    assert clusters.intracluster_correlation == pytest.approx(
        risks.var(ddof=1) / 0.09 - 1 / 400, rel=0.02
    )
    assert table["pools"][0] == clusters.clusters * clusters.pools_per_cluster
    assert 40_000 - clusters.cost_of_each < detail.expected_cost + 300 * clusters.clusters <= 40_000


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
