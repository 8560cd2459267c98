"""Score limits for the difference and the ratio of two prevalences, from each one's own limits.

Both come from one test, of u·p − w·p_reference. So the ratio's interval excludes 1 exactly when the
difference's excludes 0. Arrays are indexed by assay scenario, if there are several, then by pair.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seropool.common.arrays import Array, Mask

_HALVINGS = 44


class Margins(NamedTuple):
    """A row's estimate, not clipped, and the distances to its limits for independent pools."""

    estimate: Array
    below: Array
    above: Array


def reaches(distance: Array, spread: Array, lean: Array) -> Mask:
    """Say whether a sum of independent terms may rise this far, by the score test.

    A term's own margins are the roots of d² = spread + lean·d, since its variance is about a
    straight line in prevalence. In a sum that rises by D, each term is likeliest to have moved by
    spread/(D − lean). The first axis of `spread` and `lean` is the terms.
    """
    moved = (spread / np.maximum(distance - lean, 1e-150)).sum(axis=0)
    return (distance <= lean.max(axis=0)) | (distance <= moved)


def score_margin(spread: Array, lean: Array) -> Array:
    """Find the greatest distance that `reaches` allows."""
    low = np.maximum(lean.max(axis=0), 0)
    high = low + np.sqrt(spread.sum(axis=0))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        short = reaches(middle, spread, lean)
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high


class Covariance(NamedTuple):
    """Of the level's estimate and the reference's."""

    level: Array
    reference: Array
    correlation: Array

    def variance(self, u: Array | float, w: Array | float) -> Array:
        """Of u·p − w·p_reference."""
        a, b = u * np.sqrt(self.level), w * np.sqrt(self.reference)
        return np.maximum(a**2 + b**2 - 2 * self.correlation * a * b, 0)


@dataclass(frozen=True)
class Contrast:
    level: Margins
    reference: Margins
    independent: Covariance
    """Were pools drawn one by one. Only mixed pools correlate the two."""
    design: Covariance | None = None
    """What the survey design shows, times (t/z)²."""
    well_measured: Mask | bool = False
    """Elsewhere a design that seems better than independent pools is not believed."""
    shifts: tuple[Array, Array] | None = None
    """Of the level and the reference, as `Estimates.shifts`."""

    def difference(self) -> tuple[Array, Array, Array]:
        """Give the level less the reference, and its limits."""
        difference = np.subtract(*self._prevalences)
        centre = self.level.estimate - self.reference.estimate
        below, above = (
            np.sqrt(score_margin(*self._terms(1.0, 1.0, side)) ** 2 + self._assay(1.0, 1.0, side))
            for side in (-1, 1)
        )
        return (
            difference,
            np.clip(centre - below, -1, difference),
            np.clip(centre + above, difference, 1),
        )

    def share(self) -> tuple[Array, Array, Array]:
        """Give the ratio R and its limits as R/(1 + R), which is finite. It is NaN for 0/0.

        As in Fieller's method, the interval holds each R for which p − R·p_reference could be 0.
        """
        level, reference = self._prevalences
        total = level + reference
        start = np.divide(level, total, out=np.full(total.shape, 0.5), where=total > 0)
        lower, upper = (
            np.where(total > 0, self._last_share(start, end), end + 0 * total) for end in (0, 1)
        )
        return np.where(total > 0, start, np.nan), lower, upper

    @property
    def _prevalences(self) -> tuple[Array, Array]:
        return np.clip(self.level.estimate, 0, 1), np.clip(self.reference.estimate, 0, 1)

    def _last_share(self, start: Array, end: int) -> Array:
        """The farthest s from the start, towards 0 or 1, that the test does not reject."""

        def kept(share: Array) -> Mask:
            u, w, side = 1 - share, share, 1 if end else -1
            gap = np.maximum(side * (w * self.reference.estimate - u * self.level.estimate), 0)
            left = np.sqrt(np.maximum(gap**2 - self._assay(u, w, side), 0))
            return reaches(left, *self._terms(u, w, side))

        inside, outside = start, np.full(start.shape, float(end))
        # Equality is tried first, so that the verdict is the difference's whatever the shape.
        middle = np.where((start < 0.5) == bool(end), 0.5, start)
        unbounded = kept(outside) & kept(middle)
        for _ in range(_HALVINGS):
            holds = kept(middle)
            inside, outside = np.where(holds, middle, inside), np.where(holds, outside, middle)
            middle = (inside + outside) / 2
        return np.where(unbounded, end, inside)

    def _terms(self, u: Array | float, w: Array | float, side: int) -> tuple[Array, Array]:
        """The spread and lean of side·(u·p − w·p_reference), times its design effect."""
        variance = self.independent.variance(u, w)
        if self.design is not None:
            shown = self.design.variance(u, w)
            variance = np.where(self.well_measured, shown, np.maximum(shown, variance))
        apart = u**2 * self.independent.level + w**2 * self.independent.reference
        effect = (variance + 1e-300) / (apart + 1e-300)
        rows = (side * u, self.level), (-side * w, self.reference)
        spread = np.array([c**2 * row.below * row.above for c, row in rows])
        lean = np.array([c * (row.above - row.below) for c, row in rows])
        return effect * spread, effect * lean

    def _assay(self, u: Array | float, w: Array | float, side: int) -> Array | float:
        """What the validation counts add to the squared margin. Much of their error cancels."""
        if self.shifts is None:
            return 0.0
        moved = side * (u * self.shifts[0] - w * self.shifts[1])
        return (np.maximum(moved.max(axis=1), 0) ** 2).sum(axis=0)


def ratio_of(share: Array) -> Array:
    """Undo `Contrast.share`. NaN stands for a ratio that has no bound."""
    return np.divide(share, 1 - share, out=np.full(share.shape, np.nan), where=share < 1)
