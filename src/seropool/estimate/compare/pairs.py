"""Pairs of rows of one round: their own limits, and how their errors go together."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from seropool.common.arrays import Array, Index, Mask
from seropool.estimate.compare.contrast import Contrast, Covariance, Margins
from seropool.estimate.compare.independent import IndependentEstimator
from seropool.estimate.fit import Fit
from seropool.estimate.survey.design import SamplingUnits
from seropool.estimate.survey.warnings import MIN_DEGREES_OF_FREEDOM

_VALUES_AT_ONCE = 2_000_000
_RELIABLE = 0.3
"""A relative standard error: about 11 positives. With fewer, a sandwich variance is erratic."""


class RowPairs:
    """`level` and `reference` are domains, one of each for a pair."""

    def __init__(self, estimator: IndependentEstimator, level: Index, reference: Index) -> None:
        self.estimator, self.variance = estimator, estimator.variance
        self.rows = level, reference

    def stated(self) -> Contrast:
        """Compare under the stated accuracy, with the uncertainty of its validation counts."""
        estimates = self.estimator.estimates
        own = Margins(*(values[0] for values in self.estimator.margins(estimates.fit)))
        level, reference = self.rows
        shifts = estimates.shifts[..., level], estimates.shifts[..., reference]
        return Contrast(
            *self._split(own), self._independent, self._design, self._well_measured, shifts
        )

    def under(self, fit: Fit) -> Contrast:
        """Compare under each of a fit's accuracies, taken as known."""
        return Contrast(
            *self._split(self.estimator.margins(fit)),
            self._independent,
            self._design,
            self._well_measured,
        )

    @cached_property
    def sampling(self) -> Covariance:
        """By Taylor linearisation, as the table's standard errors."""
        reactive = self.estimator.reactive(self.estimator.stated[None])
        variance = (self.variance.standard_error / (1 - reactive)) ** 2
        return self._covariance(variance, self._correlation(self.variance.units))

    @cached_property
    def degrees_of_freedom(self) -> Array:
        """Satterthwaite's, and at most the units less the sampling strata that hold either row."""
        variance = self.variance
        held = (variance.domains.weights[self.rows[0]] + variance.domains.weights[self.rows[1]]).T
        units, strata = variance.units.present((variance.members @ held > 0).astype(float))
        own = np.array([variance.degrees_of_freedom[rows] for rows in self.rows])
        parts = np.array([variance.independent[rows] for rows in self.rows]) + 1e-100
        combined = parts.sum(axis=0) ** 2 / (parts**2 / own).sum(axis=0)
        return np.minimum(combined, np.maximum(units - strata, own.max(axis=0)))

    def _split(self, margins: Margins) -> tuple[Margins, Margins]:
        level, reference = (Margins(*(x[..., rows] for x in margins)) for rows in self.rows)
        return level, reference

    @cached_property
    def _independent(self) -> Covariance:
        variance = self.variance
        correlation = np.zeros(len(self.rows[0]))
        if variance.sample.mixed or variance.domains.raked:
            correlation = self._correlation(variance.units.as_pools())
        return self._covariance(variance.independent, correlation)

    @cached_property
    def _design(self) -> Covariance | None:
        variance = self.variance
        if not variance.designed:
            return None
        found = self.estimator.design_variance
        level, reference, correlation = self._covariance(found, self.sampling.correlation)
        widening = np.ones(len(level))
        if variance.units.cluster is not None:
            t = stdtrit(self.degrees_of_freedom, (1 + variance.level) / 2)
            widening = np.nan_to_num(t / self.estimator.z, nan=1) ** 2
        return Covariance(level * widening, reference * widening, correlation)

    @cached_property
    def _well_measured(self) -> Mask:
        estimate = self.estimator.estimates.estimate
        error = np.sqrt(self.variance.independent)
        steady = (error < _RELIABLE * np.minimum(estimate, 1 - estimate)) & self.estimator.measured
        steady &= self.variance.degrees_of_freedom >= MIN_DEGREES_OF_FREEDOM
        return steady[self.rows[0]] & steady[self.rows[1]]

    def _covariance(self, variance: Array, correlation: Array) -> Covariance:
        return Covariance(variance[self.rows[0]], variance[self.rows[1]], correlation)

    def _correlation(self, units: SamplingUnits) -> Array:
        """From the units' totals of influence; 0 where a row has too few units to show it."""
        variance, found = self.variance, [np.zeros(0)]
        step = max(1, _VALUES_AT_ONCE // len(variance.sample.pools))
        for at in range(0, len(self.rows[0]), step):
            a, b = (variance.influence(rows[at : at + step]) for rows in self.rows)
            first, second, apart = (units.variance(sparse.csr_array(x)) for x in (a, b, a - b))
            scale = 2 * np.sqrt(first * second)
            found.append((first + second - apart) * (scale > 0) / np.maximum(scale, 1e-300))
        correlation = np.clip(np.concatenate(found), -1, 1)
        if units.cluster is None:
            return correlation
        return correlation * ~(
            variance.unmeasured[self.rows[0]] | variance.unmeasured[self.rows[1]]
        )
