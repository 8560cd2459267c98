"""The score-type interval for a weighted mean of stratum prevalences, θ = Σw·p.

θ is kept when |(θ̂ − θ)/√V − γ(z² − 1)/6| ≤ z. The variance V and skewness γ are taken at stratum
prevalences whose mean is θ: smoothed estimates, tilted most where a specimen carries most weight,
which is where a change in θ is hardest to see.
"""

import numpy as np
from scipy import sparse

from seropool.estimate.curves import Curves
from seropool.estimate.grid import to_p, to_u
from seropool.estimate.intervals import Limits
from seropool.model.dilution import Array

_DOUBLINGS, _HALVINGS = 24, 10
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
    """For each row of weights, stratum prevalences as a function of the tilt t."""

    def __init__(
        self, curves: Curves, base: Array, specimens: Array, rows: sparse.csr_array, centre: Array
    ) -> None:
        self.grid, self.starts = curves.grid, rows.indptr[:-1]
        self.row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        self.weight = rows.data[:, None]
        used, stratum = np.unique(rows.indices, return_inverse=True)
        information = curves.information[used]
        curvature = curves.bend[used] / information
        steps = (curvature[..., 1:] + curvature[..., :-1]) * (np.diff(self.grid.p) / 2)
        self.log_slope = np.concatenate([0 * steps[..., :1], steps.cumsum(-1)], -1).ravel()
        variance = np.minimum(1 / information, 1e30)
        self.variance = variance.ravel()
        self.third = (curves.skew[used] * variance**3).ravel()
        scenarios, points = information.shape[1:]
        self.offset = (stratum[:, None] * scenarios + np.arange(scenarios)) * points

        leverage = rows.data / specimens[rows.indices]
        self.leverage = (leverage / np.maximum.reduceat(leverage, self.starts)[self.row])[:, None]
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

    def moments(self, tilt: Array) -> tuple[Array, Array, Array]:
        """θ, V and γ."""
        u = self.u + tilt[..., self.row, :] * self.leverage
        p, variance, third, log_slope = self.read(u, self.variance, self.third, self.log_slope)
        # Pools answer less to p as they saturate. Taking the slope half-way to the estimate makes
        # this, for one stratum, the score test and not a Wald test with exploding variance.
        weight = self.weight * np.exp(np.clip(log_slope - self.log_slope_at_centre, -60, 60) / 2)
        total = np.maximum(self.total(weight**2 * variance), 1e-100)
        return self.total(self.weight * p), total, self.total(weight**3 * third) / total**1.5


def weighted_limits(
    curves: Curves,
    base: Array,
    specimens: Array,
    rows: sparse.csr_array,
    estimate: Array,
    z: float,
    inflation: Array,
    skewed: bool = True,
) -> Limits:
    """Limits by row and scenario. An estimate outside [0, 1] counts as being at the nearer end."""
    least = 1e-3 / np.add.reduceat(specimens[rows.indices], rows.indptr[:-1])[:, None]
    observed = np.clip(estimate, 0, 1)
    centre = np.clip(estimate, least, 1 - least)
    path = _Path(curves, base, specimens, rows, centre)

    def excess(distance: Array) -> tuple[Array, Array]:
        """How far past the critical value the test is, this far out on each side; and θ there."""
        theta, variance, skewness = path.moments(_SIDES * distance)
        correction = _SIDES * skewness * np.sqrt(inflation) * (z**2 - 1) / 6 if skewed else 0.0
        # The expansion fails when few events are expected; it must not reject by itself.
        statistic = _SIDES * (theta - observed) / np.sqrt(variance * inflation)
        return statistic + np.minimum(correction, z / 2) - z, theta

    near = np.zeros((2, *estimate.shape))
    _, variance, _ = path.moments(near[0])
    far = near + np.minimum(2 * np.sqrt(variance * inflation) / centre, 0.5)
    for _ in range(_DOUBLINGS):
        over, theta = excess(far)
        bounded = over > 0
        if (bounded | np.where(_SIDES < 0, theta < least, theta > 1 - 1e-9)).all():
            break
        near, far = np.where(bounded, near, far), np.where(bounded, far, 2 * far)
    for _ in range(_HALVINGS):
        middle = (near + far) / 2
        outside = excess(middle)[0] > 0
        near, far = np.where(outside, near, middle), np.where(outside, middle, far)
    (under, inner), (over, outer) = excess(near), excess(far)
    along = np.clip(-under / np.maximum(over - under, 1e-30), 0, 1)
    limits = np.where(bounded, inner + along * (outer - inner), (_SIDES + 1) / 2)
    return np.minimum(limits[0], observed), np.maximum(limits[1], observed)
