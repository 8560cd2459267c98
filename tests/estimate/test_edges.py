"""Data at the limits: every result is finite, has width, and is flagged."""

from typing import get_args

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from patterns import analysed, node, overall, pools, retested, table

from seropool.config.estimate import Interval
from seropool.errors import ConfigError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
BY_SITE = {"strata": ["site"]}
EDGES = {
    "no positives": (pools(10, 30, 0), 1, 1, "no_positives"),
    "no positives, imperfect": (pools(10, 500, 0), 0.95, 0.9, "no_positives"),
    "all positive": (pools(5, 12, 12), 1, 1, "all_positive"),
    "all positive, imperfect": (pools(5, 200, 200), 0.9, 0.99, "all_positive"),
    "all positive individuals": (pools(1, 200, 200), 0.9, 0.99, "all_positive"),
    "below 1 − Sp": (pools(10, 1000, 5), 0.95, 0.97, "below_false_positive_rate"),
    "above Se": (pools(10, 200, 198), 0.9, 0.99, "above_sensitivity"),
    "one negative pool": (pools(10, 1, 0), 0.95, 0.99, "one_pool"),
    "one positive pool": (pools(10, 1, 1), 0.95, 0.99, "one_pool"),
    "one person": (pools(1, 1, 1), 1, 1, "one_pool"),
    "pools of 5,000": (pools(5000, 1000, 5), 1, 1, ""),
    "validated": (pools(10, 30, 0), "188/200", "795/800", "no_positives"),
}


def assert_usable(found):
    assert np.isfinite(found[["estimate", "lower", "upper"]].to_numpy(float)).all()
    assert (found["lower"] >= 0).all() and (found["upper"] <= 1).all()
    assert (found["lower"] <= found["estimate"]).all()
    assert (found["estimate"] <= found["upper"]).all()
    assert (found["upper"] > found["lower"]).all()


@pytest.mark.parametrize("case", EDGES)
@pytest.mark.parametrize("method", ["auto", "mle", "gart"])
@pytest.mark.parametrize("interval", [i for i in get_args(Interval) if i != "korn-graubard"])
def test_every_method_and_interval_at_the_edges(case, method, interval):
    rows, se, sp, flag = EDGES[case]
    found = table(rows, se, sp, method=method, interval=interval)
    assert_usable(found)
    assert flag in found["flags"][0].split(";")


@pytest.mark.parametrize("case", EDGES)
def test_the_whole_analysis_at_the_edges(case):
    rows, se, sp, _ = EDGES[case]
    found = analysed(rows, se, sp)
    row = found.table.iloc[0]
    assert row["robust_lower"] <= row["bias_lower"] <= row["estimate"] + 1e-12
    assert row["estimate"] - 1e-12 <= row["bias_upper"] <= row["robust_upper"]
    assert np.isfinite(found.grid.to_numpy()).all()
    if row["positive_pools"] < row["pools"] / 10 and row["pools"] > 1:
        assert row["robust_upper"] < 1.5 * row["upper"] + 1e-5


def test_pools_of_5000_find_one_in_a_million():
    found = overall(pools(5000, 1000, 5), method="mle")
    assert found["estimate"] == pytest.approx(-np.expm1(np.log(0.995) / 5000), rel=1e-8)


def test_no_positives_has_a_limit_at_least_as_long_as_the_exact_one():
    for accuracy in [(1, 1), (0.99, 0.9999), (0.95, 0.99)]:
        assert 0.0122 < overall(pools(10, 30, 0), *accuracy)["upper"] < 0.016


@given(st.integers(1, 5000), st.floats(0, 1), st.floats(0.7, 1), st.floats(0.7, 1))
def test_individual_tests_give_rogan_gladen(people, share, se, sp):
    positive = round(people * share)
    expected = np.clip((positive / people + sp - 1) / (se + sp - 1), 0, 1)
    found = overall(pools(1, people, positive), se, sp)["estimate"]
    assert found == pytest.approx(expected, rel=1e-7, abs=1e-8)


groups = st.tuples(st.integers(1, 300), st.integers(1, 40), st.sampled_from([0, 0, 0.1, 0.5, 1]))


@given(
    st.lists(st.lists(groups, min_size=1, max_size=3), min_size=1, max_size=5),
    st.sampled_from([(1, 1), (0.9, 1), (1, 0.98), (0.8, 0.9), ("45/50", "99/100")]),
)
def test_any_survey_gives_usable_rows_that_other_strata_leave_alone(strata, accuracy):
    by_site = [
        [row for k, n, share in stratum for row in pools(k, n, round(n * share), stratum=[str(at)])]
        for at, stratum in enumerate(strata)
    ]
    found = table([row for rows in by_site for row in rows], *accuracy, config=BY_SITE)
    assert_usable(found)
    alone = table(by_site[0], *accuracy, config=BY_SITE)
    for column in ("estimate", "lower", "upper"):
        assert found[column][1] == pytest.approx(alone[column][1], rel=0.01, abs=1e-9)


