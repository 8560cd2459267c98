"""Do the retests agree with the stated accuracy?

A positive pool whose retests are all negative is *unconfirmed*: the pool's result was false, or a
retest's was. Their number has an expectation under any accuracy, and an excess points to a lower
field specificity. Too few point to specimens that cross-react, and so confirm their own pools.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, gammainc, gammaincc, ndtri

from seropool.common.arrays import Array
from seropool.estimate.estimator import Estimator
from seropool.estimate.fit import AccuracyParameter
from seropool.estimate.sample import Sample
from seropool.estimate.stratified import point
from seropool.estimate.stratified.curves import StratumCounts, likelihood_curves, summed
from seropool.model.assay import Assays
from seropool.model.likelihood import Likelihood
from seropool.model.protocol import Protocol
from seropool.model.tree import AssayResult, Tree, collect, pool
from seropool.results.analysis import AssayCheck, AssayUsed

Curve = Callable[[Array | float], Array]

ALPHA = 0.025
_ACCURACIES_AT_ONCE = 8
_FALSE_POSITIVE_RATES = np.array([0, 0.002, 0.006, 0.015, 0.03, 0.05, 0.08, 0.12, 0.18, 0.25, 0.35])


def check_assay(estimator: Estimator) -> AssayCheck | None:
    """Test the number of unconfirmed pools, and give the specificity that it supports.

    None unless some positive pool of the main assay was retested.
    """
    count = _Unconfirmed.of(estimator)
    if count is None:
        return None
    main = estimator.used[0]
    expected, chance_of_as_many, p_value, highest = _null_distribution(count, estimator, True)
    # Past its peak the expectation falls again, as false retests confirm false pools.
    tried = np.linspace(0, 1, 2001) ** 2 * highest
    tried = tried[: expected(tried).argmax() + 1]
    chances, tail = (
        np.maximum.accumulate(chance_of_as_many(tried)),
        (1 - estimator.settings.level) / 2,
    )
    least, most = np.interp([tail, 1 - tail], chances, tried)
    best = np.interp(count.observed, np.maximum.accumulate(expected(tried)), tried)
    return AssayCheck(
        assay=main.name,
        retested_pools=count.retested,
        observed=count.observed,
        expected=max(float(expected(1 - main.specificity.value)), 0.0),
        p_value=p_value,
        alpha=ALPHA,
        fires=p_value < ALPHA,
        specificity=1 - np.clip(best, least, most),
        # If no specificity gives too many, the retests set no lower limit.
        specificity_lower=1 - (most if chances[-1] >= 1 - tail else main.sensitivity.value),
        specificity_upper=1 - least,
    )


class CheckFailure(Enum):
    TOO_FEW = auto()
    TOO_MANY = auto()
    BELOW_BIAS_RANGE = auto()
    """Too many, even for the lowest specificity of the bias bounds."""


def failure_of(check: AssayCheck | None, main: AssayUsed) -> CheckFailure | None:
    """Say on which side the check fired, if it did."""
    if check is None or not check.fires:
        return None
    if check.observed < check.expected:
        return CheckFailure.TOO_FEW
    below = check.specificity < main.specificity.range[0]
    return CheckFailure.BELOW_BIAS_RANGE if below else CheckFailure.TOO_MANY


def failed_check(estimator: Estimator) -> CheckFailure | None:
    """`failure_of` the check, without the work of inverting it unless that is needed."""
    count, main = _Unconfirmed.of(estimator), estimator.used[0]
    if count is None:
        return None
    null = _null_distribution(count, estimator, False)
    if null.p_value >= ALPHA:
        return None
    if count.observed < null.expected(1 - main.specificity.value):
        return CheckFailure.TOO_FEW
    return failure_of(check_assay(estimator), main)


class _NullDistribution(NamedTuple):
    expected: Curve
    chance_of_as_many: Curve
    """Both by false-positive rate."""
    p_value: float
    highest_rate: float


def _null_distribution(
    count: "_Unconfirmed", estimator: Estimator, at_all_rates: bool
) -> _NullDistribution:
    main = estimator.used[0]
    stated_rate, validated = 1 - main.specificity.value, main.specificity.counts
    rates = _rates(main) if at_all_rates or validated else np.array([stated_rate])
    own = AccuracyParameter(main.name, "specificity")
    others = [limits for key, limits in estimator.validation_limits.items() if key != own]
    accuracies = np.concatenate(
        [estimator.with_main_assay(main.sensitivity.value, 1 - rates), *others]
    )
    batches = np.array_split(accuracies, 1 + len(accuracies) // _ACCURACIES_AT_ONCE)
    mean, variance = np.hstack([count.expected(estimator.assays_under(some)) for some in batches])
    z = ndtri((1 + estimator.settings.level) / 2)
    from_others = ((np.diff(mean[len(rates) :].reshape(-1, 2)) / (2 * z)) ** 2).sum()
    expected = _through(rates, mean[: len(rates)])
    spread = _through(rates, variance[: len(rates)] + from_others)

    def as_poisson(rate: Array | float) -> tuple[Array, Array]:
        """The count and its mean, rescaled so that a Poisson count has the right variance."""
        mu = np.maximum(expected(rate), 1e-9)
        scale = np.maximum(spread(rate) / mu, 0.05)
        return count.observed / scale, mu / scale

    def chance_of_as_many(rate: Array | float) -> Array:
        """Mid-p, which is never under a half for a count of none."""
        observed, mu = as_poisson(rate)
        return np.maximum(gammainc(observed + 0.5, mu), 0.5 * (count.observed == 0))

    plausible = np.array([stated_rate])
    if validated:
        correct, tested = validated
        plausible = betaincinv(tested - correct + 0.5, correct + 0.5, (np.arange(200) + 0.5) / 200)
    plausible = np.minimum(plausible, rates[-1])
    observed, mu = as_poisson(plausible)
    tails = chance_of_as_many(plausible).mean(), gammaincc(observed + 1, mu).mean()
    return _NullDistribution(
        expected, chance_of_as_many, min(2 * float(min(tails)), 1.0), rates[-1]
    )


def _rates(main: AssayUsed) -> Array:
    useful = _FALSE_POSITIVE_RATES[main.sensitivity.value - 0.05 > _FALSE_POSITIVE_RATES]
    return np.union1d(useful, [0, 1 - main.specificity.value])


def _through(x: Array, y: Array) -> Curve:
    """A cubic Hermite curve. SciPy's would add a quarter to the job's time, just to import."""
    if len(x) == 1:
        return lambda at: np.full(np.shape(at), y[0])
    slope, width = np.gradient(y, x, edge_order=2), np.diff(x)

    def curve(at: Array | float) -> Array:
        left = np.clip(np.searchsorted(x, at, side="right") - 1, 0, len(width) - 1)
        t, rise = (at - x[left]) / width[left], y[left + 1] - y[left]
        start, end = slope[left] * width[left] - rise, slope[left + 1] * width[left] - rise
        return y[left] + t * rise + t * (1 - t) * ((1 - t) * start - t * end)

    return curve


class _Unconfirmed:
    @classmethod
    def of(cls, estimator: Estimator) -> "_Unconfirmed | None":
        sample, main = estimator.sample, estimator.used[0]
        if not (sample.followed_up & sample.positive).any() or len(_rates(main)) < 3:
            return None
        count = cls(_plain(sample), main.name)
        return count if count.retested else None

    def __init__(self, sample: Sample, assay: str) -> None:
        self.sample, self.counts = sample, StratumCounts(sample)
        protocol, test_types = sample.protocol, self.counts.test_types
        self.trees = [_unconfirmed_tree(protocol, *test) for test in test_types]
        self.usable = [t.followed_up and t.results[0].assay == assay for t in self.trees]
        empty = {tree for tree, usable in zip(self.trees, self.usable, strict=True) if usable}
        sizes = {tree.size for tree in empty}

        def pools(mask: list[bool]) -> Array:
            return sample.by_stratum(sample.pools * np.array(mask)[sample.tree])

        due = [t.positive and t.size in sizes and t.results[0].assay == assay for t in sample.trees]
        unconfirmed = pools([tree in empty for tree in sample.trees])
        confirmed = pools(
            [d and t.positive_tests > 1 for t, d in zip(sample.trees, due, strict=True)]
        )
        # A pool retested only in part, with nothing found, is neither.
        positive, resolved = pools(due), unconfirmed + confirmed
        usual = resolved.sum() / max(positive.sum(), 1)
        self.share = np.where(positive > 0, resolved / np.maximum(positive, 1), usual)
        self.observed, self.retested = int(unconfirmed.sum()), int(resolved.sum())

    def expected(self, assays: Assays) -> Array:
        """Mean and variance by scenario, allowing for p having been fitted to the same pools."""
        sample, grid = self.sample, self.counts.grid
        curves = likelihood_curves(self.counts, assays)
        estimate = point.firth(curves, np.zeros(len(sample.strata), bool))
        base = point.shrunk_estimates(curves, estimate, sample.specimens)
        terms = Likelihood(assays, grid.p, grid.q).terms(self.trees)
        chance = np.exp(terms.log) * np.array(self.usable)[:, None, None]
        counts, share = self.counts.by_test_type, self.share[:, None]
        mean, slope, square = (summed(counts, x) for x in (chance, chance * terms.score, chance**2))
        # Linear in each stratum's unbiased estimate, so that small strata add no bias.
        at_base, rise = share * grid.value(mean, base), share * grid.value(slope, base)
        variance = at_base - share**2 * grid.value(square, base)
        variance -= rise**2 / grid.value(curves.information, base)
        return np.array([(at_base + rise * (estimate - base)).sum(0), variance.sum(0)])


def _unconfirmed_tree(protocol: Protocol, size: int, assay: str) -> Tree:
    results: tuple[AssayResult, ...] = (AssayResult(assay, True),)
    while (step := protocol.step(size, results, True)).repeat is not None:
        results += (AssayResult(step.repeat, False),)
    return Tree(size, results, collect((pool(k, False, a), n) for (k, a), n in step.split))


def _plain(sample: Sample) -> Sample:
    """Without weights; and, if pools mix strata, as one stratum."""
    if not sample.mixed:
        return Sample(sample.strata, sample.trees, sample.stratum, sample.tree, sample.pools)

    def unlabelled(tree: Tree) -> Tree:
        parts = ((unlabelled(part), times) for part, times in tree.parts)
        return Tree(tree.size, tree.results, collect(p for p in parts if p[0].tests))

    position: dict[Tree, int] = {}
    merged = np.array([position.setdefault(unlabelled(t), len(position)) for t in sample.trees])
    return Sample([()], list(position), 0 * sample.stratum, merged[sample.tree], sample.pools)
