"""A domain's part in each block of connected strata, with the cost of its own score test."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from seropool.common.arrays import Array, Index, Mask
from seropool.estimate.joint.compositions import PoolCompositions
from seropool.estimate.joint.identifiability import Identifiability, SeparableRows
from seropool.estimate.joint.one_step import OneStepEstimate, RowTests
from seropool.model.assay import Assays

MAX_ACCURACY = 1 - 1e-13
"""A perfect test is taken as the limit of nearly perfect ones, even if it rules a result out."""
_SKEW_CORRECTED_AT = 1.959964
"""The z whose skewness correction, in proportion to z², is used at every level of cost."""


class ScenarioFit(NamedTuple):
    assays: Assays
    expansion: OneStepEstimate
    maximum: Array | None = None
    """For `mle`: each stratum's maximum within [0, 1], and a Newton step from there."""
    step: Array | None = None


class BlockRows:
    """One row of weights, summing to 1, for each domain and block that meet."""

    def __init__(
        self, weights: sparse.csr_array, block: Index, identifiability: Identifiability
    ) -> None:
        entries = weights.tocoo()
        pairs, term = np.unique(entries.row * len(block) + block[entries.col], return_inverse=True)
        share, terms = np.bincount(term, entries.data), np.arange(len(pairs))
        self.of_domains = sparse.csr_array(
            (share, (pairs // len(block), terms)), (weights.shape[0], len(terms))
        )
        self.weights = sparse.csr_array(
            (entries.data / share[term], (term, entries.col)), (len(terms), len(block))
        )
        self.separable: SeparableRows = identifiability.split(self.weights)
        own = self.separable.rows[: len(terms)] * self.separable.scale[:, None]
        self.separable_domains = self.of_domains @ own

    def only(self, strata: Mask) -> Mask:
        """The terms that hold no other strata than these."""
        return self.weights @ ~strata == 0


class BlockTerms:
    prefix = "joint-"

    def __init__(
        self,
        pools: PoolCompositions,
        rows: BlockRows,
        scenarios: list[ScenarioFit],
        between_cluster_cv2: Array,
        critical: float,
    ) -> None:
        self.pools, self.rows, self.weights = pools, rows, rows.of_domains
        separable, count = rows.separable, rows.weights.shape[0]
        tests, estimates, centres, strata, slack = [], [], [], [], []
        for fit in scenarios:
            expansion = fit.expansion
            correction = expansion.correction(between_cluster_cv2)
            strata.append(expansion.start + expansion.step + correction)
            tests.append(expansion.tests(separable.rows, correction))
            slack.append(separable.slack(tests[-1].limits(critical, 0.0)[1]))
            centres.append(self._estimate(separable.rows @ strata[-1], fit, penalised=True))
            if fit.maximum is None or fit.step is None:
                estimates.append(centres[-1])
                continue
            # A stratum keeps its own maximum. For a mean, strata held at 0 first step on below it.
            below = np.minimum(separable.rows @ fit.step, 0) * (np.diff(separable.rows.indptr) > 1)
            estimates.append(self._estimate(separable.rows @ fit.maximum + below, fit, False))
        self.tests = RowTests(*np.stack(tests, -1)[:, :count])
        self.estimate, self.strata = np.transpose(estimates), np.transpose(strata)
        self.centre = np.transpose(centres) * separable.covered[:, None]
        self.slack = np.stack(slack, -1)
        # The variance is taken at the penalised start, so none is hidden.
        self.hidden_variance = np.zeros(self.centre.shape)
        self.above_ceiling = np.zeros(self.centre.shape, bool)

    def _estimate(self, of_rows: Array, fit: ScenarioFit, penalised: bool) -> Array:
        """Where the data point to 0 or 1, a step from the start only comes near the answer."""
        rows, sample = self.rows, self.pools.sample
        scale, covered = rows.separable.scale, rows.separable.covered
        estimate = of_rows[: len(scale)] * scale / np.maximum(covered, 1e-9)
        estimate = np.where(rows.only(sample.never_positive), np.minimum(estimate, 0), estimate)
        if all(
            min(assay.sensitivity, assay.specificity) == MAX_ACCURACY and not assay.dilution
            for assay in fit.assays.values()
        ):
            estimate[rows.only(self.pools.cleared)] = 0
        saturated = rows.only(sample.always_positive) & penalised
        return np.where(saturated, rows.weights @ fit.expansion.start, estimate)

    def distances(self, term: Index, critical: Array) -> Array:
        """The farther of the plain and the skewness-corrected score test on each side."""
        z, level = _SKEW_CORRECTED_AT, critical[:, None]
        tests = RowTests(*(field[term][..., None] for field in self.tests))
        plain, skewed = (tests.limits(level, level * c) for c in (0, (z**2 - 1) / 6 / z**2))
        lower, upper = np.minimum(plain[0], skewed[0]), np.maximum(plain[1], skewed[1])
        scale = self.rows.separable.scale[term, None, None]
        centre = np.clip(self.centre[term][..., None] / scale, 0, 1)
        start = tests.limits(0.0, 0.0)[0]
        # At full cost the limits are the test's own; nearer in, they close in on the estimate.
        offset = (start - centre) * np.sqrt(level / level[..., -1:])
        fall, rise = start - lower - offset, upper - start + offset
        # An estimate that is not clipped can fall below zero, by as much as it varies there.
        fall = np.where(lower <= 0, np.maximum(fall, np.sqrt(level * tests.variance_at_zero)), fall)
        return np.maximum([fall * scale, self._mended(rise * scale, term, critical)], 0)

    def _mended(self, rise: Array, term: Index, critical: Array) -> Array:
        """Saturated pools take the test past what its expansion can follow, in both directions."""
        weights, saturated = self.rows.weights, self.pools.sample.always_positive
        # Nothing rejects p = 1 in a stratum whose pools are all positive.
        room = saturated[:, None] * np.clip(1 - self.strata, 0, 1)
        if room.any():
            parts = weights[term]
            most = np.maximum.reduceat(parts.data[:, None] * room[parts.indices], parts.indptr[:-1])
            rise = np.maximum(rise, most[..., None] * (critical / critical[:, -1:])[:, None])
        return rise

    def wald_variance(self) -> Array:
        return self.tests.variance * self.rows.separable.scale[:, None] ** 2

    def classical_limits(self, name: str, term: Index, z: float, inflation: Array) -> Array:
        tests = RowTests(*(field[term] for field in self.tests))
        correction = inflation[:, None] * (z**2 - 1) / 6 * (name == "skew-score")
        scale, centre = self.rows.separable.scale[term, None], np.clip(self.centre[term], 0, 1)
        lower, upper = np.array(tests.limits(z**2 * inflation[:, None], correction)) * scale
        rise = self._mended((upper - centre)[..., None], term, np.ones((len(term), 1)))[..., 0]
        saturated = self.rows.only(self.pools.sample.always_positive)[term, None]
        return np.array([lower, np.where(saturated, 1, centre + rise)])
