"""Posterior predictive checks: the round's pools, tested again under draws of the posterior."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from seropool.common.arrays import Array
from seropool.estimate.sample import MIXED, members_by_stratum
from seropool.model.member_likelihood import MemberLikelihood
from seropool.model.tree import AssayResult, Tree, collect
from seropool.multilevel.cells import PoststratCells
from seropool.multilevel.cross_reaction import as_reactive
from seropool.multilevel.evidence import Evidence, level_shares
from seropool.multilevel.model import Parameters, log_odds, select, with_accuracy
from seropool.results.multilevel import PredictiveCheck

REPLICATES = 2000
ALPHA = 0.05
MOST_LEVELS = 20
"""Factors with more levels are not checked level by level."""


class Count(NamedTuple):
    statistic: str
    observed: float
    replicated: Array
    factor: str | None = None
    level: str | None = None
    excess_only: bool = False


def predictive_checks(
    parameters: Parameters, evidence: Evidence, cells: PoststratCells, rng: np.random.Generator
) -> list[PredictiveCheck]:
    """With sampling weights, pools count as they do in the likelihood.

    Where members count at their own weights, the pools are not expected to look like the
    population that was fitted, and nothing is checked.
    """
    if evidence.member_weights:
        return []
    total = len(parameters.intercept)
    some = select(parameters, np.linspace(0, total - 1, min(REPLICATES, total)).astype(int))
    retester = _Retester(some, evidence, cells, rng)
    counts = [*_first_stage_counts(retester), *_retest_counts(retester)]
    return [_judge(count, len(counts)) for count in counts]


class _Retester(NamedTuple):
    parameters: Parameters
    evidence: Evidence
    cells: PoststratCells
    rng: np.random.Generator

    def replicate(
        self, groups: sparse.csr_array, events: dict[int, Tree], given: dict[int, Tree] | None
    ) -> Array:
        """Draws × groups: pools that show their pattern's event, given its earlier results."""
        evidence, patterns = self.evidence, list(events)
        trees = [*events.values(), *(given or {}).values()]
        places = [self.cells.of_patterns[pattern] for pattern in patterns]
        likelihood = MemberLikelihood.compile(trees, places * (2 if given else 1), evidence.assays)
        pools = evidence.sample.pools[patterns].astype(np.int64)
        scaled = groups[:, patterns].multiply(evidence.pools[patterns] / pools).tocsr()
        counts = np.empty((len(self.parameters.intercept), groups.shape[0]))
        for index in range(len(counts)):
            draw = select(self.parameters, index)
            tested = as_reactive(
                expit(log_odds(draw, self.cells.sampled)),
                with_accuracy(evidence.assays, draw.accuracy),
                evidence.cross_reactive,
            )
            log_chance = likelihood.log_likelihood(*tested)
            if given:
                log_chance = log_chance[: len(pools)] - log_chance[len(pools) :]
            counts[index] = scaled @ self.rng.binomial(pools, np.exp(np.minimum(log_chance, 0)))
        return counts


def _first_stage_counts(retester: _Retester) -> list[Count]:
    """Positive pools in all, by size (dilution), by level, and by stratum (interactions)."""
    evidence, cells = retester.evidence, retester.cells
    sample = evidence.sample
    trees = [sample.trees[index] for index in sample.tree]
    events = {at: _first_test(tree, True) for at, tree in enumerate(trees) if tree.results}
    if not events:
        return []
    names: list[tuple[str, str | None, str | None]] = [("Positive pools", None, None)]
    groups = [np.ones((1, len(trees)))]
    if np.ptp(sample.size) > 0:
        cut = int(np.average(sample.size, weights=sample.pools))
        names += [(f"Positive pools of {cut} or fewer", None, None)]
        names += [(f"Positive pools of more than {cut}", None, None)]
        groups += [np.array([sample.size <= cut, sample.size > cut], dtype=float)]
    named = cells.factors[: len(cells.factors) - cells.clustered]
    for factor, shares in zip(named, level_shares(sample, cells), strict=False):
        if 1 < factor.sampled <= MOST_LEVELS:
            names += [("Positive pools", factor.name, x) for x in factor.levels[: factor.sampled]]
            groups.append(1.0 * (shares > 0))
    whole = np.flatnonzero(sample.stratum != MIXED)
    shape = len(sample.strata), len(trees)
    groups.append(sparse.csr_array((np.ones(len(whole)), (sample.stratum[whole], whole)), shape))
    matrix = sparse.vstack([sparse.csr_array(group) for group in groups], format="csr")

    observed = matrix @ (evidence.pools * sample.positive)
    replicated = retester.replicate(matrix, events, None)
    counts = [
        Count(statistic, observed[index], replicated[:, index], factor, level)
        for index, (statistic, factor, level) in enumerate(names)
    ]
    if len(np.unique(sample.stratum[whole])) > 1:
        by_stratum = np.vstack([observed, replicated])[:, len(names) :].round(6)
        low, high = np.quantile(by_stratum[1:], [0.025, 0.975], axis=0)
        outside = ((by_stratum < low) | (by_stratum > high)).sum(axis=1)
        statistic = "Strata whose positive pools lie outside their predicted 95% range"
        counts.append(Count(statistic, outside[0], outside[1:], excess_only=True))
    return counts


def _retest_counts(retester: _Retester) -> list[Count]:
    """Of the positive pools that were split in full, those with no positive part (the assay)."""
    sample = retester.evidence.sample
    split = {
        at: tree
        for at, tree in enumerate(sample.trees[index] for index in sample.tree)
        if tree.positive and not tree.uncovered and all(part.results for part, _ in tree.parts)
    }
    if not split:
        return []
    events = {
        at: tree._replace(
            results=tree.results[:1],
            parts=collect((_first_test(part, False), times) for part, times in tree.parts),
        )
        for at, tree in split.items()
    }
    given = {at: _first_test(tree, True) for at, tree in split.items()}
    empty = [at for at, tree in split.items() if not any(part.positive for part, _ in tree.parts)]
    replicated = retester.replicate(sparse.csr_array(np.ones((1, len(sample.tree)))), events, given)
    observed = retester.evidence.pools[empty].sum()
    return [Count("Positive pools with no positive retest", observed, replicated[:, 0])]


def _first_test(tree: Tree, positive: bool) -> Tree:
    members = tuple(sorted(members_by_stratum(tree).items()))
    return Tree(tree.size, (AssayResult(tree.results[0].assay, positive),), (), members)


def _judge(count: Count, checks: int) -> PredictiveCheck:
    excess = np.round(count.replicated - count.observed, 6)
    above, below = np.mean(excess >= 0), np.mean(excess <= 0)
    p_value = float(above if count.excess_only else min(2 * above, 2 * below, 1.0))
    lower, upper = np.quantile(count.replicated, [0.025, 0.975], method="inverted_cdf")
    return PredictiveCheck(
        statistic=count.statistic,
        factor=count.factor,
        level=count.level,
        observed=round(count.observed),
        expected=count.replicated.mean(),
        lower=lower,
        upper=upper,
        p_value=p_value,
        fires=p_value < ALPHA / checks,
    )
