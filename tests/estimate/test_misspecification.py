"""Bias bounds, scenarios, the tipping point and the assay check."""

import numpy as np
import pytest
from patterns import (
    analysed,
    configured,
    expected_dorfman_counts,
    node,
    overall,
    pattern_table,
    pools,
    retested,
)
from studies.assay_check import firing_rate

from seropool.estimate.bias.bounds import Bounds, bias_bounds
from seropool.estimate.fit import Fit
from seropool.estimate.round import round_estimator

RANGES = {"bias": {"sensitivity": [0.8, 0.95], "specificity": [0.96, 0.995]}}


def dorfman_rows(positive_retests, negative, size=4):
    rows = [{"tree": retested(size, x), "pools": n} for x, n in enumerate(positive_retests)]
    return [*rows, {"tree": node(size, 0), "pools": negative}]


def test_bounds_without_retests_are_the_corners():
    found = overall(pools(1, 1000, 100), 0.9, 0.98, config=RANGES, bias=True)
    assert found["bias_lower"] == pytest.approx((0.1 - 0.04) / (0.95 - 0.04))
    assert found["bias_upper"] == pytest.approx((0.1 - 0.005) / (0.8 - 0.005))
    assert found["robust_lower"] == pytest.approx(overall(pools(1, 1000, 100), 0.95, 0.96)["lower"])
    assert found["robust_upper"] == pytest.approx(overall(pools(1, 1000, 100), 0.8, 0.995)["upper"])


def test_bounds_with_retests_match_a_dense_grid():
    rows = dorfman_rows([6, 40, 8, 1], 300)
    estimator = round_estimator("r", pattern_table(rows), configured(0.9, 0.98), None)
    se, sp = np.meshgrid(np.linspace(0.8, 0.95, 12), np.linspace(0.96, 0.995, 12))
    dense = estimator.fit(estimator.with_main_assay(se.ravel(), sp.ravel()))
    found = overall(rows, 0.9, 0.98, config=RANGES, bias=True)
    expected = [dense.estimate.min(), dense.estimate.max(), dense.lower.min(), dense.upper.max()]
    assert [*found[list(Bounds._fields)]] == pytest.approx(expected, rel=1e-4)


def test_the_search_finds_an_extreme_between_grid_points():
    config = configured(0.9, 0.98, config=RANGES)
    estimator = round_estimator("r", pattern_table(pools(1, 100, 10)), config, None)

    def peaked(scenarios):
        se, sp, _ = scenarios[:, 0].T
        estimate = (0.2 - 4 * (se - 0.857) ** 2 - 40 * (sp - 0.982) ** 2)[:, None]
        return Fit(estimate, estimate, estimate, [""], 0)

    estimator.fit = peaked
    assert bias_bounds(estimator).bias_upper == pytest.approx(0.2, abs=5e-5)


def test_default_ranges_reach_both_ways_and_validation_counts_only_widen_them():
    found = analysed(pools(1, 100, 20), 0.9, "99/100").summary
    se, sp = found.assays[0].sensitivity, found.assays[0].specificity
    assert (se.range_source, se.range) == ("default", pytest.approx((0.8, 0.95)))
    assert (sp.range_source, sp.range) == ("validation", pytest.approx((0.954, 0.999), abs=1e-3))
    assert "default_bias_ranges" in [caution.code for caution in found.cautions]
    known, counted = (
        overall(pools(1, 2000, 1000), se, 0.995, bias=True) for se in (0.95, "950/1000")
    )
    assert counted["robust_upper"] == pytest.approx(known["robust_upper"])
    assert counted["robust_upper"] > (0.5 - 0.005) / (0.85 - 0.005)


def test_no_serious_warning_rests_on_a_default_range():
    rows = pools(10, 2000, 36)
    assert not any(warning.serious for warning in analysed(rows, 1, 1).summary.cautions)
    own = analysed(rows, 1, 1, config={"bias": {"specificity": [0.98, 1]}}).summary.cautions
    assert [warning.code for warning in own if warning.serious] == ["false_positives"]


def cross_reacting(share, p=0.02, se=0.95, sp=0.98, total=10**7):
    """Dorfman counts when that share of false positives is of specimens that always react."""
    c = share * (1 - sp)
    return expected_dorfman_counts(5, c + (1 - c) * p, se, (sp - c * (1 - se)) / (1 - c), total)


