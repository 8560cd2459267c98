"""Sampling weights and clusters, against textbook formulas."""

from itertools import chain

import numpy as np
import pandas as pd
import pytest
from patterns import analysed, configured, node, overall, pattern_table, pools, retested, table
from scipy.special import expit
from scipy.stats import norm, skew, t

from seropool.estimate.estimator import Estimator
from seropool.estimate.sample import Sample
from seropool.estimate.survey.skewness import skewness_from_clusters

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
    nested = overall(rows, interval="wald", clusters="nested", config=BY_SITE)
    shared = overall(rows, interval="wald", config=BY_SITE)
    assert half_width(nested) == pytest.approx(t.ppf(0.975, 14) * error / np.sqrt(2), rel=1e-3)
    assert half_width(shared) == pytest.approx(t.ppf(0.975, 7) * error, rel=1e-3)


def test_a_stratum_with_one_cluster_borrows_the_design_effect_and_says_so():
    lone = pools(1, 1600, POSITIVES.sum(), cluster="other", stratum=["b"])
    population = pd.DataFrame({"site": ["a", "b"], "count": 1})
    rows = [*clustered(POSITIVES, stratum=["a"]), *lone]
    found = analysed(rows, config=BY_SITE, population=population)
    a, b = found.table.iloc[1], found.table.iloc[2]
    assert (a["flags"], b["flags"]) == ("", "single_cluster")
    assert b["design_effect"] == pytest.approx(a["design_effect"])
    assert b["standard_error"] == pytest.approx(a["standard_error"], rel=0.01)
    assert "single_cluster" in [caution.code for caution in found.summary.cautions]


def test_clustering_that_cannot_be_measured_is_a_serious_caution():
    cautions = analysed(pools(5, 100, 9, cluster="only")).summary.cautions
    assert [c.serious for c in cautions if c.code == "single_cluster"] == [True]


def spread_over(clusters, mean_odds, sd):
    """Prevalences whose log odds are the quantiles of a normal distribution."""
    return expit(mean_odds + sd * norm.ppf((np.arange(clusters) + 0.5) / clusters))


@pytest.mark.parametrize(("mean_odds", "sd"), [(-2.5, 0.4), (2.5, 0.4), (-2, 1), (-6, 5)])
def test_the_skewness_from_clusters_is_that_of_their_mean(mean_odds, sd):
    shares, size = spread_over(900, mean_odds, sd), 10**5
    rows = [pools(1, size, round(size * p), cluster=str(at)) for at, p in enumerate(shares)]
    sample = Sample.from_patterns(pattern_table(chain(*rows)))
    variance = Estimator(sample, configured(), None).variance
    found = skewness_from_clusters(variance, shares.mean())
    assert found == pytest.approx(skew(shares) / 30, rel=0.05)


@pytest.mark.parametrize(
    ("clusters", "mean_odds", "sd", "words"),
    [
        (20, -3.5, 1, "upper limit may be too low"),
        (20, 3.5, 1, "lower limit may be too high"),
        (20, 0, 1, None),
        (20, -3.5, 0.4, None),
        (400, -3.5, 1, None),
    ],
)
def test_few_clusters_that_differ_greatly_are_warned_of(clusters, mean_odds, sd, words):
    positives = np.rint(200 * spread_over(clusters, mean_odds, sd)).astype(int)
    cautions = analysed(clustered(positives)).summary.cautions
    found = [c.serious and words in c.text for c in cautions if c.code == "skewed_clusters"]
    assert found == ([True] if words else [])


def drawn_in_regions(weights, positives=lambda at: 80 + 9 * at):
    """A cluster of 200 for each weight, which are listed by sampling stratum."""
    return [
        row
        for region, own in enumerate(weights)
        for at, weight in enumerate(own)
        for row in pools(
            1,
            200,
            positives(at),
            cluster=f"{region}-{at}",
            drawn_in=str(region),
            weight=weight,
        )
    ]


