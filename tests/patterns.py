"""Pattern tables for tests of the statistics, made without reading any file."""

import json

import numpy as np
import pandas as pd
from scipy.stats import binom

from seropool.config import parse_config
from seropool.estimate.round import analyse_round, estimate_round


def node(size, result, *children, assay="a"):
    """`children` are (times, node) pairs."""
    return [size, assay, result, [list(child) for child in children if child[0]], []]


def retested(size, positive, assay="a", retest_assay="a"):
    singles = [(size - positive, 0), (positive, 1)]
    return node(size, 1, *((n, node(1, r, assay=retest_assay)) for n, r in singles), assay=assay)


def pools(size, total, positive, **where):
    return [
        dict(tree=node(size, 1), pools=positive, **where),
        dict(tree=node(size, 0), pools=total - positive, **where),
    ]


def pattern_table(rows):
    return pd.DataFrame(
        {
            "stratum": json.dumps(row.get("stratum", [])),
            "cluster": row.get("cluster"),
            "sampling_stratum": json.dumps([row["drawn_in"]]) if "drawn_in" in row else None,
            "tree": json.dumps(row["tree"]),
            "pools": row["pools"],
            "weight": row["pools"] * row["weight"] if "weight" in row else None,
            "weight_squares": row["pools"] * row["weight"] ** 2 if "weight" in row else None,
        }
        for row in rows
        if row["pools"]
    )


def configured(se=1.0, sp=1.0, *, dilution=None, config=(), **estimate):
    assay = {"sensitivity": se, "specificity": sp, "dilution": dilution}
    return parse_config({"assays": {"a": assay}, "estimate": estimate, **dict(config)})


def table(rows, *accuracy, population=None, bias=False, **settings):
    config = configured(*accuracy, **settings)
    return estimate_round("r", pattern_table(rows), config, population, bias=bias)[0]


def overall(rows, *accuracy, **settings):
    return table(rows, *accuracy, **settings).iloc[0]


def analysed(rows, *accuracy, population=None, label="r", **settings):
    return analyse_round(label, pattern_table(rows), configured(*accuracy, **settings), population)


def expected_dorfman_counts(k, p, se, sp, total=10**7, **where):
    """Pools by outcome, from binomial sums that share nothing with the product."""
    positive = np.zeros(k + 1)
    for cases in range(k + 1):
        true, false = (
            binom.pmf(range(cases + 1), cases, se),
            binom.pmf(range(k - cases + 1), k - cases, 1 - sp),
        )
        positive += binom.pmf(cases, k, p) * (se if cases else 1 - sp) * np.convolve(true, false)
    rows = [
        dict(tree=retested(k, x), pools=round(total * c), **where) for x, c in enumerate(positive)
    ]
    return [*rows, dict(tree=node(k, 0), pools=total - sum(r["pools"] for r in rows), **where)]
