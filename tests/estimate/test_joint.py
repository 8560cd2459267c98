"""Pools that mix strata, against enumeration, the unmixed estimator and simulation."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from enumeration import enumerated_likelihood
from scipy import sparse
from scipy.optimize import minimize
from studies import mixed_pools as study
from studies.mixed_pools import ASSAY, PERFECT

from seropool.errors import ConfigError
from seropool.estimate.joint.compositions import PoolCompositions
from seropool.estimate.joint.information import moment_tables
from seropool.estimate.sample import MIXED, Sample
from seropool.model.assay import Assay
from seropool.model.dilution import Load
from seropool.model.tree import AssayResult, Tree, collect, pool

IMPERFECT = Assay(0.9, 0.98)
POSITIVE = (AssayResult(ASSAY, True),)


def mixed(positive, *members):
    named = tuple(((str(stratum),), count) for stratum, count in enumerate(members) if count)
    return Tree(sum(members), (AssayResult(ASSAY, positive),), (), named)


def retested(strata, results):
    singles = (mixed(bool(y), *[0] * s, 1) for s, y in zip(strata, results, strict=True))
    return Tree(len(strata), POSITIVE, collect((single, 1) for single in singles))


def pools(total, positive, *members):
    return [(mixed(True, *members), positive), (mixed(False, *members), total - positive)]


def sample_of(patterns, strata=2):
    trees, counts = zip(*(pattern for pattern in patterns if pattern[1]), strict=True)
    names, each = [(str(stratum),) for stratum in range(strata)], np.arange(len(trees))
    return Sample(names, list(trees), np.full(len(trees), MIXED), each, np.array(counts, float))


def estimator(sample, assay=PERFECT, shares=None, **settings):
    return study.estimator_for(
        sample, assay, sample.specimens if shares is None else shares, **settings
    )


def fitted(*arguments, **settings):
    return estimator(*arguments, **settings).estimates.fit


def not_separable(fit):
    return np.isnan(fit.estimate[0]).tolist()


def figures(fit):
    return np.array([fit.estimate, fit.lower, fit.upper])


def simulated(setting, seed=3):
    rng = np.random.default_rng(seed)
    return study.draw_sample(setting, *study.draw_population(setting, rng)[:2], rng)


@pytest.mark.parametrize("share_retested", [0.0, 1.0])
def test_the_mle_maximises_the_enumerated_likelihood(share_retested):
    sample = simulated(study.Setting("", 2, 300, (3, 3), 0.15, IMPERFECT, retested=share_retested))

    def loss(p):
        by_stratum = dict(zip(sample.strata, p, strict=True))
        chances = [
            enumerated_likelihood(
                sample.trees[tree], {ASSAY: IMPERFECT}, by_stratum if s == MIXED else p[s]
            )
            for s, tree in zip(sample.stratum, sample.tree, strict=True)
        ]
        return -sample.pools @ np.log(chances)

    best = minimize(loss, [0.1, 0.1], bounds=[(0.001, 0.9)] * 2).x
    assert fitted(sample, IMPERFECT, method="mle").estimate[0, 1:] == pytest.approx(best, rel=1e-3)
    assert fitted(sample, IMPERFECT).estimate[0, 1:] == pytest.approx(best, abs=0.003)


@pytest.mark.parametrize(
    ("assay", "retests", "tolerance"),
    [
        (Assay(0.9, 0.95, Load("poisson", 4.0)), False, 0.002),
        (Assay(1 - 1e-9, 1 - 1e-9), True, 0.01),
        (Assay(0.95, 0.99), True, 0.03),
        (Assay(0.85, 0.9), True, 0.1),
        (Assay(0.95, 0.99, Load("poisson", 4.0)), True, 0.08),
    ],
)
def test_the_information_is_close_to_the_enumerated_one(assay, retests, tolerance):
    strata, p, assays = [0, 0, 1, 1, 2], np.array([0.01, 0.04, 0.1]), {ASSAY: assay}
    positive = [retested(strata, results) for results in product((0, 1), repeat=5)]
    outcomes = [mixed(False, 2, 2, 1), *(positive if retests else [mixed(True, 2, 2, 1)])]
    sample = sample_of([(outcome, 1) for outcome in outcomes], 3)

    def chances(p):
        by_stratum = dict(zip(sample.strata, p, strict=True))
        return np.array([enumerated_likelihood(tree, assays, by_stratum) for tree in outcomes])

    slopes = np.array([chances(p + h) - chances(p - h) for h in 1e-5 * np.eye(3)]) / 2e-5
    exact = slopes / chances(p) @ slopes.T
    information = next(moment_tables(PoolCompositions(sample), [assays])).at(p)
    used = np.vstack([information.expected_scores(step).toarray() for step in np.eye(3)])
    scale = np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
    assert used / scale == pytest.approx(exact / scale, abs=tolerance)


@pytest.mark.parametrize("share_retested", [0.0, 1.0])
@pytest.mark.parametrize("design", ["simple", "weights", "nested", "shared"])
def test_one_mixed_pool_barely_moves_the_unmixed_answer(design, share_retested):
    setting = study.Setting("", 6, 2000, (8, 8), 0.02, mixing=0, retested=share_retested)
    if design in ("nested", "shared"):
        setting = replace(setting, clusters=30, cluster_spread=0.6)
    pure = simulated(setting)
    if design == "weights":
        weight = 1.0 + 3 * (np.arange(len(pure.pools)) % 2)
        pure = replace(pure, weight=pure.pools * weight, weight_squares=pure.pools * weight**2)
    added = {"stratum": MIXED, "tree": len(pure.trees), "pools": 1, "cluster": 0}
    longer = {
        name: np.append(getattr(pure, name), value)
        for name, value in (added | {"weight": 1, "weight_squares": 1}).items()
        if getattr(pure, name) is not None
    }
    with_one = replace(pure, trees=[*pure.trees, mixed(False, 4, 4)], **longer)
    clusters = "shared" if design == "shared" else "nested"
    options = {"shares": np.arange(1, 7) / 21, "clusters": clusters}
    direct, joint = (estimator(each, setting.assay, **options) for each in (pure, with_one))
    before, after = (figures(each.estimates.fit) for each in (direct, joint))
    gap = abs(after - before) / (before[2] - before[1])
    assert gap[0].max() < 0.05
    assert gap[1:].max() < 0.08
    assert joint.variance.effect[0] == pytest.approx(direct.variance.effect[0], rel=0.05)


def test_pools_all_alike_give_the_overall_and_no_stratum():
    fit = fitted(sample_of(pools(100, 20, 5, 5)), interval="skew-score")
    trees = [pool(10, True, ASSAY), pool(10, False, ASSAY)]
    unstratified = Sample([("0",)], trees, np.zeros(2, int), np.arange(2), np.array([20.0, 80.0]))
    expected = figures(fitted(unstratified))[:, 0, 0]
    assert figures(fit)[:, 0, 0] == pytest.approx(expected, rel=0.002)
    assert not_separable(fit) == [False, True, True]
    assert np.isnan(fit.estimate[0, 1:]).all()
    # Either stratum may hold every positive.
    assert (fit.lower[0, 1:] == 0).all()
    assert (fit.upper[0, 1:] >= 1 - (1 - expected[2]) ** 2).all()
    assert (fit.upper[0, 1:] < 0.07).all()


def test_an_overall_unlike_the_pools_is_widened_and_then_given_up():
    sample = sample_of(pools(100, 20, 5, 5))
    alike, near, far = (fitted(sample, shares=[w, 1 - w]) for w in (0.5, 0.52, 0.8))
    assert near.estimate[0, 0] == pytest.approx(alike.estimate[0, 0])
    assert near.upper[0, 0] == pytest.approx(alike.upper[0, 0] * 1.04)
    assert not_separable(far)[0]
    assert far.upper[0, 0] == pytest.approx(alike.upper[0, 0] * 1.6)


def test_a_margin_is_estimated_although_its_strata_are_not():
    sample = sample_of(pools(100, 10, 2, 2, 0, 0) + pools(100, 40, 0, 0, 2, 2), 4)
    rows = sparse.csr_array([[0.25] * 4, [0.5, 0.5, 0, 0], [0, 0, 0.5, 0.5], [0.5, 0, 0.5, 0]])
    found = estimator(sample)
    found.domains = replace(found.domains, weights=rows)
    fit = found.estimates.fit
    assert fit.estimate[0, 1:3] == pytest.approx(1 - np.array([0.9, 0.6]) ** 0.25, rel=0.01)
    assert not_separable(fit) == [False, False, False, True]


def test_two_rare_strata_in_one_pool_do_not_cost_the_overall():
    patterns = pools(900, 90, 5, 1) + pools(900, 90, 1, 5) + pools(1, 1, 0, 0, 1, 3)
    fit = fitted(sample_of(patterns, 4), shares=[0.4995, 0.4995, 0.0005, 0.0005])
    assert not_separable(fit) == [False, False, False, True, True]
    assert fit.estimate[0, 0] == pytest.approx(1 - 0.9 ** (1 / 6), rel=0.03)


def test_retests_separate_pools_that_are_all_alike():
    strata = [0, 0, 1, 1]
    found = [(retested(strata, [1, 0, 0, 0]), 30), (retested(strata, [0, 0, 1, 0]), 5)]
    fit = fitted(sample_of([*found, (mixed(False, 2, 2), 165)]))
    assert fit.estimate[0, 1:] == pytest.approx([30 / 400, 5 / 400], rel=0.005)


def test_sub_pools_that_are_all_alike_separate_nothing():
    split = Tree(8, POSITIVE, collect([(mixed(True, 2, 2), 1), (mixed(False, 2, 2), 1)]))
    fit = fitted(sample_of([(split, 20), (mixed(False, 4, 4), 80)]))
    assert not_separable(fit) == [False, True, True]
    assert fit.estimate[0, 0] == pytest.approx(1 - 0.9**0.25, rel=0.02)


def test_an_unusable_pool_counts_through_its_retests():
    unusable = retested([0, 0, 1], [1, 0, 0])._replace(results=())
    assert fitted(sample_of([(unusable, 50)])).estimate[0, 1:] == pytest.approx([0.5, 0], abs=0.002)


@pytest.mark.parametrize("assay", [PERFECT, IMPERFECT])
@pytest.mark.parametrize("interval", ["auto", "score", "wald"])
@pytest.mark.parametrize(
    "patterns",
    [
        pools(15, 0, 5, 5) + pools(15, 0, 2, 8),
        pools(15, 15, 5, 5) + pools(15, 15, 2, 8),
        pools(500, 1, 5, 5) + pools(500, 0, 2, 8),
        pools(1, 1, 1, 2),
        pools(1, 0, 1, 2),
        pools(100, 1, 1000, 4000) + pools(100, 0, 4000, 1000),
    ],
)
def test_limits_at_the_boundaries_are_finite_and_apart(patterns, interval, assay):
    fit = fitted(sample_of(patterns), assay, interval=interval)
    assert ((fit.lower >= 0) & (fit.lower < fit.upper) & (fit.upper <= 1)).all()
    assert np.isfinite(fit.estimate[0, 0]) or fit.upper[0, 0] - fit.lower[0, 0] == 1


def test_no_positives_give_zero_and_about_the_exact_limit():
    fit = fitted(sample_of(pools(15, 0, 5, 5) + pools(15, 0, 2, 8)))
    assert (fit.estimate == 0).all()
    assert fit.upper[0, 0] == pytest.approx(1 - 0.025 ** (1 / 300), rel=0.05)


def test_a_scenario_does_not_depend_on_those_before_it():
    sample = simulated(study.Setting("", 5, 150, (6, 6), 0.04, retested=1.0))
    se, sp = np.linspace(1, 0.7, 20), np.linspace(1, 0.9, 20)
    found = estimator(sample, Assay(se[1], sp[1]))
    together = figures(found.fit(found.with_main_assay(se, sp)))
    for at in (1, 19):
        alone = figures(fitted(sample, Assay(se[at], sp[at])))
        assert together[:, at] == pytest.approx(alone[:, 0], abs=1e-6)


def test_copying_each_cluster_adds_no_precision():
    sample = simulated(study.Setting("", 3, 300, (6, 6), 0.05, clusters=60, cluster_spread=0.8))
    once, copied = (estimator(replace(sample, pools=sample.pools * n)).variance for n in (1, 5))
    assert copied.effect[0] == pytest.approx(5 * once.effect[0], rel=0.05)
    assert copied.degrees_of_freedom[0] == 59


def test_weights_count_as_copies_for_the_estimate_but_not_for_its_precision():
    sample = sample_of(pools(200, 20, 4, 1) + pools(200, 60, 1, 4) + pools(200, 80, 4, 1))
    weight = np.array([1, 1, 1, 1, 9, 9.0])
    copied = fitted(replace(sample, pools=sample.pools * weight), shares=[0.5, 0.5])
    for unit in (1, 1000):
        each = weight * unit
        weighted = replace(
            sample, weight=sample.pools * each, weight_squares=sample.pools * each**2
        )
        fit = fitted(weighted, shares=[0.5, 0.5])
        assert fit.estimate == pytest.approx(copied.estimate, rel=0.02)
        assert (fit.upper - fit.lower)[0, 1] > 1.5 * (copied.upper - copied.lower)[0, 1]


@pytest.mark.parametrize(
    "setting",
    [{"method": name} for name in ("gart", "moment", "mir")]
    + [{"interval": name} for name in ("exact", "likelihood")],
)
def test_choices_for_unmixed_pools_are_refused(setting):
    with pytest.raises(ConfigError, match="mix strata"):
        fitted(sample_of(pools(10, 2, 1, 2)), **setting)


@pytest.mark.parametrize("share_retested", [0.0, 1.0])
def test_coverage_in_a_short_study(share_retested):
    result = study.run(study.Setting("", 4, 100, (5, 5), 0.05, retested=share_retested), 150)
    assert result["coverage"] >= 0.92
    assert 0.92 <= result["stratum coverage"] <= 0.99
    assert abs(result["bias/RMSE"]) < 0.25


def test_few_pools_to_a_stratum_do_not_bias_the_overall():
    crowded = study.Setting("", 80, 200, (10, 10), 0.02, imbalance=0.1)
    assert abs(study.run(crowded, 70)["bias"]) < 0.06