def test_one_saturated_stratum_does_not_make_the_overall_limit_useless():
    sites = {"a": (20, 3), "b": (20, 0), "c": (15, 15), "d": (15, 12)}
    rows = [r for site, (n, x) in sites.items() for r in pools(10, n, x, stratum=[site])]
    found = table(rows, 0.9, 0.98, config=BY_SITE).set_index("site")
    assert found["upper"]["b"] < 0.03
    assert found["upper"].iloc[0] < 0.5
    assert "saturated_strata" in found["flags"].iloc[0]


@pytest.mark.parametrize("positive_singles", [2, 5])
def test_the_higher_of_two_modes_is_found(positive_singles):
    x, p = positive_singles, np.geomspace(1e-5, 0.999, 400_000)
    single, large = (0.8 - 0.79 * (1 - p) ** k for k in (1, 100))
    log = x * np.log(single) + (12 - x) * np.log1p(-single) + np.log(large) + 7 * np.log1p(-large)
    assert ((log[1:-1] > log[:-2]) & (log[1:-1] > log[2:])).sum() == 2
    found = overall([*pools(1, 12, x), *pools(100, 8, 1)], 0.8, 0.99, method="mle")
    assert found["estimate"] == pytest.approx(p[log.argmax()], rel=1e-4)


def test_pools_that_disagree_by_size_are_flagged():
    assert overall([*pools(1, 400, 100), *pools(50, 400, 100)])["flags"] == "pool_size_misfit"
    assert overall([*pools(1, 400, 3), *pools(50, 400, 100)])["flags"] == ""


def test_strata_are_weighted_before_they_are_clipped():
    rows = [*pools(1, 100, 0, stratum=["a"]), *pools(1, 100, 20, stratum=["b"])]
    population = pd.DataFrame({"site": ["a", "b", "c"], "count": [3.0, 1.0, 1.0]})
    found = analysed(rows, 0.9, 0.98, config=BY_SITE, population=population)
    assert found.table["estimate"][0] == pytest.approx((0.25 * 0.2 - 0.02) / 0.88)
    assert found.summary.weighting.population_covered == pytest.approx(0.8)


DORFMAN = [{"tree": retested(4, 0), "pools": 1}, *pools(4, 9, 0)]


@pytest.mark.parametrize(
    ("rows", "accuracy", "settings", "reason"),
    [
        (DORFMAN, (1, 1), {}, "contradict"),
        (DORFMAN, (0.9, 0.9), {"interval": "score"}, "without retests"),
        (DORFMAN, (0.9, 0.9), {"method": "mir"}, "perfect test"),
        (pools(4, 9, 1), (0.9, 0.9), {"method": "moment"}, "every member"),
        (pools(4, 9, 1), (1, 1), {"method": "mir", "interval": "exact"}, "does not belong"),
        ([*pools(4, 9, 1), *pools(5, 2, 0)], (1, 1), {"interval": "exact"}, "one size"),
        (pools(4, 9, 1, weight=2.0), (1, 1), {"interval": "exact"}, "weights"),
        (pools(4, 9, 1), (1, 1), {"interval": "korn-graubard"}, "tested alone"),
        (pools(4, 9, 1), (0.9, 0.9), {"config": {"bias": {"sensitivity": [0.1, 1]}}}, "chance"),
        ([{"tree": node(4, 1, assay="other"), "pools": 1}], (1, 1), {}, "accuracy is not stated"),
    ],
)
def test_a_choice_that_does_not_apply_is_refused_with_the_reason(rows, accuracy, settings, reason):
    with pytest.raises(ConfigError, match=reason):
        table(rows, *accuracy, **settings)


def test_robust_limits_of_large_negative_pools_stay_small():
    rows = [*pools(200, 30, 0), *pools(40, 8, 1), *pools(3, 1, 0)]
    assert overall(rows, bias=True, config={"bias": {}})["robust_upper"] < 0.002


@pytest.mark.parametrize("sensitivity", [0.85, 0.95])
def test_a_few_negative_pools_rule_out_high_prevalences_though_others_are_retested(sensitivity):
    """Three negative pools of 10 have the chance (1 − θ)³, which gives an exact upper limit."""
    rows = [
        {"tree": node(10, 0), "pools": 3, "stratum": ["thin"]},
        {"tree": node(10, 0), "pools": 90, "stratum": ["wide"]},
        {"tree": retested(10, 1), "pools": 10, "stratum": ["wide"]},
    ]
    found = table(rows, sensitivity, 0.98, config={"strata": ["site"]}).set_index("site")
    exact = 1 - ((sensitivity - 1 + 0.025 ** (1 / 3)) / (sensitivity - 0.02)) ** 0.1
    assert 0.7 * exact < found.loc["thin", "upper"] < 1.3 * exact
