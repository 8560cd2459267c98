"""Three-stage screening: a pool, the sub-pools of a positive one, the members of positive ones.

With G(n, t) = (q + p·t)^n and m the chance that a positive member misses an aliquot, a test of
n members is positive with chance Se − J·G(n, m). A sub-pool of one is not tested again.
"""

import numpy as np

from seropool.common.arrays import Array
from seropool.model.assay import Assay
from seropool.results.plan import Performance

MAX_SIZE = 100


def _both_positive(assay: Assay, size: Array, part: Array, p: float, member: bool | None) -> Array:
    """P(a pool and one of its sub-pools are positive), given one member's state if known."""
    (se, missed), (se_part, missed_part) = (
        (assay.sensitivity_at(n), assay.missed(n)) for n in (size, part)
    )
    youden, youden_part = (x + assay.specificity - 1 for x in (se, se_part))

    def in_part(t: Array) -> Array:
        known = 1 - p + p * t if member is None else t if member else 1
        return known * (1 - p + p * t) ** (part - 1)

    others = (1 - p + p * missed) ** np.maximum(size - part, 0)
    both_empty = youden * youden_part * in_part(missed * missed_part) * others
    return (
        se * se_part
        - se * youden_part * in_part(missed_part)
        - se_part * youden * in_part(missed) * others
        + both_empty
    )


def performance(assay: Assay, sub_pools: list[int], p: float) -> Performance:
    """Work out the tests per specimen and the accuracy, for a pool split into these sub-pools."""
    part = np.array(sub_pools, dtype=float)
    size = part.sum(keepdims=True)
    retested = np.where(part > 1, part, 0) @ _both_positive(assay, size, part, p, None)
    tests = 1 + len(part) * assay.positive_rate(size, p)[0] + retested
    sensitivity, false_positive_rate = (
        part / size @ (_both_positive(assay, size, part, p, state) * np.where(part > 1, last, 1))
        for state, last in ((True, assay.positive_given(1, 1)), (False, 1 - assay.specificity))
    )
    found, accused = p * sensitivity, (1 - p) * false_positive_rate
    return Performance(
        tests_per_specimen=tests / size[0],
        sensitivity=sensitivity,
        specificity=1 - false_positive_rate,
        false_positive_predictive=accused / (accused + found),
        false_negative_predictive=(p - found) / (1 - found - accused),
    )


def best_splits(assay: Assay, p: float, largest: int) -> list[list[int]]:
    """For each pool size from 3 up, the split into two or more sub-pools with the fewest tests.

    Tests add over sub-pools, so a dynamic programme finds it.
    """
    sizes = np.arange(3.0, min(largest, MAX_SIZE) + 1)[:, None]
    if not len(sizes):
        return []
    parts = np.arange(1.0, sizes.max())
    tests = assay.positive_rate(sizes, p) + np.where(parts > 1, parts, 0) * _both_positive(
        assay, sizes, parts, p, None
    )
    tests[parts >= sizes] = np.inf
    fewest, last = np.zeros((2, len(sizes), len(parts) + 2))
    for members in range(1, len(parts) + 2):
        tried = np.arange(1, min(members, len(parts)) + 1)
        totals = tests[:, tried - 1] + fewest[:, members - tried]
        fewest[:, members], last[:, members] = totals.min(1), tried[totals.argmin(1)]
    splits = []
    for row, left in zip(last.astype(int).tolist(), range(3, len(parts) + 2), strict=True):
        split = []
        while left:
            split.append(row[left])
            left -= row[left]
        splits.append(sorted(split, reverse=True))
    return splits
