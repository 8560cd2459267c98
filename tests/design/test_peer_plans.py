"""Three-stage screening and cluster plans, against peer packages and enumeration."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from seropool import recommend_design, recommend_screening
from seropool.design import three_stage
from seropool.design.clusters import cluster_variance
from seropool.model.assay import Assay
from seropool.model.closed_forms import Pooling
from seropool.model.dilution import Load


def reference(name, query):
    return list(
        pd.read_csv(Path(__file__).parents[1] / "reference" / name).query(query).itertuples()
    )


def figures(way):
    return [way.tests_per_specimen, way.sensitivity, way.specificity]


def test_three_stages_perform_as_bingroup2_says():
    for row in reference("screen_opchar.csv", "algorithm == 'D3'"):
        split = [int(size) for size in row.subpools.split("+")]
        found = three_stage.performance(Assay(row.se, row.sp), split, row.p)
        assert figures(found) == pytest.approx([row.tests_per_person, row.pse, row.psp], rel=1e-9)


def test_the_best_split_is_the_enumerated_one():
    for row in reference("screen_optimum_own.csv", "algorithm == 'D3'"):
        assay = Assay(row.se, row.sp)
        splits = three_stage.best_splits(assay, row.p, row.max_size)
        ways = {sum(split): three_stage.performance(assay, split, row.p) for split in splits}
        best = min(ways, key=lambda size: ways[size].tests_per_specimen)
        assert best == row.size
        assert figures(ways[best]) == pytest.approx([row.tests_per_person, row.pse, row.psp])


def test_with_dilution_it_equals_a_sum_over_all_states():
    assay, p, parts = Assay(0.95, 0.97, Load("poisson", 4.0)), 0.1, [[0, 1, 2], [3, 4]]
    tests = found = 0
    for state in map(np.array, product((0, 1), repeat=5)):
        chance = np.where(state, p, 1 - p).prod()
        first = assay.positive_given(5, state.sum())
        second = [first * assay.positive_given(len(part), state[part].sum()) for part in parts]
        tests += chance * (1 + 2 * first + 3 * second[0] + 2 * second[1])
        found += chance * np.dot(second, [state[part].sum() for part in parts])
    way = three_stage.performance(assay, [3, 2], p)
    assert figures(way)[:2] == pytest.approx(
        [tests / 5, found * assay.positive_given(1, 1) / 5 / p]
    )


def test_a_third_stage_is_advised_only_where_it_saves_tests_without_just_missing_cases():
    accuracy = {"sensitivity": 0.95, "specificity": 0.99, "max_pool_size": 100}
    rare, common = (recommend_screening(p, stages=3, **accuracy) for p in (0.005, 0.35))
    assert rare.three_stage.pooled.tests_per_specimen < 0.7 * rare.pooled.tests_per_specimen
    assert "find 85.7%" in rare.advice
    assert common.three_stage is None and "would save no tests" in common.advice
    assert recommend_screening(0.005, **accuracy).three_stage is None


@pytest.mark.parametrize("row", reference("cluster_optimum.csv", "form == 'beta'"), ids=str)
def test_cluster_plans_are_poolpowers(row):
    size, pools = np.array([[row.pool_size], [row.pools_per_cluster]], dtype=float)
    variance = cluster_variance(Pooling(Assay(row.se, row.sp)), size, pools, row.p, row.icc).item()
    cost = row.cost_cluster + row.pools_per_cluster * (
        row.cost_test + row.pool_size * row.cost_specimen
    )
    assert cost * variance == pytest.approx(row.cost_times_variance, rel=1e-3)
    costs = {
        f"cost_per_{name}": getattr(row, f"cost_{name}") for name in ("test", "specimen", "cluster")
    }
    plan = recommend_design(row.p, sensitivity=row.se, specificity=row.sp, icc=row.icc, **costs)
    assert (plan.pool_size, plan.clusters.pools_per_cluster) == (
        row.pool_size,
        row.pools_per_cluster,
    )
