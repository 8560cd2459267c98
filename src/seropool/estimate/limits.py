"""From terms to each domain's estimate and confidence limits: which interval serves which row."""

from collections.abc import Sequence

import numpy as np
from scipy.special import betaincinv, ndtri

from seropool.common.arrays import Array, Index, Mask
from seropool.config.estimate import EstimateConfig
from seropool.estimate.fit import Fit, Terms
from seropool.estimate.profile import profile_margins
from seropool.estimate.survey.variance import SurveyVariance
from seropool.model.assay import Assay

PROFILE = "profile"
_NO_WIDTH = 1e-11


class DomainLimits:
    """Arrays are indexed by domain, then by scenario.

    The terms are shares r of specimens that react. With a share c of negative specimens reactive
    too, the prevalence is p = (r − c)/(1 − c).
    """

    def __init__(
        self,
        parts: Sequence[Terms],
        domains: Index,
        variance: SurveyVariance,
        main: Assay,
        reactive: Array,
        settings: EstimateConfig,
    ) -> None:
        self.parts, self.domains, self.variance = parts, domains, variance
        self.main, self.reactive, self.settings = main, reactive, settings
        self.z = float(ndtri((1 + settings.level) / 2))
        self.inflation = variance.inflation[domains]
        self.estimate = self._prevalence(self._sum([part.estimate for part in parts]))
        self.above_ceiling = (
            self._sum([np.where(part.above_ceiling, 0.0, 1.0) for part in parts]) == 0
        )

    def fit(self) -> Fit:
        name = self._interval()
        limits, names = (
            np.full((2, *self.estimate.shape), np.nan),
            np.full(len(self.domains), name, object),
        )
        if name == "wald":
            limits = self._wald()
        elif name == "korn-graubard":
            limits = self._korn_graubard()
        elif name != PROFILE:
            self._classical(name, limits, names)
        missing = ~(np.diff(np.clip(limits, 0, 1), axis=0)[0] > _NO_WIDTH)
        if self.settings.interval == "auto":
            # Past the ends the plain test rejects nearly everything and its interval shrivels.
            missing |= (self.estimate < 0) | (self.estimate > 1) | self.above_ceiling
        if (needed := missing.any(1)).any():
            limits[:, missing] = self._profile(needed)[:, missing[needed]]
        names[missing[:, 0]] = PROFILE
        below, above = (self._sum([part.slack[side] for part in self.parts]) for side in (0, 1))
        clipped = np.clip(self.estimate, 0, 1)
        lower, upper = (
            np.clip(limits[0] - below, 0, clipped),
            np.clip(limits[1] + above, clipped, 1),
        )
        return Fit(self.estimate.T, lower.T, upper.T, names.tolist(), (below + above)[:, 0])

    def _interval(self) -> str:
        method, interval = self.settings.method, self.settings.interval
        if interval != "auto":
            return interval
        if method == "mir":
            return "wald"
        plain = not self.variance.designed and not self.variance.sample.followed_up.any()
        return "skew-score" if plain and method != "moment" else PROFILE

    def _classical(self, name: str, limits: Array, names: Array) -> None:
        """Fill in the domains that are one term, and whose shares add no variance."""
        terms = [np.diff(part.weights.indptr) for part in self.parts]
        alone = (sum(terms) == 1) & (self.variance.share_variance[self.domains] < _NO_WIDTH**2)
        for part, count in zip(self.parts, terms, strict=True):
            own = alone & (count == 1)
            if own.any() and not (part.prefix and self.settings.interval == "auto"):
                term = part.weights[own].indices
                found = part.classical_limits(name, term, self.z, self.inflation[own])
                limits[:, own], names[own] = self._prevalence(found), part.prefix + name

    def _profile(self, chosen: Mask) -> Array:
        variance, domains = self.variance, self.domains[chosen]
        critical, shares = variance.critical[domains], variance.share_variance[domains]
        margins = profile_margins(self.parts, np.flatnonzero(chosen), critical, shares)
        below, above = margins / (1 - self.reactive)
        centre = self._prevalence(self._sum([part.centre for part in self.parts]))[chosen]
        # Outside [0, 1], a cost counts from the nearer end, the best prevalence that there can be.
        lower = centre - np.hypot(below, np.maximum(centre - 1, 0))
        upper = centre + np.hypot(above, np.minimum(centre, 0))
        # No results say more than as many perfect tests that all agree: Wilson's z²/(N + z²).
        sample, held = variance.sample, variance.domains.weights[domains] > 0
        specimens = held @ (sample.members @ sample.effective_pools)
        youden = self.main.sensitivity + self.main.specificity - 1
        least = critical[:, None] / (specimens[:, None] * youden + critical[:, None])
        # Only Firth's penalty, and no result, speaks against p = 1 where all strata are saturated.
        upper[self.above_ceiling[chosen] | (held @ ~sample.always_positive == 0)[:, None]] = 1
        return np.array([np.minimum(lower, 1 - least), np.maximum(upper, least)])

    def _wald(self) -> Array:
        survey = self.variance
        # A design effect is measured against a variance that includes what small strata hide.
        added = (
            survey.independent - survey.fit.domain_variance
            if survey.designed
            else survey.share_variance
        )
        variance = sum(part.weights**2 @ part.wald_variance() for part in self.parts)
        variance = variance + added[self.domains, None]
        margin = self.z * np.sqrt(variance * self.inflation[:, None]) / (1 - self.reactive)
        return np.array([self.estimate - margin, self.estimate + margin])

    def _korn_graubard(self) -> Array:
        """Clopper–Pearson limits for the positive rate at its effective sample size, corrected."""
        variance, domains, sample = self.variance, self.domains, self.variance.sample
        false_positive_rate = 1 - self.main.specificity
        youden = self.main.sensitivity - false_positive_rate
        rate = np.clip(false_positive_rate + youden * self.estimate, 0, 1)
        # The rate, and so its variance, is the same under every accuracy.
        spread = (variance.standard_error[domains, None] * variance.youden) ** 2
        tested = (variance.domains.weights[domains] > 0) @ sample.specimens
        varies = (rate * (1 - rate) > _NO_WIDTH) & (spread > 0)
        size = np.where(varies, rate * (1 - rate) / np.maximum(spread, 1e-300), tested[:, None])
        size /= variance.t_ratio(variance.degrees_of_freedom)[domains, None] ** 2
        x, tail = rate * size, (1 - self.settings.level) / 2
        lower = np.where(rate > _NO_WIDTH, betaincinv(x, size - x + 1, tail), 0)
        upper = np.where(rate < 1 - _NO_WIDTH, betaincinv(x + 1, size - x, 1 - tail), 1)
        return (np.array([lower, upper]) - false_positive_rate) / youden

    def _sum(self, values: Sequence[Array]) -> Array:
        return np.sum([p.weights @ v for p, v in zip(self.parts, values, strict=True)], axis=0)

    def _prevalence(self, reactive_share: Array) -> Array:
        return (reactive_share - self.reactive) / (1 - self.reactive)
