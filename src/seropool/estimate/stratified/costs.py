"""What it costs to move a stratum from its estimate: the smaller of its two test statistics.

With Firth's score U* = U + C/2I, they are the score test U*²/I and the likelihood ratio 2∫U* from
p to p̂. Each alone is too short on one side when events are few. Outside [0, 1], U* goes on as a
straight line of slope −I.

The grid is coarse beside a large stratum's interval. So what is interpolated is U*/I, 1/I and
(p − p̂)²/cost, which for individual tests are straight lines in p or nearly.
"""

import numpy as np

from seropool.common.arrays import Array, Index, Mask
from seropool.estimate.stratified.curves import Curves

_SIDES = np.array([-1, 1])[:, None, None, None]
_AT_THE_ESTIMATE = 1e-6
"""Nearer than this share of p, distance over cost is rounding error."""


class MoveCosts:
    """Arrays are indexed by stratum, scenario and grid point."""

    def __init__(self, curves: Curves, estimate: Array) -> None:
        self.p, self.estimate, self.saturates = curves.grid.p, estimate, curves.saturates
        self.variance = 1 / curves.information
        score = curves.score + curves.curvature * self.variance / 2
        self.variance[..., 0] = curves.variance_at_zero
        step = score * self.variance
        self.end_steps = step[..., [0, -1]]
        self.score_test = score * step
        self.likelihood_ratio = self._likelihood_ratio(score, step, curves.grid.locate(estimate))
        above = self.p > estimate[..., None]
        self._carry_score_past_its_peak(above)
        cost = np.minimum(self.score_test, self.likelihood_ratio)
        # Never falling away from the estimate, and negative below it: so each curve is sorted.
        self.signed = np.maximum.accumulate(cost * above, -1)
        self.signed -= np.maximum.accumulate((cost * ~above)[..., ::-1], -1)[..., ::-1]

    def _carry_score_past_its_peak(self, above: Mask) -> None:
        """Where the score test falls away from the estimate, let it rise as the ratio does.

        With Se < 1 a negative pool's likelihood flattens at 1 − Se, so its score dies away while
        retests keep I large. The test then fails to reject prevalences that the data rule out.
        """
        rise = np.diff(self.score_test)
        falls = above[..., :-1] & (rise < 0)
        if falls.any():
            made_good = np.where(falls, np.maximum(np.diff(self.likelihood_ratio), 0) - rise, 0)
            self.score_test[..., 1:] += made_good.cumsum(-1)

    def _likelihood_ratio(self, score: Array, step: Array, located: tuple[Index, Array]) -> Array:
        """By Simpson's rule, with the cell that holds the estimate split there."""
        p, variance, estimate = self.p, self.variance, self.estimate[..., None]
        middle = (step[..., 1:] + step[..., :-1]) / (variance[..., 1:] + variance[..., :-1])
        area = (score[..., 1:] + score[..., :-1] + 4 * middle) * (np.diff(p) / 6)

        cell, along = located[0][..., None], located[1][..., None]
        ends = np.concatenate([cell, cell + 1], -1)
        u, s, v = (np.take_along_axis(x, ends, -1) for x in (score, step, variance))
        at_estimate = v[..., :1] + along * np.diff(v)
        drop = (estimate - p[ends]) * (u + 4 * s / (v + at_estimate)) / 6
        inside = (estimate > 0) & (estimate < p[-1])
        whole = np.where(inside, -np.diff(drop), np.take_along_axis(area, cell, -1))
        np.put_along_axis(area, cell, whole, -1)

        # Summed from the second point: a perfect test makes the first cell's area immense.
        level = np.zeros(score.shape)
        level[..., 0] = -area[..., 0]
        np.cumsum(area[..., 1:], -1, out=level[..., 2:])
        top = np.select(
            [inside, estimate <= 0],
            [
                np.take_along_axis(level, cell + 1, -1) + drop[..., 1:],
                level[..., :1] + self.score_test[..., :1] / 2,
            ],
            level[..., -1:] + self.score_test[..., -1:] / 2 * ~self.saturates[..., None],
        )
        return np.maximum(2 * (top - level), 0)

    def distances(self, stratum: Index, critical: Array) -> Array:
        """Invert the costs: by side, stratum, scenario and column of `critical`."""
        scenarios, points = self.signed.shape[1:]
        curve = (stratum[:, None] * scenarios + np.arange(scenarios))[..., None]
        level, estimate = critical[:, None], self.estimate[stratum][..., None]
        # Raised one above another, all curves make one sorted array.
        span = 4 * critical.max()
        raised = np.clip(self.signed, -span / 3, span / 3).reshape(-1, points)
        raised += span * np.arange(len(raised))[:, None]
        after = np.searchsorted(raised.ravel(), span * curve + _SIDES * level) - curve * points

        far = after - (_SIDES < 0)
        near, beyond = np.clip(far - _SIDES, 0, points - 1), (far < 0) | (far >= points)
        far = np.clip(far, 0, points - 1)
        start, end = (_SIDES * (self.p[at] - estimate) for at in (near, far))
        near, far = near + curve * points, far + curve * points
        found = np.maximum(start, 0)
        for cost in (self.score_test, self.likelihood_ratio):
            spread = [
                self._spread(cost, *end_of_cell, estimate)
                for end_of_cell in ((near, start), (far, end))
            ]
            root = _root_in_cell(level, start, end, *spread)
            open_ = (start <= 0) | (cost.take(near) < level)
            found = np.where(open_, np.fmax(found, np.minimum(root, end)), found)
        # From an estimate outside [0, 1] to the nearer end, the variance is constant.
        found = np.where(near == far, np.sqrt(level * self.variance.take(far)), found)
        if beyond.any():
            found = np.where(beyond, self._past_the_ends(stratum, level, estimate), found)
        # Pools cannot point beyond p = 1.
        found[1] = np.where(
            self.saturates[stratum][..., None], np.minimum(found[1], 1 - estimate), found[1]
        )
        return np.maximum(found, 0)

    def _spread(self, cost: Array, at: Index, distance: Array, estimate: Array) -> Array:
        """distance²/cost: the variance that a Wald test would need to give the same cost."""
        spread = distance**2 / np.maximum(cost.take(at), 1e-60)
        too_near = np.abs(distance) <= _AT_THE_ESTIMATE * np.abs(estimate)
        return np.where(too_near, self.variance.take(at), spread)

    def _past_the_ends(self, stratum: Index, level: Array, estimate: Array) -> Array:
        variance, step, ratio = (
            np.moveaxis(x[stratum], -1, 0)[..., None]
            for x in (
                self.variance[..., [0, -1]],
                self.end_steps,
                self.likelihood_ratio[..., [0, -1]],
            )
        )
        variance, step = np.minimum(variance, 1e60), np.clip(-_SIDES * step, -1e60, 1e60)
        squared = np.maximum(level * variance, step**2 + (level - ratio) * variance)
        return _SIDES * (self.p[[0, -1]][:, None, None, None] - estimate) + np.sqrt(squared) - step


def _root_in_cell(level: Array, start: Array, end: Array, first: Array, last: Array) -> Array:
    """The d with d² = level·V(d), where V runs straight from `first` at start to `last` at end."""
    with np.errstate(all="ignore"):
        slope = (last - first) / (end - start)
        half, constant = level * slope / 2, level * (first - slope * start)
        radical = np.sqrt(np.maximum(half**2 + constant, 0))
        return np.where(half > 0, half + radical, constant / (radical - half))
