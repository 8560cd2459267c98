"""The least and greatest estimates and limits over the ranges of assay accuracy."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from seropool.common.arrays import Array
from seropool.estimate.estimator import CROSS_REACTIVE, Estimator

_LATTICE = 32
"""Points are (Se, Sp) pairs of whole numbers from 0 to this, from the low end to the high."""
_MAX_NEW_POINTS = 8
_MAX_ASSAYS_AT_CORNERS = 3


class Bounds(NamedTuple):
    bias_lower: Array
    bias_upper: Array
    robust_lower: Array
    robust_upper: Array


def bias_bounds(estimator: Estimator) -> Bounds:
    """Search a 5 × 5 grid, then more finely around extremes that are not at its corners.

    All assays move through their ranges together on the grid, and separately at the corners.
    The search is made at each end of the range of cross-reaction.
    """
    ends = np.array([assay.cross_reactive_range for assay in estimator.used]).T
    ends = ends[:1] if estimator.sample.individual else np.unique(ends, axis=0)
    least = np.min([_extremes(estimator, persistent) for persistent in ends], axis=0)
    stated = estimator.estimates
    return Bounds(
        least[0],
        0 - least[1],
        np.minimum(least[2], stated.lower),
        np.maximum(0 - least[3], stated.upper),
    )


def _extremes(estimator: Estimator, cross_reactive: Array) -> Array:
    """By domain: the least estimate, −estimate, lower limit and −upper limit."""
    ranges = np.array([[a.sensitivity.range, a.specificity.range] for a in estimator.used])
    low, span = ranges[..., 0], ranges[..., 1] - ranges[..., 0]

    def to_minimise(fractions: Array) -> Array:
        accuracies = np.empty((len(fractions), *estimator.stated.shape))
        accuracies[..., :CROSS_REACTIVE] = low + fractions * span
        accuracies[..., CROSS_REACTIVE] = cross_reactive
        fit = estimator.fit(accuracies)
        estimate = np.clip(fit.estimate, 0, 1)
        return np.stack([estimate, -estimate, fit.lower, -fit.upper], axis=1)

    step = _LATTICE // 4
    points = list(product(range(0, _LATTICE + 1, step), repeat=2))
    values = to_minimise(np.array(points)[:, None] / _LATTICE)
    while (step := step // 2) and (new := _near_inner_extremes(points, values, step)):
        points += new
        values = np.concatenate([values, to_minimise(np.array(new)[:, None] / _LATTICE)])
    if len(ranges) > 1:
        values = np.concatenate([values, to_minimise(_corners(len(ranges)))])
    return values.min(0)


def _near_inner_extremes(
    points: list[tuple[int, ...]], values: Array, step: int
) -> list[tuple[int, ...]]:
    """Untried neighbours of the points that beat every corner, the overall row's first."""
    at_corner = [set(point) <= {0, _LATTICE} for point in points]
    gain = values[at_corner].min(0) - values.min(0)
    inner = gain > 1e-6 * np.abs(values.min(0))
    urgency = np.where(np.arange(gain.shape[1]) == 0, np.inf, gain)[inner]
    winners = values.argmin(0)[inner][np.argsort(-urgency, kind="stable")]
    neighbours: Iterator[tuple[int, ...]] = (
        (points[at][0] + se, points[at][1] + sp)
        for at in dict.fromkeys(winners.tolist())
        for se, sp in ((step, 0), (-step, 0), (0, step), (0, -step))
    )
    new = [p for p in neighbours if p not in points and 0 <= min(p) <= max(p) <= _LATTICE]
    return list(dict.fromkeys(new))[:_MAX_NEW_POINTS]


def _corners(assays: int) -> Array:
    """Every corner of the box; for many assays, those where at most one stands apart."""
    pairs = list(product((0.0, 1.0), repeat=2))
    if assays <= _MAX_ASSAYS_AT_CORNERS:
        return np.array(list(product(pairs, repeat=assays)))
    return np.array(
        [
            [own if index == apart else rest for index in range(assays)]
            for apart, own, rest in product(range(assays), pairs, pairs)
            if own != rest
        ]
    )
