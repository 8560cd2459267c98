"""Sampling weights, clusters and the change between rounds, against textbook formulas."""

import numpy as np
import pytest
from patterns import analysed, overall, pools, table
from scipy.stats import t

from seropool.estimate.change import compare_rounds

BY_SITE = {"strata": ["site"]}
POSITIVES = np.array([2, 30, 11, 5, 25, 9, 40, 14])


def clustered(positives, **where):
    return [r for at, x in enumerate(positives) for r in pools(1, 200, x, cluster=str(at), **where)]


def half_width(row):
    return (row["upper"] - row["lower"]) / 2


def test_clusters_give_the_variance_of_cluster_means():
    means = POSITIVES / 200
    found = analysed(clustered(POSITIVES), interval="wald")
    expected = t.ppf(0.975, 7) * means.std(ddof=1) / np.sqrt(8)
    assert half_width(found.table.iloc[0]) == pytest.approx(expected, rel=1e-3)
    assert found.table["estimate"][0] == pytest.approx(means.mean())
    assert found.summary.clustering.degrees_of_freedom == pytest.approx(7)


def test_a_cluster_id_may_name_different_clusters_or_the_same_one():
    rows = [*clustered(POSITIVES, stratum=["a"]), *clustered(POSITIVES, stratum=["b"])]
    error = (POSITIVES / 200).std(ddof=1) / np.sqrt(8)
    nested = overall(rows, interval="wald", config=BY_SITE)
    shared = overall(rows, interval="wald", clusters="shared", config=BY_SITE)
    assert half_width(nested) == pytest.approx(t.ppf(0.975, 14) * error / np.sqrt(2), rel=1e-3)
    assert half_width(shared) == pytest.approx(t.ppf(0.975, 7) * error, rel=1e-3)


def test_a_stratum_with_one_cluster_borrows_the_design_effect_and_says_so():
    lone = pools(1, 1600, POSITIVES.sum(), cluster="0", stratum=["b"])
    found = analysed([*clustered(POSITIVES, stratum=["a"]), *lone], config=BY_SITE)
    a, b = found.table.iloc[1], found.table.iloc[2]
    assert (a["flags"], b["flags"]) == ("", "single_cluster")
    assert half_width(b) == pytest.approx(half_width(a), rel=1e-3)
    assert "single_cluster" in [caution.code for caution in found.summary.cautions]


def test_clustering_that_cannot_be_measured_is_a_serious_caution():
    cautions = analysed(pools(5, 100, 9, cluster="only")).summary.cautions
    assert [c.serious for c in cautions if c.code == "single_cluster"] == [True]


def test_unlike_clusters_do_not_bias_pooled_estimates():
    prevalences = np.tile([0.005, 0.02, 0.035], 10)
    rows = [
        row
        for at, p in enumerate(prevalences)
        for row in pools(20, 2000, round(2000 * (1 - (1 - p) ** 20)), cluster=str(at))
    ]
    assert overall(rows, method="firth")["estimate"] < 0.0187
    assert overall(rows)["estimate"] == pytest.approx(0.02, rel=0.015)


def test_sampling_weights_give_the_weighted_mean_and_its_sandwich_variance():
    rows = [*pools(1, 900, 45, weight=1.0), *pools(1, 100, 30, weight=10.0)]
    weight, y = (
        np.repeat([1, 1, 10, 10], [45, 855, 30, 70]),
        np.repeat([1, 0, 1, 0], [45, 855, 30, 70]),
    )
    mean = np.average(y, weights=weight)
    error = np.sqrt(((weight * (y - mean)) ** 2).sum()) / weight.sum()
    found = overall(rows, interval="wald")
    assert found["estimate"] == pytest.approx(mean)
    assert half_width(found) == pytest.approx(1.959964 * error, rel=1e-3)


def test_without_a_population_strata_count_by_their_weights():
    rows = [
        *pools(1, 100, 10, weight=1.0, stratum=["a"]),
        *pools(1, 100, 50, weight=3.0, stratum=["b"]),
    ]
    assert table(rows, config=BY_SITE)["estimate"][0] == pytest.approx(0.4)


def test_validation_counts_add_their_delta_method_variance():
    n, rate, se, sp = 20_000, 0.2, 0.9, 0.95
    p = (rate + sp - 1) / (se + sp - 1)
    parts = (
        rate * (1 - rate) / n + p**2 * se * (1 - se) / 2000 + (1 - p) ** 2 * sp * (1 - sp) / 4000
    )
    found = overall(pools(1, n, 4000), "1800/2000", "3800/4000")
    assert half_width(found) == pytest.approx(1.959964 * np.sqrt(parts) / (se + sp - 1), rel=0.01)


def test_the_shared_assay_cancels_in_a_change():
    rounds = [analysed(pools(1, 10**6, x), 0.9, "95/100") for x in (100_000, 110_000)]
    change = compare_rounds(rounds[0].components, rounds[1].components, []).iloc[0]
    assert change["change"] == pytest.approx(0.01 / 0.85)
    assert half_width(change) < 0.0013 < 0.04 < half_width(rounds[0].table.iloc[0])


def test_a_change_over_different_strata_is_flagged():
    a, b = pools(5, 50, 5, stratum=["a"]), pools(5, 50, 9, stratum=["b"])
    before, after = (analysed(rows, config=BY_SITE).components for rows in (a, a + b))
    change = compare_rounds(before, after, ["site"])
    assert list(zip(change["scope"], change["flags"], strict=True)) == [
        ("overall", "strata_differ"),
        ("stratum", ""),
    ]