@pytest.mark.parametrize("share", [0.3, 1])
def test_stated_cross_reaction_is_corrected_for(share):
    assay = {"sensitivity": 0.95, "specificity": 0.98, "cross_reactive": share}
    found = overall(cross_reacting(share), config={"assays": {"a": assay}})
    assert found["estimate"] == pytest.approx(0.02, rel=1e-3)
    assert found["lower"] < 0.02 < found["upper"] < 0.0202
    singles = overall(pools(1, 1000, 50), config={"assays": {"a": assay}})
    assert singles.equals(overall(pools(1, 1000, 50), 0.95, 0.98))


def test_unstated_cross_reaction_is_a_scenario_a_bound_and_a_failed_check():
    ranges = {"sensitivity": [0.95, 0.95], "specificity": [0.98, 0.98], "cross_reactive": [0, 1]}
    found = analysed(cross_reacting(1, total=5000), 0.95, 0.98, config={"bias": ranges})
    row, scenario, check = (
        found.table.iloc[0],
        found.summary.scenarios[-1],
        found.summary.assay_check,
    )
    assert row["lower"] > 0.03
    assert row["bias_lower"] == pytest.approx(0.02, rel=0.02) == scenario.estimate
    assert (scenario.cross_reactive, scenario.individual_bias) == (1, pytest.approx(0))
    assert check.fires and check.observed < check.expected
    assert any(w.serious and "cross-react" in w.text for w in found.summary.cautions)


@pytest.mark.parametrize("accuracy", [(1, 1), (0.999, 1), (1, 0.9999), ("200/200", "500/500")])
def test_a_good_assay_with_no_unconfirmed_pool_passes_the_check(accuracy):
    check = analysed(dorfman_rows([0, 40, 3], 400), *accuracy).summary.assay_check
    assert check.p_value > 0.5 and not check.fires


def test_santa_clara():
    found = analysed(pools(1, 3330, 50), "103/122", "399/401")
    assert found.table["estimate"][0] == pytest.approx(0.0119, abs=1e-4)
    assert found.table["lower"][0] <= 0.003
    (caution,) = [warning for warning in found.summary.cautions if warning.serious]
    assert (
        caution.serious and "False positives alone" in caution.text and "validation" in caution.text
    )


def test_the_tipping_point_is_where_the_interval_first_reaches_zero():
    rows = pools(5, 400, 30)
    tipping = analysed(rows, 0.95, 0.99).summary.tipping_specificity
    assert overall(rows, 0.95, tipping)["lower"] == 0 < overall(rows, 0.95, tipping + 1e-4)["lower"]
    assert 1 - tipping == pytest.approx(overall(pools(1, 400, 30))["lower"], abs=1e-4)


def test_scenarios_of_individual_tests_have_the_papers_interval():
    n, rate = 5000, 0.4
    scenarios = analysed(pools(1, n, 2000), 0.95, 0.98).summary.scenarios
    assert len(scenarios) == 4
    for s in scenarios:
        youden = s.sensitivity + s.specificity - 1
        assert s.bias == pytest.approx((rate - 0.02) / 0.93 - (rate + s.specificity - 1) / youden)
        assert s.individual_bias == pytest.approx(s.bias)
        margin = 1.959964 * np.sqrt(rate * (1 - rate) / n) * abs(1 / youden - 1 / 0.93)
        assert s.bias_upper - s.bias == pytest.approx(margin, rel=1e-3)


def test_a_scenario_with_more_false_positives_than_were_seen_is_ruled_out():
    scenarios = analysed(pools(5, 1000, 40), 0.95, 0.99).summary.scenarios
    assert [s.ruled_out for s in scenarios] == [True, False, True, True, False]


def test_the_assay_check_counts_and_recovers_the_specificity():
    rows = expected_dorfman_counts(6, 0.02, 0.95, 0.96, total=100_000)
    wrong, right = (analysed(rows, 0.95, sp).summary.assay_check for sp in (0.99, 0.96))
    assert wrong.fires and not right.fires
    assert right.observed == rows[0]["pools"] == pytest.approx(right.expected, rel=1e-3)
    assert wrong.specificity_lower < 0.96 < wrong.specificity_upper
    assert wrong.specificity == pytest.approx(0.96, abs=2e-4)


def test_the_assay_check_fires_on_a_worse_assay_and_seldom_on_the_stated_one():
    setting = {
        "strata": 4,
        "pools": 400,
        "size": 5,
        "prevalence": 0.02,
        "se": 0.95,
        "sp": 0.99,
        "panel": 0,
    }
    worse, stated = (firing_rate(setting, drop, replicates=20) for drop in (0.03, 0))
    assert worse["fires"] >= 0.95 and worse["robust"] >= 0.95
    assert stated["fires"] <= 0.1
