"""The score-type interval for a weighted mean of stratum prevalences, θ = Σw·p.

θ is kept when |(θ̂ − θ)/√V − γ(z² − 1)/6| ≤ z. The variance V and skewness γ are taken at stratum
prevalences whose mean is θ: smoothed estimates, lowered all together, or raised most where a
specimen carries most weight, which is where positives are easiest to miss.
"""

import numpy as np
from scipy import sparse

from seropool.common.arrays import Array
from seropool.estimate.stratified.curves import Curves
from seropool.estimate.stratified.grid import to_p, to_u
from seropool.estimate.stratified.intervals import Limits

_STRIDES, _HALVINGS = 48, 7
_NEGLIGIBLE = 0.05
_SIDES = np.array([-1.0, 1.0])[:, None, None]


def smoothed(curves: Curves, estimate: Array, specimens: Array) -> Array:
    """Stratum estimates shrunk towards their mean, and so strictly between 0 and 1.

    They only say where variances are evaluated; no reported estimate is shrunk.
    """
    least = 0.1 / specimens.sum()
    mean = np.clip(specimens @ estimate / specimens.sum(), least, 1 - least)
    variance = 1 / np.maximum(
        curves.grid.value(curves.information, np.broadcast_to(mean, estimate.shape)), 1e-12
    )
    precision = 1 / variance
    between = (precision * ((estimate - mean) ** 2 - variance)).sum(0) / precision.sum(0)
    between = np.maximum(between, (mean * (1 - mean) / 2) ** 2)
    return mean + (np.clip(estimate, 0, 1) - mean) * between / (between + variance)


class _Path:
    """For each row of weights, stratum prevalences on a path below and above the estimate."""

    def __init__(
        self, curves: Curves, base: Array, specimens: Array, rows: sparse.csr_array, centre: Array
    ) -> None:
        self.grid, self.starts = curves.grid, rows.indptr[:-1]
        self.row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        self.weight = rows.data[:, None]
        used, stratum = np.unique(rows.indices, return_inverse=True)
        variance = 1 / curves.information[used]
        curvature = curves.bend[used] * variance
        steps = (curvature[..., 1:] + curvature[..., :-1]) * (np.diff(self.grid.p) / 2)
        self.log_slope = np.concatenate([0 * steps[..., :1], steps.cumsum(-1)], -1).ravel()
        np.minimum(variance, 1e30, out=variance)
        # The variance's second-order term, which matters only as pools saturate.
        second_order = (curvature**2 * variance / 2 - _NEGLIGIBLE).clip(0, 1)
        self.variance = (variance * (1 + second_order)).ravel()
        # Third cumulant over variance: unlike the skewness, it is nearly constant near p = 0.
        self.reach = np.clip(curves.skew[used] * variance**2, -1e3, 1e3).ravel()
        # 1/I grows without bound as pools saturate, but an estimate within [0, 1] cannot.
        self.most_variance = np.where(curves.saturates[rows.indices], 0.25, np.inf)
        self.most_reach = 4 * self.most_variance
        scenarios, points = variance.shape[1:]
        self.offset = (stratum[:, None] * scenarios + np.arange(scenarios)) * points

        leverage = rows.data / specimens[rows.indices]
        leverage /= np.maximum.reduceat(leverage, self.starts)[self.row]
        self.leverage = np.where(_SIDES < 0, -1.0, leverage[:, None])
        self.u = to_u(base[rows.indices])
        for _ in range(4):
            self.u += (to_u(centre) - to_u(self.total(self.weight * to_p(self.u))))[self.row]
        self.log_slope_at_centre = self.read(self.u, self.log_slope)[1]

    def total(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts, axis=-2)

    def read(self, u: Array, *tables: Array) -> list[Array]:
        p = to_p(u)
        cell, along = self.grid.locate(p, u)
        cell += self.offset
        return [p, *(table[cell] * (1 - along) + table[cell + 1] * along for table in tables)]

    def moments(self, distance: Array) -> tuple[Array, Array, Array]:
        """θ, V and γ, this far along the path on each side."""
        u = self.u + distance[:, self.row] * self.leverage
        p, variance, log_slope, reach = self.read(u, self.variance, self.log_slope, self.reach)
        # Pools answer less to p as they saturate. Taking the slope half-way to the estimate makes
        # this, for one stratum, the score test and not a Wald test with exploding variance.
        slope_ratio = np.exp(np.minimum(log_slope - self.log_slope_at_centre, 60))
        part = self.weight**2 * np.minimum(variance * slope_ratio, self.most_variance)
        total = np.maximum(self.total(part), 1e-100)
        reach = (reach * np.sqrt(slope_ratio)).clip(-self.most_reach, self.most_reach)
        third = part * self.weight * reach
        return self.total(self.weight * p), total, self.total(third) / total**1.5


def weighted_limits(
    curves: Curves,
    base: Array,
    specimens: Array,
    rows: sparse.csr_array,
    estimate: Array,
    z: float,
    inflation: Array,
    clustered: Array,
) -> Limits:
    """Limits by row and scenario. An estimate outside [0, 1] counts as being at the nearer end.

    `inflation` multiplies the variance, and `clustered` is the share of it due to clusters.
    """
    least = 1e-3 / np.add.reduceat(specimens[rows.indices], rows.indptr[:-1])[:, None]
    observed = np.clip(estimate, 0, 1)
    centre = np.clip(estimate, least, 1 - least)
    path = _Path(curves, base, specimens, rows, centre)

    def excess(distance: Array) -> tuple[Array, Array]:
        """How far past the critical value the test is, this far out on each side; and θ there."""
        theta, variance, skewness = path.moments(distance)
        # Variance between clusters grows with θ², and so faster than the rest.
        inflated = inflation * (1 + clustered * (theta / centre - 1).clip(0, 1))
        correction = _SIDES * skewness * np.sqrt(inflated) * (z**2 - 1) / 6
        # The expansion fails when few events are expected; it must not reject by itself.
        statistic = _SIDES * (theta - observed) / np.sqrt(variance * inflated)
        return statistic + np.minimum(correction, z / 2) - z, theta

    near = np.zeros((2, *estimate.shape))
    _, variance, _ = path.moments(near)
    far = np.log1p(np.minimum(z * np.sqrt(variance * inflation), 0.1) / centre)
    for _ in range(_STRIDES):
        over, theta = excess(far)
        bounded = over > 0
        if (bounded | np.where(_SIDES < 0, theta < least, theta > 1 - 1e-9)).all():
            break
        # Upwards in short strides: far beyond the limit, saturated pools reject nothing.
        stride = np.where(_SIDES < 0, far, np.minimum(far, np.maximum(1, far - 16)))
        near, far = np.where(bounded, near, far), np.where(bounded, far, far + stride)
    for _ in range(_HALVINGS):
        middle = (near + far) / 2
        outside = excess(middle)[0] > 0
        near, far = np.where(outside, near, middle), np.where(outside, middle, far)
    (under, inner), (over, outer) = excess(near), excess(far)
    along = np.clip(-under / np.maximum(over - under, 1e-30), 0, 1)
    limits = np.where(bounded, inner + along * (outer - inner), (_SIDES + 1) / 2)
    return np.minimum(limits[0], observed), np.maximum(limits[1], observed)
