"""The least and greatest estimates and limits over the ranges of assay accuracy."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from seropool.common.arrays import Array
from seropool.estimate.estimator import CROSS_REACTIVE, Estimator
from seropool.estimate.fit import Fit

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
    """Find each domain's least and greatest estimate and limits."""

    def figures(fit: Fit) -> Array:
        estimate = np.clip(fit.estimate, 0, 1)
        return np.stack([estimate, -estimate, fit.lower, -fit.upper], axis=1)

    least = least_over_ranges(estimator, figures)
    stated = estimator.estimates
    return Bounds(
        least[0],
        0 - least[1],
        np.minimum(least[2], stated.lower),
        np.maximum(0 - least[3], stated.upper),
    )


def least_over_ranges(estimator: Estimator, figures: Callable[[Fit], Array]) -> Array:
    """Minimise a fit's figures, which are indexed by scenario, then by kind and by row.

    The search is of a 5 × 5 grid, then finer around extremes that are not at its corners. All
    assays move through their ranges together on the grid, and separately at the corners. It is
    made at each end of the range of cross-reaction.
    """
    ends = _cross_reactive_ends(estimator)
    ends = ends[:1] if estimator.sample.individual else np.unique(ends, axis=0)
    return np.min([_extremes(estimator, persistent, figures) for persistent in ends], axis=0)


def corner_accuracies(estimator: Estimator) -> Array:
    """Give the eight accuracies at which all assays are at the same ends of their ranges."""
    corners = _corners(1)
    return np.concatenate([_at(estimator, corners, end) for end in _cross_reactive_ends(estimator)])


def _cross_reactive_ends(estimator: Estimator) -> Array:
    return np.array([assay.cross_reactive_range for assay in estimator.used]).T


def _at(estimator: Estimator, fractions: Array, cross_reactive: Array) -> Array:
    """The accuracies that lie these fractions of the way through the ranges."""
    ranges = np.array([[a.sensitivity.range, a.specificity.range] for a in estimator.used])
    low, span = ranges[..., 0], ranges[..., 1] - ranges[..., 0]
    accuracies = np.empty((len(fractions), *estimator.stated.shape))
    accuracies[..., :CROSS_REACTIVE] = low + fractions * span
    accuracies[..., CROSS_REACTIVE] = cross_reactive
    return accuracies


def _extremes(
    estimator: Estimator, cross_reactive: Array, figures: Callable[[Fit], Array]
) -> Array:
    def to_minimise(fractions: Array) -> Array:
        return figures(estimator.fit(_at(estimator, fractions, cross_reactive)))

    step = _LATTICE // 4
    points = list(product(range(0, _LATTICE + 1, step), repeat=2))
    values = to_minimise(np.array(points)[:, None] / _LATTICE)
    while (step := step // 2) and (new := _near_inner_extremes(points, values, step)):
        points += new
        values = np.concatenate([values, to_minimise(np.array(new)[:, None] / _LATTICE)])
    if len(estimator.used) > 1:
        values = np.concatenate([values, to_minimise(_corners(len(estimator.used)))])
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
