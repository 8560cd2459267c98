"""Estimators that equate a count with its expectation: Guha et al.'s, and the infection rate."""

from collections.abc import Callable

import numpy as np

from seropool.common.arrays import Array
from seropool.errors import ConfigError
from seropool.estimate.stratified.curves import Curves, StratumCounts, summed
from seropool.model.assay import Assay, Assays
from seropool.model.tree import Tree

_LEAST_VARIANCE = 1e-24


def called_positive(k: int, pool: Assay, retest: Assay, p: Array) -> tuple[Array, Array, Array]:
    """π, π′ and C: the share of people that Dorfman testing calls positive, its slope in p, and n
    times the variance of the observed share. With r = Se·p + (1 − Sp)q for a retest,

        π = Se·r − J(1 − Sp)q^k,  B = Se·r² − J(1 − Sp)²q^k,  C = π(1 − π) + (k − 1)(B − π²).
    """
    se, false_positive = pool.sensitivity, 1 - retest.specificity
    youden, q = se + pool.specificity - 1, 1 - p
    r = retest.positive_rate(1, p)
    share = se * r - youden * false_positive * q**k
    both = se * r**2 - youden * false_positive**2 * q**k
    slope = se * retest.positive_rate_slope(1, p) + youden * false_positive * k * q ** (k - 1)
    return share, slope, share * (1 - share) + (k - 1) * (both - share**2)


def moment_curves(counts: StratumCounts, assays: Assays) -> Curves:
    """From the number of people finally called positive."""
    if any(assay.dilution for assay in assays.values()):
        raise ConfigError("The moment method has no dilution model. Use method `auto`.")
    retests = {
        result.assay
        for tree in counts.sample.trees
        for result in (*tree.results[1:], *(r for p, _ in tree.parts for r in p.results))
    }
    if not all(map(_is_dorfman, counts.sample.trees)) or len(retests) > 1:
        raise ConfigError(
            "The moment method needs individual tests, or pools in which every member of each "
            "positive pool, and no other, was retested once by one assay. Use method `auto`."
        )
    p = counts.grid.p

    def count(tree: Tree, assays: Assays) -> tuple[float, Array, Array, Array]:
        name = tree.results[0].assay
        if tree.size == 1:
            share = assays[name].positive_rate(1, p)
            slope = assays[name].positive_rate_slope(1, p)
            return tree.positive, share, slope, share * (1 - share)
        retest = assays[next(iter(retests), name)]
        share, slope, variance = called_positive(tree.size, assays[name], retest, p)
        found = sum(times for part, times in tree.parts if part.positive)
        return found, tree.size * share, tree.size * slope, tree.size * variance

    return _count_curves(counts, assays, count)


def infection_rate_curves(counts: StratumCounts, assays: Assays) -> Curves:
    """Positive pools per specimen, as if no pool held two positives.

    The expectation allows for assay error only so that the bias bounds can.
    """
    p = counts.grid.p

    def count(tree: Tree, assays: Assays) -> tuple[float, Array, Array, Array]:
        assay = assays[tree.results[0].assay]
        false_positive, slope = 1 - assay.specificity, assay.positive_rate_slope(tree.size, 0 * p)
        variance = (false_positive + slope * p) * counts.grid.q
        return tree.positive, false_positive + slope * p, slope, variance

    return _count_curves(counts, assays, count)


def _is_dorfman(tree: Tree) -> bool:
    if len(tree.results) != 1:
        return False
    if tree.size == 1 or not tree.positive:
        return not tree.parts
    singles = all(part.size == len(part.results) == 1 for part, _ in tree.parts)
    return singles and not tree.uncovered


def _count_curves(
    counts: StratumCounts,
    assays: Assays,
    count: Callable[[Tree, Assays], tuple[float, Array, Array, Array]],
) -> Curves:
    """U = (X − m)m′/V, for a count X with mean m and variance V."""
    columns = {
        name: assay.with_accuracy(assay.sensitivity[:, None], assay.specificity[:, None])
        for name, assay in assays.items()
    }
    by_tree = [count(tree, columns) for tree in counts.sample.trees]
    excess = [found - mean for found, mean, _, _ in by_tree]
    for tree, part in counts.retested_members:
        excess.append(part.positive - count(tree, columns)[1] / tree.size)
    slope = summed(counts.by_tree, np.array([slope for _, _, slope, _ in by_tree]))
    variance = summed(counts.by_tree, np.array([variance for _, _, _, variance in by_tree]))
    scale = slope / np.maximum(variance, _LEAST_VARIANCE)
    score, information = summed(counts.by_score_part, np.array(excess)) * scale, slope * scale
    flat = np.zeros_like(score)
    # A count's skewness is close to a Poisson count's with the same variance and mean.
    third_cumulant = scale**3 * variance * (counts.grid.q - counts.grid.p)
    return Curves(
        counts.grid,
        score,
        information,
        flat,
        third_cumulant,
        flat,
        np.array(excess),
        scale,
        1 / information[..., 0],
    )
