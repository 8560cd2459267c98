"""Confidence limits that err on the safe side, as a decision needs.

The table's intervals are right on average, but counts are whole numbers, and at some prevalences
one limit misses too often. Clopper and Pearson's never does.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import betaincinv, ndtri

from seropool.common.arrays import Array, Mask
from seropool.config import Config
from seropool.estimate.estimator import Estimator
from seropool.estimate.fit import Fit, PartFit, mover_margins
from seropool.estimate.sample import Sample
from seropool.model.assay import Assay

EXACT, EFFECTIVE = "exact", "effective-exact"
_HALVINGS = 60
_LOWEST_LEVEL = 0.02


class DecisionEstimator(Estimator):
    """Its limits are Clopper and Pearson's for the share of positive pools, with `tail` on a side.

    A row that is a binomial count uses its own. Any other uses, after Korn and Graubard (1998),
    an effective number of pools: that at which a binomial count has the row's usual limit.
    """

    def __init__(
        self, sample: Sample, config: Config, population: pd.DataFrame | None, tail: float
    ) -> None:
        level = max(1 - 2 * tail, _LOWEST_LEVEL)
        chosen = {"level": level, "method": "auto", "interval": "auto"}
        settings = config.estimate.model_copy(update=chosen)
        super().__init__(sample, config.model_copy(update={"estimate": settings}), population)
        self.tail = (1 - level) / 2

    @cached_property
    def stated_limits(self) -> Array:
        """By side and domain, with the uncertainty of the validation counts.

        That is judged at the estimate and at the limit, since an unknown sensitivity does not
        move an estimate of zero.
        """
        estimates = self.estimates
        fit, centre = estimates.fit, estimates.estimate
        below, above = centre - fit.lower[0], fit.upper[0] - centre
        at_lower, at_upper = (
            (limit[1:] - limit[0]).reshape(-1, 2, len(centre)) for limit in (fit.lower, fit.upper)
        )
        lower = np.minimum(estimates.lower, centre - mover_margins(below, above, at_lower)[0])
        upper = np.maximum(estimates.upper, centre + mover_margins(below, above, at_upper)[1])
        return np.clip([lower, upper], 0, 1)

    @cached_property
    def pools(self) -> Array:
        """By domain. A mixed pool counts by its share of members."""
        return self.domains.members @ (self.sample.members @ (self.sample.pools / self.sample.size))

    @cached_property
    def specimens(self) -> Array:
        return self.domains.members @ self.sample.specimens

    @cached_property
    def pool_size(self) -> Array:
        """By domain: the mean."""
        return self.specimens / self.pools

    @cached_property
    def exact(self) -> Mask:
        return self._binomial | self._all_negative

    def positive_rate(self, prevalence: Array | float, accuracies: Array) -> Array:
        """By scenario and domain: the chance that a pool of the mean size is positive."""
        assay, reactive = self._main(accuracies)
        reacting = reactive + (1 - reactive) * np.clip(prevalence, 0, 1)
        return assay.positive_rate(self.pool_size, reacting)

    @cached_property
    def stated_effective_pools(self) -> Array:
        """By side and domain."""
        stated = self.stated[None]
        usual = super()._limits(self._stated_parts, stated, overall_only=False)
        return self._effective_pools(usual, stated)[:, 0]

    @cached_property
    def _independent(self) -> Mask:
        """By domain: its pools are its own, and every specimen counts alike."""
        sample, domains = self.sample, self.domains
        if sample.cluster is not None or sample.weight is not None or len(self.used) > 1:
            return np.zeros(len(self.pools), bool)
        unequal = domains.weights**2 @ (1 / sample.specimens) * self.specimens > 1 + 1e-9
        return ~unequal & (domains.members @ sample.linked == 0)

    @cached_property
    def _binomial(self) -> Mask:
        """By domain: pools of one size and one prevalence, or specimens tested alone."""
        sample = self.sample
        squares = self.touches @ (sample.pools * sample.size**2)
        one_size = np.isclose(squares, self.pools * self.pool_size**2, rtol=1e-12)
        one_prevalence = (np.diff(self.domains.members.indptr) == 1) | (self.pool_size == 1)
        unretested = self.touches @ sample.followed_up == 0
        return self._independent & one_size & one_prevalence & unretested

    @cached_property
    def _all_negative(self) -> Mask:
        return self._independent & (self.domains.members @ ~self.sample.never_positive == 0)

    def _effective_pools(self, usual: Fit, accuracies: Array) -> Array:
        """By side, scenario and domain."""
        rate, lower, upper = (
            self.positive_rate(p, accuracies) for p in (usual.estimate, usual.lower, usual.upper)
        )
        ends = np.array([lower, upper])
        spread = ends * (1 - ends)
        z = -ndtri(self.tail)
        # The usual limits are Wilson's at an end, and elsewhere allow for skewness.
        pools = z**2 * spread / np.maximum((ends - rate) ** 2, 1e-100)
        # An estimate outside [0, 1] has limits that can be as close as one likes.
        pools = np.minimum(pools, 1e6 * self.specimens)
        inside = (usual.estimate > 0) & (usual.estimate < 1)
        pools = np.where(inside, _anscombe_pools(rate, ends, z, pools), pools)
        if self.variance.units.cluster is not None:
            # Clusters differ by a factor, so what they add to the design effect grows with the
            # variance. A test needs the effect at the limit, and not at the estimate.
            growth = np.maximum(spread / np.maximum(rate * (1 - rate), 0.5 / self.pools), 1)
            effect = self.variance.effect
            pools *= effect / (1 + (effect - 1) * growth)
        return np.where(self.exact, self.pools, pools)

    def _limits(self, fits: list[PartFit], accuracies: Array, overall_only: bool) -> Fit:
        assert not overall_only
        usual = super()._limits(fits, accuracies, overall_only)
        assay, reactive = self._main(accuracies)
        counted = self.touches @ (self.sample.pools * self.sample.positive) / self.pools
        rate = np.where(self.exact, counted, self.positive_rate(usual.estimate, accuracies))
        rates = _clopper_pearson(rate, self._effective_pools(usual, accuracies), self.tail)
        limits = assay.prevalence_at(self.pool_size, rates)
        limits[1][:, self._all_negative] = self._upper_with_no_positives(assay)
        lower, upper = np.clip((limits - reactive) / (1 - reactive), 0, 1)
        lower = np.where(self.exact, lower, np.fmin(lower, usual.lower))
        upper = np.where(self.exact, upper, np.fmax(upper, usual.upper))
        # Too few positives for the stated specificity say no more than none would, were it 1.
        least = -np.expm1(np.log(self.tail) / self.specimens)
        estimate = np.clip(usual.estimate, 0, 1)
        return replace(
            usual,
            lower=np.minimum(np.minimum(lower, 1 - least), estimate),
            upper=np.maximum(np.clip(least / assay.sensitivity, upper, 1), estimate),
            intervals=np.where(self.exact, EXACT, EFFECTIVE).tolist(),
        )

    def _main(self, accuracies: Array) -> tuple[Assay, Array]:
        """The main assay and the share of reactive negatives, with a row for each scenario."""
        main = self.assays_under(accuracies)[self.used[0].name]
        by_row = main.with_accuracy(main.sensitivity[:, None], main.specificity[:, None])
        return by_row, self.reactive(accuracies)[:, None]

    def _upper_with_no_positives(self, assay: Assay) -> Array:
        """The prevalence at which pools of these sizes are all negative with the tail's chance."""
        sample, rows = self.sample, np.flatnonzero(self._all_negative)
        low, high = (np.full((len(assay.sensitivity), len(rows)), end) for end in (0.0, 1.0))
        sizes, kind = np.unique(sample.size, return_inverse=True)
        by_size = sparse.csr_array((sample.pools, (np.arange(len(kind)), kind)))
        pools = (self.touches[rows] @ by_size).toarray().T[:, None]
        for _ in range(_HALVINGS if len(rows) else 0):
            middle = (low + high) / 2
            negative = np.maximum(1 - assay.positive_rate(sizes[:, None, None], middle), 1e-300)
            likely = (pools * np.log(negative)).sum(axis=0) > np.log(self.tail)
            low, high = np.where(likely, middle, low), np.where(likely, high, middle)
        return high


def _anscombe_pools(rate: Array, ends: Array, z: float, most: Array) -> Array:
    """The pools, up to `most`, at which Anscombe's arcsine limits are these two ends."""
    side, angle = np.array([-1, 1])[:, None, None], np.arcsin(np.sqrt(ends))
    low, high = most / 8, most
    for _ in range(_HALVINGS // 2):
        pools = (low + high) / 2
        centre = np.arcsin(np.sqrt((pools * rate + 3 / 8) / (pools + 3 / 4)))
        too_many = side * (angle - centre) * 2 * np.sqrt(pools + 1 / 2) > z
        low, high = np.where(too_many, low, pools), np.where(too_many, pools, high)
    return high


def _clopper_pearson(rate: Array, pools: Array, tail: float) -> Array:
    """The lower and upper limit of a rate. `pools` has a value for each side."""
    positive, negative = rate * pools, (1 - rate) * pools
    with np.errstate(invalid="ignore"):
        lower = betaincinv(positive[0], negative[0] + 1, tail)
        upper = betaincinv(positive[1] + 1, negative[1], 1 - tail)
    return np.array([np.where(positive[0] > 0, lower, 0), np.where(negative[1] > 0, upper, 1)])
