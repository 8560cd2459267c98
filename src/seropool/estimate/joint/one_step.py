"""One bias-reduced Newton step from the start, and the score interval that goes with it.

The step is δ = I⁻¹U. It is linear in the results, so it can leave [0, 1], and a mean of strata has
no clipping bias. Pools answer less than linearly to p, so it is corrected by −½·I⁻¹ΣC(δ² − V),
with δ and its variance V taken along each term: δ² follows the curve, and V is Firth's adjustment.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from seropool.common.arrays import Array
from seropool.estimate.joint.identifiability import Identifiability, Matrix
from seropool.estimate.joint.information import Information

_VALUES_AT_ONCE = 4_000_000
_FEW_EVENTS = 2 * 1.959964**2
"""At the 95% level, fewer than half an event."""


class RowTests(NamedTuple):
    """For each row, a statistic whose mean μ and variance are known functions of its prevalence.

    μ = q₀(1 − (q/q₀)^K)/K, and V = variance + slope·μ − fall·μ², as for pools of K alike.
    """

    start: Array
    statistic: Array
    variance: Array
    slope: Array
    fall: Array
    size: Array

    @property
    def variance_at_zero(self) -> Array:
        least = self._mean(0.0)
        return np.maximum(self.variance + (self.slope - self.fall * least) * least, 0)

    def limits(self, critical: Array | float, correction: Array | float) -> tuple[Array, Array]:
        """The ends of (statistic − μ − correction·dV/dμ)² ≤ critical·V.

        The skewness correction at the normal quantile z is (z² − 1)/6.

        A statistic beyond what p = 0 or p = 1 would give counts as being at that end.
        """
        least, most = self._mean(0.0), self._mean(1.0)
        observed = np.clip(self.statistic, least, most)
        variance = np.maximum(self.variance + (self.slope - self.fall * observed) * observed, 0)
        slope = self.slope - 2 * self.fall * observed
        # The expansion fails when few events are expected; it must not shorten the open side.
        at_end = (
            (observed == least)
            | (observed == most)
            | (critical * slope**2 > _FEW_EVENTS * variance)
        )
        correction = correction * ~at_end
        spread, lean, shift = critical, 1 - 2 * correction * self.fall, correction * slope
        lean = np.maximum(lean, 0.5)
        a = lean**2 + spread * self.fall
        b = spread * slope / 2 - lean * shift
        half = np.sqrt(np.maximum(b**2 + a * (spread * variance - shift**2), 0))
        return self._prevalence(observed + (b - half) / a), self._prevalence(
            observed + (b + half) / a
        )

    def _mean(self, prevalence: float) -> Array:
        q = 1 - self.start
        with np.errstate(divide="ignore"):
            return (
                -q / self.size * np.expm1(np.minimum(self.size * np.log((1 - prevalence) / q), 50))
            )

    def _prevalence(self, mean: Array) -> Array:
        q = 1 - self.start
        with np.errstate(divide="ignore"):
            log_ratio = np.log1p(-np.minimum(self.size * mean / q, 1)) / self.size
        return np.clip(self.start - q * np.expm1(log_ratio), 0, 1)


class OneStepEstimate:
    def __init__(
        self, start: Array, score: Array, information: Information, within: Identifiability
    ) -> None:
        self.start, self.information = start, information
        self.terms, self.moments, self.curvature = information.terms
        matrix = (self.terms.T @ (self.terms * self.moments[0][:, None])).tocsr()
        self.covariance = within.inverse(matrix)
        self.step = self.covariance @ score
        self._variances = _quadratic(self.terms, self.covariance)
        self._reduced_step = self.step + self._bias_correction(-self._variances)

    def correction(self, between_cluster_cv2: Array) -> Array:
        """What removes the step's bias.

        `between_cluster_cv2` is (σ/p)² among clusters, by kind of pool. That spread bends the
        pools' positive rate as an error in p does.
        """
        squared_error = (self.terms @ self._reduced_step) ** 2 - self._variances
        p, size = self.information.pool_prevalence, self.information.pools.size
        # A second-order correction cannot be trusted to add more than half of p.
        squared_error[: len(p)] += np.minimum(between_cluster_cv2 * p**2, p / size)
        return self._bias_correction(squared_error)

    def tests(self, rows: sparse.csr_array, correction: Array) -> RowTests:
        at_once = max(1, _VALUES_AT_ONCE // self.terms.shape[0])
        starts = range(0, rows.shape[0], at_once)
        variance, skew, fall, curvature = np.hstack(
            [self._sums(rows[at : at + at_once]) for at in starts]
        )
        variance = np.maximum(variance, 1e-100)
        start = np.clip(rows @ self.start, 0, 1 - 1e-12)
        curvature = np.minimum(curvature / variance**2, 0)
        # Along the row's own direction the test follows the curve itself, and needs no correction.
        squared_error = (rows @ self._reduced_step) ** 2 - variance
        statistic = rows @ (self.step + correction) + curvature * squared_error / 2
        fall = np.maximum(fall, 0) / variance**2
        return RowTests(
            start, statistic, variance, skew / variance, fall, 1 - curvature * (1 - start)
        )

    def _bias_correction(self, squared_error: Array) -> Array:
        return -self.covariance @ ((self.curvature * squared_error) @ self.terms) / 2

    def _sums(self, rows: sparse.csr_array) -> Array:
        influence = rows @ self.covariance @ self.terms.T
        square = influence * influence
        cube = square * influence
        variance, skew, fall = self.moments
        return np.array(
            [square @ variance, cube @ skew, (square * square) @ fall, cube @ self.curvature]
        )


def _quadratic(directions: sparse.csr_array, matrix: Matrix) -> Array:
    return (directions * (directions @ matrix)) @ np.ones(matrix.shape[1])