def test_effective_degrees_of_freedom_are_those_of_the_simulated_variance():
    weights = [[5, 3], [1, 2, 4], [1, 1, 1, 2, 3], [2, 2]]
    rows = [
        row | {"stratum": ["ab"[int(row["drawn_in"]) // 2]]} for row in drawn_in_regions(weights)
    ]
    rng = np.random.default_rng(1)
    parts = [len(own) * rng.normal(0, own, (400_000, len(own))).var(1, ddof=1) for own in weights]
    by_row = sum(parts), sum(parts[:2]), sum(parts[2:])
    found = table(rows, config=BY_SITE)
    assert found["effective_degrees_of_freedom"].tolist() == pytest.approx(
        [2 * variances.mean() ** 2 / variances.var() for variances in by_row], rel=0.02
    )
    assert found["degrees_of_freedom"].tolist() == [8, 3, 5]


def test_clusters_of_equal_weight_keep_the_degrees_of_freedom_counted():
    found = overall(drawn_in_regions([[2, 2, 2]] * 4))
    assert found["effective_degrees_of_freedom"] == pytest.approx(8)
    assert np.isnan(overall(pools(1, 200, 80))["effective_degrees_of_freedom"])


def test_the_interval_covers_when_two_clusters_carry_half_the_weight():
    """On the 12 degrees of freedom counted, it covers under 80% of the time."""
    rng, weights = np.random.default_rng(7), [[11, 11]] + [[1, 1]] * 11
    covered = []
    for _ in range(200):
        rows = drawn_in_regions(weights, lambda _: rng.binomial(200, expit(rng.normal(0, 0.6))))
        found = overall(rows)
        covered.append(found["lower"] <= 0.5 <= found["upper"])
    assert np.mean(covered) > 0.92


@pytest.mark.parametrize(("heaviest", "warned"), [(1, []), (1.5, []), (4, [True])])
def test_a_region_that_outweighs_the_rest_on_two_clusters_is_warned_of(heaviest, warned):
    summary = analysed(drawn_in_regions([[heaviest] * 2] + [[1, 1]] * 11)).summary
    assert summary.clustering.degrees_of_freedom == 12
    assert [c.serious for c in summary.cautions if c.code == "dominant_clusters"] == warned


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
    error = np.sqrt(((weight * (y - mean)) ** 2).sum() * 1000 / 999) / weight.sum()
    found = overall(rows, interval="wald")
    assert found["estimate"] == pytest.approx(mean)
    assert found["standard_error"] == pytest.approx(error)
    assert half_width(found) == pytest.approx(1.959964 * error, rel=2e-3)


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


def codes(found, serious):
    return [warning.code for warning in found.summary.cautions if warning.serious == serious]


def test_pools_that_are_whole_clusters_show_their_design_effect():
    households = [(node(4, 0), 170), (retested(4, 1), 10), (retested(4, 4), 20)]
    trees = [tree for tree, times in households for _ in range(times)]
    rows = [{"tree": tree, "pools": 1, "cluster": f"h{at}"} for at, tree in enumerate(trees)]
    error = np.repeat([0, 0.25, 1], [170, 10, 20]).std(ddof=1) / np.sqrt(200)
    named = analysed(rows)
    row = named.table.iloc[0]
    assert row["estimate"] == pytest.approx(90 / 800, rel=1e-6)
    assert row["standard_error"] == pytest.approx(error, rel=1e-4)
    assert row["design_effect"] == pytest.approx(
        error**2 / (90 * 710 / 800**3 * 200 / 199), rel=1e-4
    )
    assert codes(named, serious=True) == []
    unnamed = analysed([{"tree": tree, "pools": times} for tree, times in households])
    assert "positives_bunch" in codes(unnamed, serious=False)
    assert half_width(unnamed.table.iloc[0]) == pytest.approx(half_width(row), rel=0.01)


def test_whole_clusters_without_retests_are_a_serious_warning():
    rows = [{"tree": node(4, int(at < 30)), "pools": 1, "cluster": f"h{at}"} for at in range(200)]
    assert codes(analysed(rows), serious=True) == ["pools_are_clusters"]


def test_saturated_strata_make_the_figure_a_lower_bound_and_their_share_is_given():
    rows = [*pools(20, 6, 6, stratum=["a"]), *pools(20, 60, 6, stratum=["b"])]
    population = pd.DataFrame({"site": ["a", "b"], "count": [1, 3]})
    (text,) = [
        w.text
        for w in analysed(rows, config=BY_SITE, population=population).summary.cautions
        if w.serious
    ]
    assert "lower bound" in text and "25% of the population" in text and "smaller pools" in text


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (pools(1, 200, 30), 0.15),
        (pools(10, 200, 30), 1 - 0.85**0.1),
        ([*pools(1, 100, 10, weight=9.0), *pools(1, 100, 30, weight=1.0)], 0.2),
        ([{"tree": retested(4, x), "pools": 5} for x in (0, 1, 2)] + pools(4, 35, 0), 15 / 200),
    ],
)
def test_the_crude_figure_knows_nothing_of_weights_or_the_assay(rows, expected):
    assert overall(rows, 0.9, 0.98)["crude"] == pytest.approx(expected)


def test_weighting_pools_is_like_repeating_them_and_ignores_the_assay():
    cells = [(2, 20, 3), (5, 12, 1), (10, 10, 2)]
    weighted = overall([r for k, x, w in cells for r in pools(k, 40, x, weight=w)], 0.9, 0.98)
    repeated = overall([r for k, x, w in cells for r in pools(k, 40 * w, x * w)], 0.9, 0.98)
    assert weighted["crude_weighted"] == pytest.approx(repeated["crude"])
    assert weighted["crude_weighted"] != pytest.approx(weighted["crude"], rel=0.01)
    assert repeated["crude_weighted"] == repeated["crude"]
