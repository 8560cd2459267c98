"""Do the retests agree with the stated accuracy?

A positive pool whose retests are all negative is *unconfirmed*: the pool's result was false, or a
retest's was. Their number has an expectation under any accuracy, and an excess points to a lower
field specificity.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import betaincinv, gammainc, ndtri

from seropool.common.arrays import Array
from seropool.estimate.estimator import SP, Estimator
from seropool.estimate.sample import Sample
from seropool.estimate.stratified import point
from seropool.estimate.stratified.curves import StratumCounts, likelihood_curves, summed
from seropool.estimate.stratified.weighted_interval import smoothed
from seropool.model.assay import Assays
from seropool.model.likelihood import Likelihood
from seropool.model.protocol import Protocol
from seropool.model.tree import AssayResult, Tree, collect, pool
from seropool.results.analysis import AssayCheck

ALPHA = 0.025
_FALSE_POSITIVE_RATES = np.array([0, 0.002, 0.006, 0.015, 0.03, 0.05, 0.08, 0.12, 0.18, 0.25, 0.35])


def check_assay(estimator: Estimator) -> AssayCheck | None:
    """None unless some positive pool of the main assay was followed up."""
    main = estimator.used[0]
    if not (estimator.sample.followed_up & estimator.sample.positive).any():
        return None
    count = _Unconfirmed(_plain(estimator.sample), main.name)
    if not count.retested:
        return None
    se, stated_rate = main.sensitivity.value, 1 - main.specificity.value
    rates = np.union1d(_FALSE_POSITIVE_RATES[se - 0.05 > _FALSE_POSITIVE_RATES], [0, stated_rate])
    if len(rates) < 3:
        return None
    others = [s for key, s in estimator.validation_scenarios.items() if key != (0, SP)]
    scenarios = np.concatenate([estimator.with_main_assay(se, 1 - rates), *others])
    mean, variance = np.hstack(
        [count.expected(estimator.assays_under(some)) for some in np.array_split(scenarios, 2)]
    )
    z = ndtri((1 + estimator.settings.level) / 2)
    from_others = ((np.diff(mean[len(rates) :].reshape(-1, 2)) / (2 * z)) ** 2).sum()
    expected = _through(rates, mean[: len(rates)])
    spread = _through(rates, variance[: len(rates)] + from_others)

    def chance_of_as_many(rate: Array) -> Array:
        """Mid-p from a Poisson count rescaled to the right variance."""
        mu = np.maximum(expected(rate), 1e-9)
        scale = np.maximum(spread(rate) / mu, 0.05)
        return gammainc(count.observed / scale + 0.5, mu / scale)

    # Past its peak the expectation falls again, as false retests confirm false pools.
    tried = np.linspace(0, 1, 2001) ** 2 * rates[-1]
    tried = tried[: expected(tried).argmax() + 1]
    chances, tail = (
        np.maximum.accumulate(chance_of_as_many(tried)),
        (1 - estimator.settings.level) / 2,
    )
    least, most = np.interp([tail, 1 - tail], chances, tried)
    best = np.interp(count.observed, np.maximum.accumulate(expected(tried)), tried)
    plausible = np.array([stated_rate])
    if main.specificity.counts:
        correct, tested = main.specificity.counts
        plausible = betaincinv(tested - correct + 0.5, correct + 0.5, (np.arange(200) + 0.5) / 200)
    p_value = float(chance_of_as_many(np.minimum(plausible, rates[-1])).mean())
    return AssayCheck(
        assay=main.name,
        retested_pools=count.retested,
        observed=count.observed,
        expected=max(float(expected(stated_rate)), 0.0),
        p_value=p_value,
        alpha=ALPHA,
        fires=p_value < ALPHA,
        specificity=1 - np.clip(best, least, most),
        # If no specificity gives too many, the retests set no lower limit.
        specificity_lower=1 - most if chances[-1] >= 1 - tail else 1 - se,
        specificity_upper=1 - least,
    )


def _through(x: Array, y: Array) -> Callable[[Array | float], Array]:
    """A cubic Hermite curve. SciPy's would add a quarter to the job's time, just to import."""
    slope, width = np.gradient(y, x, edge_order=2), np.diff(x)

    def curve(at: Array | float) -> Array:
        left = np.clip(np.searchsorted(x, at, side="right") - 1, 0, len(width) - 1)
        t, rise = (at - x[left]) / width[left], y[left + 1] - y[left]
        start, end = slope[left] * width[left] - rise, slope[left + 1] * width[left] - rise
        return y[left] + t * rise + t * (1 - t) * ((1 - t) * start - t * end)

    return curve


class _Unconfirmed:
    def __init__(self, sample: Sample, assay: str) -> None:
        self.sample, self.tally = sample, StratumCounts(sample)
        protocol, designs = self.tally.protocol, self.tally.designs
        self.trees = [_unconfirmed_tree(protocol, *design) for design in designs]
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
        positive, settled = pools(due), unconfirmed + confirmed
        usual = settled.sum() / max(positive.sum(), 1)
        self.share = np.where(positive > 0, settled / np.maximum(positive, 1), usual)
        self.observed, self.retested = int(unconfirmed.sum()), int(settled.sum())

    def expected(self, assays: Assays) -> Array:
        """Mean and variance by scenario, allowing for p having been fitted to the same pools."""
        sample, grid = self.sample, self.tally.grid
        curves = likelihood_curves(self.tally, assays)
        estimate = point.firth(curves, np.zeros(len(sample.strata), bool))
        base = smoothed(curves, estimate, sample.specimens)
        terms = Likelihood(assays, grid.p, grid.q).terms(self.trees)
        chance = np.exp(terms.log) * np.array(self.usable)[:, None, None]
        counts, share = self.tally.by_design, self.share[:, None]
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
    sample = replace(sample, cluster=None, weight=None, weight_squares=None)
    if not sample.mixed:
        return sample

    def unlabelled(tree: Tree) -> Tree:
        parts = ((unlabelled(part), times) for part, times in tree.parts)
        return Tree(tree.size, tree.results, collect(p for p in parts if p[0].tests))

    position: dict[Tree, int] = {}
    merged = np.array([position.setdefault(unlabelled(t), len(position)) for t in sample.trees])
    return Sample([()], list(position), 0 * sample.stratum, merged[sample.tree], sample.pools)
