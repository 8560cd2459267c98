"""Threshold verdicts, against binGroup2's exact limits and by enumeration."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from seropool import ConfigError, judge_threshold
from seropool.estimate.threshold.sample_size import pools_needed

PEER = pd.read_csv(Path(__file__).parents[1] / "reference" / "threshold_upper_limits.csv")


def judged(data, se=1, sp=1, bias=None, **threshold):
    """Each row of `data` is a stratum, unless it has a `site`."""
    data = pd.DataFrame(data)
    data = data if "site" in data else data.assign(site=range(len(data)))
    assays = {"a": {"sensitivity": se, "specificity": sp}}
    config = {"strata": ["site"], "assays": assays, "bias": bias, "threshold": threshold}
    return judge_threshold(data, config)[1:].reset_index(drop=True)


def counts(size, pools, positive, **columns):
    return {"pool_size": size, "pools": pools, "positive_pools": positive, **columns}


@pytest.mark.parametrize(("sides", "column"), [(1, "cp_one_sided"), (2, "cp_two_sided")])
def test_exact_limits_equal_bingroups(sides, column):
    table = judged(PEER[["pools", "pool_size", "positive_pools"]], below=0.0005, sides=sides)
    np.testing.assert_allclose(table["limit"], PEER[column], rtol=1e-9)
    assert ((table["verdict"] == "met") == (PEER[column] < 0.0005)).all()
    assert set(table["interval"]) == {"exact"}


@pytest.mark.parametrize(("direction", "sign"), [("below", 1), ("above", -1)])
def test_no_prevalence_at_a_threshold_passes_too_often(direction, sign):
    limits = judged(counts(5, 40, np.arange(41)), 0.9, 0.98, **{direction: 0.1})["limit"].to_numpy()
    p = np.linspace(0.001, 0.3, 600)[:, None]
    chances = binom.pmf(np.arange(41), 40, 0.9 - 0.88 * (1 - p) ** 5)
    assert 0.045 < (chances * (sign * (p - limits) > 0)).sum(axis=1).max() <= 0.05


def test_pools_of_two_sizes_pass_no_more_often_than_the_level_allows():
    small, large = (grid.ravel() for grid in np.mgrid[:7, :9])
    site = np.arange(len(small))
    parts = [counts(10, 30, small, site=site), counts(50, 20, large, site=site)]
    table = judged(pd.concat(map(pd.DataFrame, parts)), below=0.01)
    assert table["limit"][0] == pytest.approx(1 - 0.05 ** (1 / 1300))
    p = np.linspace(0.001, 0.008, 200)[:, None]
    chances = binom.pmf(small, 30, 1 - (1 - p) ** 10) * binom.pmf(large, 20, 1 - (1 - p) ** 50)
    assert 0.04 < (chances * (table["limit"].to_numpy() < p)).sum(axis=1).max() <= 0.05


def test_a_lower_sensitivity_can_undo_a_pass():
    data = counts(100, [70], 0)
    row = judged(data, bias={"sensitivity": [0.8, 1]}, below=0.0005).iloc[0]
    assert (row["verdict"], row["robust_verdict"]) == ("met", "not_met")
    assert (1 - 0.8 * (1 - (1 - row["robust_limit"]) ** 100)) ** 70 == pytest.approx(0.05)
    known, validated = (judged(data, se, below=0.0005)["limit"][0] for se in (0.9, "9/10"))
    assert validated > 1.03 * known


def test_a_specificity_that_is_stated_too_low_earns_no_pass():
    row = judged(counts(1, [500], 0), sp=0.98, below=0.001).iloc[0]
    assert row["limit"] == pytest.approx(1 - 0.05 ** (1 / 500)) and row["verdict"] == "not_met"


@pytest.mark.parametrize(
    ("truth", "edge"), [(0, 0.01), (0.01, 0.03), (0.03, 0.01), (0.97, 0.9), (0.3, 0.36), (1, 0.95)]
)
def test_the_sample_needed_is_the_smallest_with_the_power(truth, edge):
    n, rates = np.arange(1, 2000), (truth, edge) if truth < edge else (1 - truth, 1 - edge)
    critical = binom.ppf(0.05, n, rates[1]) - 1
    smallest = n[binom.cdf(critical, n, rates[0]) >= 0.8][0]
    assert pools_needed(np.array([truth], float), np.array([edge]), 0.05, 0.8)[0] == smallest


def test_the_sample_needed_follows_pool_size_clusters_and_validation():
    table = judged(counts(100, [39, 39], [0, 9]), below=0.0005)
    assert table["specimens_needed"][0] == 6000 and pd.isna(table["specimens_needed"][1])
    villages = counts(1, 100, [0, 0, 0, 1, 1, 1, 2, 3, 9, 13] * 3, site="a")
    plain = judged(villages, below=0.05).iloc[0]
    clustered = judged(villages | {"cluster": [f"V{n}" for n in range(30)]}, below=0.05).iloc[0]
    assert clustered["specimens_needed"] > 5 * plain["specimens_needed"]
    assert clustered["limit"] > plain["limit"] and clustered["interval"] == "effective-exact"
    needed = [
        judged(villages, sp=sp, below=0.03)["specimens_needed"][0]
        for sp in (0.98, "980/1000", "49/50")
    ]
    assert needed[0] < needed[1]


def test_too_few_positive_clusters_are_flagged(caplog):
    villages = counts(1, 100, 0, site="a", cluster=[f"V{n}" for n in range(30)])
    assert "few_positive_clusters" in judged(villages, below=0.002)["flags"][0]
    assert "hot spots" in caplog.text


@pytest.mark.parametrize(
    ("threshold", "message"),
    [
        ({}, "either `below` or `above`"),
        ({"below": 2}, "Write 2% as 0.02"),
        ({"below": 0.01, "expected": 0.02}, "unless `expected` is below"),
    ],
)
def test_a_threshold_that_makes_no_sense_is_refused(threshold, message):
    with pytest.raises(ConfigError, match=message):
        judged(counts(1, [10], 0), **threshold)
