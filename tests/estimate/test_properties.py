"""What must hold for every survey, with a known accuracy."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from patterns import configured, pattern_table, pools

from seropool import estimate_prevalence
from seropool.estimate.round import round_estimator

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ACCURACIES = st.sampled_from([(1, 1), (0.95, 0.99), (0.85, 0.98), (0.9, 1)])
SEEDS = st.integers(0, 2**32)
LIMITS = ["estimate", "lower", "upper"]


def strata(sizes, fewest_pools=1, most_strata=5):
    """For each stratum: pool size, pools, positive pools, and its count in the population."""
    share = st.sampled_from([0, 0.02, 0.1, 0.3, 0.6, 0.9, 1])
    stratum = st.tuples(sizes, st.integers(fewest_pools, 300), share, st.integers(1, 20))
    return st.lists(
        stratum.map(lambda s: (*s[:2], round(s[1] * s[2]), s[3])), min_size=1, max_size=most_strata
    )


def estimates(survey, accuracy, known_shares=True, extra=None):
    rows = [
        row for at, (*stratum, _) in enumerate(survey) for row in pools(*stratum, stratum=[str(at)])
    ]
    population = pd.DataFrame(
        {"site": map(str, range(len(survey))), "count": [s[3] for s in survey]}
    )
    patterns = pd.concat([pattern_table(rows), extra], ignore_index=True)
    config = configured(*accuracy, config={"strata": ["site"]})
    return round_estimator("r", patterns, config, population if known_shares else None).estimates


def figures(found):
    return np.array([found.estimate, found.lower, found.upper])


@given(strata(st.just(1)), ACCURACIES, st.booleans())
def test_swapping_positive_and_negative_mirrors_every_figure(survey, accuracy, known_shares):
    found = figures(estimates(survey, accuracy, known_shares))
    swapped = [(k, n, n - x, count) for k, n, x, count in survey]
    mirrored = 1 - figures(estimates(swapped, accuracy[::-1], known_shares))[[0, 2, 1]]
    assert mirrored[0] == pytest.approx(found[0], abs=1e-7)
    assert (abs(mirrored - found) <= 0.005 * (found[2] - found[1])).all()


@given(strata(st.integers(1, 50)), ACCURACIES)
def test_a_domain_lies_between_its_least_and_greatest_stratum(survey, accuracy):
    whole, *parts = estimates(survey, accuracy).unclipped
    assert min(parts) - 1e-12 <= whole <= max(parts) + 1e-12


@given(strata(st.integers(1, 30)), ACCURACIES)
def test_one_more_positive_pool_lowers_no_estimate_and_hardly_a_limit(survey, accuracy):
    (k, n, x, count), *others = survey
    assume(x < n)
    before, after = (figures(estimates([(k, n, y, count), *others], accuracy)) for y in (x, x + 1))
    assert (after[0] >= before[0] - 1e-9).all()
    assert (after >= before - 0.04 * (before[2] - before[1])).all()


@given(strata(st.integers(1, 50), fewest_pools=10, most_strata=12), st.booleans())
def test_ten_positive_pools_of_a_perfect_test_rule_out_zero(survey, known_shares):
    assume(sum(x for _, _, x, _ in survey) >= 10)
    assert estimates(survey, (1, 1), known_shares).lower[0] > 0


@settings(max_examples=25)
@given(SEEDS, st.sampled_from([1, 5]), st.booleans(), st.booleans(), st.sampled_from([2, 4, 20]))
def test_a_further_strata_column_does_not_narrow_the_overall(
    seed, size, clustered, weighted, levels
):
    rng, count = np.random.default_rng(seed), 600
    level, village = rng.integers(levels, size=count), rng.integers(20, size=count)
    odds = rng.uniform(-3, 0) - np.log(size) + rng.normal(0, 1.5 / size, levels)[level]
    odds += rng.normal(0, 0.7 * clustered, 20)[village]
    positive = rng.binomial(size, 1 / (1 + np.exp(-odds))) > 0
    data = pd.DataFrame({"level": level, "pool_size": size, "result": positive * 1})
    data = data.assign(**{"cluster": [f"v{v}" for v in village]} if clustered else {})
    data = data.assign(**{"weight": rng.lognormal(0, 0.5, count)} if weighted else {})
    plain, split = (estimate_prevalence(data, by=by).iloc[0] for by in ([], "level"))
    assert split["upper"] - split["lower"] >= 0.9 * (plain["upper"] - plain["lower"])


@given(SEEDS, st.integers(2, 10), ACCURACIES, st.booleans(), st.booleans())
def test_one_more_pool_moves_the_overall_as_one_pool_should(seed, size, accuracy, positive, mixed):
    rng, (se, sp) = np.random.default_rng(seed), accuracy
    rates = (1 - sp) + (se + sp - 1) * rng.uniform(0.05, 0.85, 4)
    survey = [(size, 100, rng.binomial(100, rate), rng.integers(1, 4)) for rate in rates]
    members = [[["0"], size // 2], [["1"], size - size // 2]]

    def with_one(stratum, members=()):
        pool = {
            "stratum": [stratum],
            "tree": json.dumps([size, "a", int(positive), [], members]),
            "pools": 1,
        }
        return estimates(survey, accuracy, extra=pd.DataFrame(pool)).estimate[0]

    before = estimates(survey, accuracy)
    error = (before.upper[0] - before.lower[0]) / 4
    own = [abs(with_one(f'["{at}"]') - before.estimate[0]) for at in range(2)]
    assert max(own) < 0.6 * error
    if mixed:
        assert abs(with_one(None, members) - before.estimate[0]) < max(own) + 0.15 * error


@settings(max_examples=25)
@given(SEEDS, st.integers(2, 8), st.sampled_from([1, 2, 9]), st.sampled_from([(), ("sex",)]))
def test_full_perfect_retests_equal_testing_everyone_singly(seed, size, heavier, by):
    rng, count = np.random.default_rng(seed), 960
    heavy = rng.random(count) < 0.5
    people = pd.DataFrame(
        {
            "sex": np.repeat(["F", "M"], count // 2),
            "weight": np.where(heavy, heavier, 1),
            "result": (rng.random(count) < np.where(heavy, 0.08, 0.25)) * 1,
        }
    )
    pooled = people.assign(pool_id=people["sex"] + (people.index // size).astype(str))
    pooled["pool_result"] = pooled.groupby("pool_id")["result"].transform("max")
    pooled["result"] = pooled["result"].where(pooled["pool_result"] == 1)
    singly, found = (
        estimate_prevalence(d, by=by)[LIMITS] for d in (people.assign(pool_size=1), pooled)
    )
    assert found["estimate"].tolist() == pytest.approx(singly["estimate"].tolist(), rel=1e-6)
    assert (abs(found - singly).max(axis=1) < 0.15 * (singly["upper"] - singly["lower"])).all()
