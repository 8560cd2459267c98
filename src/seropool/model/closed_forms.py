"""What one pool costs in tests and tells about prevalence, with or without Dorfman retests.

These are the tree likelihood's closed forms for the two protocols that can be planned. A plan needs
them at every size and prevalence at once; the tests hold them equal to `model.information`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, xlogy

from seropool.common.arrays import Array
from seropool.model.assay import Assay
from seropool.model.binomial import binomial_outcomes

NO_INFORMATION = 1e100
"""The variance of a pool so large that its result is certain."""
_TABLE_POINTS = 256
_STEP = 1e-7


@dataclass(frozen=True)
class Pooling:
    """Sizes and prevalences broadcast against each other; prevalences lie strictly in (0, 1)."""

    assay: Assay
    retests: bool = False

    def tests(self, size: ArrayLike, prevalence: ArrayLike) -> Array:
        """Expected tests for one pool: 1 + kθ with retests."""
        retested = np.where(self.retests & (np.asarray(size) > 1), size, 0)
        return 1 + retested * self.assay.positive_rate(size, prevalence)

    def variance(self, size: ArrayLike, prevalence: ArrayLike) -> Array:
        """One over one pool's Fisher information: θ(1 − θ)/θ′² without retests."""
        with np.errstate(all="ignore"):
            chance, slope = self._outcomes(self.assay, size, prevalence)
            information = np.where(chance > 0, slope**2 / chance, 0).sum(axis=-1)
            return np.minimum(1 / information, NO_INFORMATION)

    def variance_by_size(self, sizes: Array, prevalence: Array) -> Array:
        """Sizes along a new last axis. Many prevalences with retests are read from a table."""
        if not self.retests or prevalence.size <= _TABLE_POINTS:
            return self.variance(sizes, prevalence[..., None])
        wanted = logit(prevalence)
        known = np.linspace(wanted.min(), wanted.max(), _TABLE_POINTS)
        table = np.log(self.variance(sizes[:, None], expit(known)))
        return np.exp(np.stack([np.interp(wanted, known, row) for row in table], axis=-1))

    def accuracy_slopes(self, size: ArrayLike, prevalence: ArrayLike) -> Array:
        """How far the estimate moves for each unit of assumed Se, and of Sp: −I(p, a)/I(p, p)."""
        se, sp = self.assay.sensitivity, self.assay.specificity
        slopes = []
        with np.errstate(all="ignore"):
            chance, slope = self._outcomes(self.assay, size, prevalence)
            score = np.where(chance > 0, slope / chance, 0)
            information = np.maximum((score * slope).sum(axis=-1), 1 / NO_INFORMATION)
            for lowered in ((se - _STEP, sp), (se, sp - _STEP)):
                moved, _ = self._outcomes(self.assay.with_accuracy(*lowered), size, prevalence)
                slopes.append((score * (moved - chance)).sum(axis=-1) / _STEP / information)
        return np.stack(slopes)

    def _outcomes(
        self, assay: Assay, size: ArrayLike, prevalence: ArrayLike
    ) -> tuple[Array, Array]:
        """The chance of each outcome of a pool, along a new last axis, and its slope in p."""
        k, p = np.broadcast_arrays(np.asarray(size, float), np.asarray(prevalence, float))
        se, rate_slope = assay.sensitivity_at(size), assay.positive_rate_slope(size, p)
        # 1 − θ by subtraction would be 0 for a large pool, which would then look exact.
        no_target = np.exp(k * np.log1p(-(1 - assay.missed(size)) * p))
        negative = 1 - se + (se + assay.specificity - 1) * no_target
        positive, positive_slope = assay.positive_rate(size, p)[..., None], rate_slope[..., None]
        if self.retests:
            split, split_slope = self._by_positive_retests(assay, k[..., None], p[..., None])
            alone, first = k[..., None] == 1, np.arange(split.shape[-1]) == 0
            positive = np.where(alone, positive * first, split)
            positive_slope = np.where(alone, positive_slope * first, split_slope)
        return (
            np.concatenate([negative[..., None], positive], axis=-1),
            np.concatenate([-rate_slope[..., None], positive_slope], axis=-1),
        )

    def _by_positive_retests(self, assay: Assay, k: Array, p: Array) -> tuple[Array, Array]:
        """P(pool positive, r retests positive) = C(k, r)[Se·a^r(1 − a)^(k−r) − J·b^r·c^(k−r)].

        a is the chance of a positive retest; b and c are the chances that a member puts no target
        in the pool and retests positive, or negative.
        """
        found, false_positive_rate, missed = (
            assay.positive_given(1, 1),
            1 - assay.specificity,
            assay.missed(k),
        )
        da, db, dc = (
            found - false_positive_rate,
            missed * found - false_positive_rate,
            missed * (1 - found) - (1 - false_positive_rate),
        )
        a, b, c = (
            false_positive_rate + da * p,
            false_positive_rate + db * p,
            1 - false_positive_rate + dc * p,
        )
        # The counts are those likely under the stated accuracy, so that a nearby one shares them.
        stated = self.assay.positive_rate(1, p)
        r, mass = binomial_outcomes(k[..., 0], stated[..., 0])
        ratio = np.exp(xlogy(r, a / stated) + xlogy(k - r, (1 - a) / (1 - stated)))
        ratio_if_no_target = np.exp(xlogy(r, b / stated) + xlogy(k - r, c / (1 - stated)))
        se = assay.sensitivity_at(k)
        whole, no_target = se * mass * ratio, (se - false_positive_rate) * mass * ratio_if_no_target
        whole_slope = whole * da * (r / a - (k - r) / (1 - a))
        no_target_slope = no_target * (np.where(b > 0, r * db / b, 0) + (k - r) * dc / c)
        chance = whole - no_target
        # Where the two terms cancel, what is left is rounding error.
        return np.where(chance > 1e-13 * whole, chance, 0), whole_slope - no_target_slope
