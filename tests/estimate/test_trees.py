"""Estimates from any tree of tests, against a direct search of the enumerated likelihood."""

import json

import numpy as np
import pytest
from enumeration import enumerated_likelihood
from patterns import node, overall, pools, retested
from scipy.optimize import brentq, minimize_scalar

from seropool.config.assay import AssayConfig
from seropool.model.assay import Assay
from seropool.model.tree import parse_tree

SCREEN = {"sensitivity": 0.92, "specificity": 0.96}
CONFIRM = {"sensitivity": 0.98, "specificity": 0.999}
YES, NO = node(1, 1), node(1, 0)
SURVEYS = {
    "dorfman": [(retested(4, 1), 7), (retested(4, 0), 3), (retested(4, 2), 1)],
    "partial": [(node(4, 1, (1, YES)), 3), (node(4, 1, (2, NO)), 4), (node(4, 1), 5)],
    "sub-pools": [
        (node(4, 1, (1, node(2, 0)), (1, node(2, 1, (1, YES), (1, NO)))), 8),
        (node(4, 1, (2, node(2, 0))), 2),
    ],
    "confirmed": [(node(4, 1, (1, node(4, r, assay="b"))), n) for r, n in ((1, 9), (0, 3))],
    "two assays": [(retested(4, x, retest_assay="b"), n) for x, n in ((1, 9), (0, 2))],
    "unusable pool": [(node(4, None, (1, YES), (3, NO)), 2), (retested(4, 1), 5)],
}
DILUTIONS = [None, {"model": "poisson", "mean": 6}, {"model": "table", "sensitivity": {4: 0.8}}]


@pytest.mark.parametrize("survey", SURVEYS)
@pytest.mark.parametrize("dilution", DILUTIONS)
def test_mle_and_likelihood_limits(survey, dilution):
    trees = [*SURVEYS[survey], (node(4, 0), 60), (NO, 10)]
    config = {"assays": {"a": SCREEN | {"dilution": dilution}, "b": CONFIRM}}
    assays = {name: Assay.from_config(AssayConfig(**a)) for name, a in config["assays"].items()}
    parsed = [(parse_tree(json.dumps(tree)), n) for tree, n in trees]

    def loss(p):
        return -sum(n * np.log(enumerated_likelihood(tree, assays, p)) for tree, n in parsed)

    best = minimize_scalar(loss, bounds=(1e-4, 0.3), options={"xatol": 1e-9})
    limits = [
        brentq(lambda p: 2 * (loss(p) - best.fun) - 3.841459, *ends, xtol=1e-9)
        for ends in ((1e-7, best.x), (best.x, 0.5))
    ]
    rows = [{"tree": tree, "pools": n} for tree, n in trees]
    found = overall(rows, method="mle", interval="likelihood", config=config)
    assert [*found[["estimate", "lower", "upper"]]] == pytest.approx([best.x, *limits], rel=1e-5)
    default = overall(rows, config=config)
    width = limits[1] - limits[0]
    expected = pytest.approx([best.x, *limits], abs=0.15 * width)
    assert [*default[["estimate", "lower", "upper"]]] == expected


def test_the_score_interval_of_an_imperfect_test_is_wilsons_transformed():
    x, n, z = 15, 100, 1.959964
    centre, half = (x + z**2 / 2) / (n + z**2), z * np.sqrt(x * (n - x) / n + z**2 / 4) / (n + z**2)
    expected = [1 - ((0.95 - rate) / 0.94) ** 0.1 for rate in (centre - half, centre + half)]
    found = overall(pools(10, n, x), 0.95, 0.99, interval="score")
    assert [found["lower"], found["upper"]] == pytest.approx(expected, rel=1e-6)
