"""Each domain's design-based variance, and the design effect that widens its interval.

The variance is by Taylor linearisation (Binder 1983). Dividing a test by its ratio to the variance
for independent pools is Rao and Scott's (1984) first-order correction.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import ndtri, stdtrit

from seropool.common.arrays import Array, Index, Mask
from seropool.estimate.domains import Domains
from seropool.estimate.fit import Linearisation
from seropool.estimate.survey import raking
from seropool.estimate.survey.design import SamplingUnits

_VALUES_AT_ONCE = 2_000_000
_NOTHING = 1e-9
_BUNCHING_Z = 1.96


class SurveyVariance:
    """Measured once, under the stated accuracy. Arrays are by domain; the first is the overall."""

    def __init__(
        self,
        units: SamplingUnits,
        domains: Domains,
        fit: Linearisation,
        level: float,
        youden: float,
        cluster_correction: Callable[[Array], Array] | None,
    ) -> None:
        """`cluster_correction` gives by stratum what `between_cluster_cv2` adds, if it is used."""
        self.units, self.domains, self.fit, self.level = units, domains, fit, level
        self._cluster_correction = cluster_correction
        self.sample = units.sample
        self.youden = youden
        """Se + Sp − 1 of the main assay, as stated."""
        self.members = self.sample.weighted_members.T.tocsr()
        self.sandwich, self.share_variance = np.zeros((2, domains.weights.shape[0]))
        pools = units.as_pools()
        for some in self.blocks():
            influence = self._within_strata(some)
            if not domains.shares_are_known:
                of_shares = steady = self._of_shares(some, fit.prevalence)
                if self.sample.mixed:
                    steady = self._of_shares(some, fit.steady_prevalence)
                influence, self.share_variance[some] = influence + of_shares, pools.variance(steady)
            self.sandwich[some] = units.variance(influence)
        # The spread between estimated strata already holds the variance that each one hides.
        self.independent = fit.domain_variance + np.maximum(
            self.share_variance, fit.hidden_variance
        )

    def blocks(self) -> Iterator[Index]:
        """The domains, a few at a time where raking gives every pool an influence on each."""
        count = len(self.sandwich)
        step = max(1, _VALUES_AT_ONCE // len(self.sample.pools)) if self.domains.raked else count
        return (np.arange(start, min(start + step, count)) for start in range(0, count, step))

    def influence(self, domains: Index) -> sparse.csr_array:
        """Patterns × domains: how far one pool of weight 1 moves the estimate."""
        within = self._within_strata(domains)
        if self.domains.shares_are_known:
            return within
        return within + self._of_shares(domains, self.fit.prevalence)

    def _within_strata(self, domains: Index) -> sparse.csr_array:
        everything = np.array_equal(domains, np.arange(len(self.sandwich)))
        return self.fit.influence if everything else self.fit.influence[:, domains]

    def _of_shares(self, chosen: Index, prevalence: Array) -> sparse.csr_array:
        """A member adds to its stratum's share, and so draws a domain towards that stratum."""
        domains, sampled = self.domains, self.sample.stratum_weights
        draw = domains.weights[chosen]
        row = np.repeat(np.arange(len(chosen)), np.diff(draw.indptr))
        distance = prevalence[draw.indices] - (draw @ prevalence)[row]
        draw = sparse.csr_array((draw.data * distance, draw.indices, draw.indptr), draw.shape).T
        if domains.raked:
            sizes = domains.sizes[:, None]
            each = draw.toarray() / np.maximum(sizes, 1e-300) * (sizes > 0)
            draw = sparse.csr_array(raking.residuals(each, sampled, domains.known_totals) * sizes)
        return self.members @ (draw * (1 / sampled[:, None])).tocsr()

    @cached_property
    def _present(self) -> tuple[Array, Array]:
        return self.units.present(self._touched)

    @cached_property
    def _touched(self) -> sparse.csr_array:
        touched = self.members @ self.domains.weights.T
        touched.data[:] = 1
        return touched

    @cached_property
    def recovered(self) -> Array:
        """What share of its true variance `sandwich` is expected to show, for independent pools."""
        weights = self.domains.weights.tocoo()
        importance = weights.data**2 * (self.fit.stratum_variance[weights.col] + 1e-300)
        factor = weights.data / self.sample.stratum_weights[weights.col]
        shown = []
        for group in self.domains.known_totals:
            # Residuals sum to zero in each part of a domain whose share is known.
            _, part = np.unique(weights.row * len(group) + group[weights.col], return_inverse=True)
            parts = sparse.csr_array((factor, (weights.col, part)), (len(group), part.max() + 1))
            each = self.units.recovered(self.members @ parts)[part]
            shown.append(np.bincount(weights.row, importance * each))
        return np.min(shown, axis=0) / np.maximum(np.bincount(weights.row, importance), 1e-300)

    @cached_property
    def unmeasured(self) -> Mask:
        """The domain has one unit, or one in each part whose share is known."""
        if self.units.cluster is None and not self.domains.shares_are_known:
            return self._present[0] == 1
        return self.recovered < _NOTHING

    @cached_property
    def on_a_single_cluster(self) -> Mask:
        """The domain's clustering cannot be measured, or it holds a lonely sampling stratum."""
        units = self.units
        if units.cluster is None:
            return np.zeros(len(self.sandwich), bool)
        lonely = self.sample.members @ (units.count[units.stratum] == 1) > 0
        return self.unmeasured | (self.domains.weights @ lonely > 0)

    @cached_property
    def positives_bunch(self) -> bool:
        """Whether retests show pool-mates to be clearly more alike than independence allows."""
        if not (self.sample.followed_up & (self.sample.size > 1)).any():
            return False
        excess = self.sandwich[0] - self.recovered[0] * self.independent[0]
        return bool(excess > _BUNCHING_Z * np.sqrt(self.fourth_powers(np.zeros(1, np.intp))[0]))

    def fourth_powers(self, domains: Index) -> Array:
        """Σ influence⁴ over pools: the variance of `sandwich` when events are few."""
        return self.sample.squared_weights**2 / self.sample.pools @ self.influence(domains) ** 4

    @cached_property
    def designed(self) -> bool:
        """Whether intervals allow for more than independent pools of equal weight."""
        sample = self.sample
        return sample.cluster is not None or sample.weight is not None or self.positives_bunch

    @cached_property
    def effect(self) -> Array:
        """The variance over that for independent pools of these weights, and at least 1."""
        if not self.designed:
            return np.ones(len(self.sandwich))
        weights, sample = self.domains.weights, self.sample
        identical = (weights @ ~sample.never_positive == 0) | (
            weights @ ~sample.always_positive == 0
        )
        expected = self.recovered * self.independent
        known = ~(self.unmeasured | identical) & (expected > 0)
        effect = np.maximum(np.where(known, self.sandwich, 1) / np.where(known, expected, 1), 1)
        # Others take the overall row's, in proportion to the cluster-mates that a specimen has.
        mates = self._cluster_mates()
        borrowed = 1 + (effect[0] - 1) * np.minimum(mates / max(mates[0], _NOTHING), 1)
        return np.where(known, effect, borrowed)

    def _cluster_mates(self) -> Array:
        sample, units = self.sample, self.units
        held = sample.members.T @ (self.domains.weights > 0).T
        if units.cluster is not None:
            patterns = np.arange(len(sample.pools))
            held = sparse.csr_array((sample.pools, (units.cluster, patterns))) @ held
            return (held**2).sum(axis=0) / held.sum(axis=0) - 1
        return (sample.pools @ held**2) / (sample.pools @ held) - 1

    @cached_property
    def degrees_of_freedom(self) -> Array:
        """Units less sampling strata, of those that hold part of the domain; NaN if unknown."""
        units, strata = self._present
        own = np.where(units > strata, units - strata, units - 1).astype(float)
        own[self.unmeasured] = np.nan
        return np.where(self.unmeasured & (self.units.cluster is not None), own[0], own)

    @cached_property
    def effective_degrees_of_freedom(self) -> Array:
        """Fewer than those counted where clusters differ in weight; NaN without clusters."""
        if self.units.cluster is None:
            return np.full(len(self.sandwich), np.nan)
        own = self.units.effective_degrees_of_freedom(self._pool_shares)
        own = np.clip(own, 1, self.degrees_of_freedom)
        return np.where(self.unmeasured, own[0], own)

    @cached_property
    def _pool_shares(self) -> sparse.csr_array:
        """Patterns × domains: what share of the domain one pool of weight 1 stands for."""
        return self.members @ (self.domains.weights * (1 / self.sample.stratum_weights)).T

    @cached_property
    def inflation(self) -> Array:
        """What multiplies z²: the design effect, and with clusters Korn and Graubard's (t/t)²."""
        if self.units.cluster is None:
            return self.effect
        t_ratio = self.t_ratio(self.effective_degrees_of_freedom)
        return self.effect * (np.maximum(t_ratio, 1) * self.correction_slope) ** 2

    def t_ratio(self, degrees_of_freedom: Array) -> Array:
        """The design's t over that of as many independent tests; 1 where either is unknown."""
        upper, tests = (1 + self.level) / 2, self.sample.pools * self.sample.tests @ self._touched
        return np.nan_to_num(stdtrit(degrees_of_freedom, upper) / stdtrit(tests - 1, upper), nan=1)

    @property
    def critical(self) -> Array:
        return ndtri((1 + self.level) / 2) ** 2 * self.inflation

    @property
    def standard_error(self) -> Array:
        variance = np.where(self.unmeasured, self.effect * self.independent, self.sandwich)
        return np.sqrt(variance) * self.correction_slope

    @property
    def design_effect(self) -> Array:
        """`effect`, times what unequal weights within strata cost (Kish)."""
        sample, squared = self.sample, self.domains.weights**2
        if sample.weight is None:
            return self.effect
        effective = sample.members @ sample.effective_pools
        variance = self.fit.stratum_variance + 1e-300
        kish = (squared @ variance) / (squared @ (variance * effective / sample.specimens))
        return self.effect * np.maximum(kish, 1)

    @property
    def intracluster_correlation(self) -> float | None:
        """σ²/pq, from V − V(independent) = σ²·(Σ clusters' shares² − Σ tested groups' shares²)."""
        sample, weights = self.sample, self.domains.weights[[0]]
        p = float(np.clip(weights @ self.fit.prevalence, 0, 1)[0])
        share = self._pool_shares[:, [0]].toarray()[:, 0]
        by_cluster = self.units.cluster_totals(share)
        # Members of a pool count apart only as far as retests tell them apart.
        retested = sample.retest_share @ sample.members / sample.size
        alone = sample.squared_weights @ (share**2 * (1 - retested + retested / sample.size))
        pairs = by_cluster @ by_cluster - alone
        if self.unmeasured[0] or pairs < _NOTHING * alone or not 0 < p < 1:
            return None
        return min(float((self.effect[0] - 1) * self.independent[0] / pairs / (p * (1 - p))), 1.0)

    @cached_property
    def between_cluster_cv2(self) -> Array:
        """By stratum: (σ/p)² among its sampled clusters, from one moment estimate for the round.

        It rests on how much alike two pools of one cluster are.
        """
        strata = len(self.sample.strata)
        if self.units.cluster is None or self.sample.individual or not self._cluster_correction:
            return np.zeros(strata)
        importance = (
            self.domains.weights[[0]].toarray()[0] ** 2 * self.fit.stratum_variance + 1e-300
        )
        members = self.members * (1 / self.sample.stratum_weights)
        columns = sparse.hstack(
            [self.fit.influence[:, [0]], self.fit.response[:, None], members], "csr"
        )
        clusters = self.units.unstratified()
        by_cluster, by_pool = (
            u.sums(columns)[1].toarray()[0] for u in (clusters, clusters.as_pools())
        )
        shown = [np.average(1 - sums[2:], weights=importance) for sums in (by_cluster, by_pool)]
        pairs = by_cluster[1] - by_pool[1]
        if min(shown) < _NOTHING or pairs < _NOTHING * by_pool[1] + 1e-300:
            return np.zeros(strata)
        cv2 = max(by_cluster[0] / shown[0] - by_pool[0] / shown[1], 0) / pairs
        return cv2 * np.maximum(1 - (by_cluster[2:] - by_pool[2:]), 0)

    @cached_property
    def cluster_correction(self) -> Array:
        """What the correction for unlike clusters adds to each domain's estimate."""
        if self._cluster_correction is None or not self.between_cluster_cv2.any():
            return np.zeros(len(self.sandwich))
        return self.domains.weights @ self._cluster_correction(self.between_cluster_cv2)

    @cached_property
    def correction_slope(self) -> Array:
        """The delta method: the correction goes with p², so p + δp has the slope 1 + 2δ."""
        added = self.cluster_correction
        plain = self.domains.weights @ np.clip(self.fit.steady_prevalence, 0, 1)
        return 1 + 2 * np.clip(added / np.maximum(plain, 1e-300), 0, 0.5)
