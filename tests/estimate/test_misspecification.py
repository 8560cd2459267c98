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
        se, sp = scenarios[:, 0].T
        estimate = (0.2 - 4 * (se - 0.857) ** 2 - 40 * (sp - 0.982) ** 2)[:, None]
        return Fit(estimate, estimate, estimate, "peaked", [""])

    estimator.fit = peaked
    assert bias_bounds(estimator).bias_upper == pytest.approx(0.2, abs=5e-5)


def test_ranges_come_from_config_then_validation_then_defaults():
    found = analysed(pools(1, 100, 20), 0.9, "99/100").summary
    se, sp = found.assays[0].sensitivity, found.assays[0].specificity
    assert (se.range_source, se.range) == ("default", pytest.approx((0.8, 0.9)))
    assert (sp.range_source, sp.range) == ("validation", pytest.approx((0.954, 0.999), abs=1e-3))
    assert "default_bias_ranges" in [caution.code for caution in found.cautions]


def test_santa_clara():
    found = analysed(pools(1, 3330, 50), "103/122", "399/401")
    assert found.table["estimate"][0] == pytest.approx(0.0119, abs=1e-4)
    assert found.table["lower"][0] <= 0.003
    (caution,) = found.summary.cautions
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
    assert [s.ruled_out for s in scenarios] == [True, False, True, True]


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
