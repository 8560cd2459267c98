"""The expected moments of the joint score, as sums over independent one-dimensional terms.

A pool's own test sees only p̄, the common prevalence that would leave it empty as often, and tells
about p̄ what an unmixed pool would. That is exact without retests. Retests also tell its members
apart: each is then a binary observation on its own stratum, less the part that p̄ already counts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from seropool.common.arrays import Array, Index
from seropool.estimate.joint.compositions import PoolCompositions
from seropool.estimate.stratified.grid import Grid
from seropool.model.assay import Assay, Assays
from seropool.model.information import expected_moments
from seropool.model.likelihood import Likelihood
from seropool.model.protocol import pool_outcomes

_SCENARIOS_AT_ONCE = 16


@dataclass(frozen=True)
class Information:
    """Moments have three rows: the score's variance I, its third cumulant κ, and the coefficient
    by which its variance falls with the square of a change in p. All are for one pool of a kind."""

    pools: PoolCompositions
    pool_prevalence: Array
    direction: sparse.csr_array
    """Kinds × strata: ∂p̄/∂p."""
    pool_moments: Array
    curvature: Array
    """C = ΣP′P″/P along p̄, which gives the bias."""
    member_moments: Array
    """One column for each entry of `direction`."""

    @property
    def terms(self) -> tuple[sparse.csr_array, Array, Array]:
        """The directions, moments and curvatures of the whole sample: first kinds, then strata."""
        counts, strata = self.pools.kind_counts, self.direction.shape[1]
        members = self.member_moments * np.repeat(counts, np.diff(self.direction.indptr))
        by_stratum = [np.bincount(self.direction.indices, row, strata) for row in members]
        return (
            sparse.vstack([self.direction, sparse.eye_array(strata, format="csr")], format="csr"),
            np.hstack([self.pool_moments * counts, by_stratum]),
            np.append(self.curvature * counts, np.zeros(strata)),
        )

    def expected_scores(self, step: Array) -> sparse.csr_array:
        """Kinds × strata: the mean of a pool's score if the prevalences were `step` higher."""
        along = self.pool_moments[0] * (self.direction @ step)
        scores = self.direction.copy()
        scores.data *= np.repeat(along, np.diff(scores.indptr))
        scores.data += self.member_moments[0] * step[scores.indices]
        return scores


class MomentTables:
    """One scenario's I, C and κ of an unmixed pool: by retests or none, test type and p."""

    def __init__(self, pools: PoolCompositions, assays: Assays, grid: Grid, tables: Array) -> None:
        self.pools, self.assays, self.grid, self.tables = pools, assays, grid, tables

    def at(self, prevalence: Array) -> Information:
        pools, members = self.pools, self.pools.members
        kind = np.repeat(np.arange(len(pools.size)), np.diff(members.indptr))
        first = [(self.assays[name], size) for size, name in pools.test_types]
        detected = np.array([1 - assay.missed(size) for assay, size in first])[pools.test_type]
        share, own = members.data / pools.size[kind], detected[kind] * prevalence[members.indices]
        log_clear = np.bincount(kind, share * np.log1p(-own)).astype(float)
        mean = -np.expm1(log_clear) / detected
        direction = members.copy()
        direction.data = share * np.exp(log_clear[kind]) / (1 - own)

        information, curvature, skew = self._interpolated(mean)
        saturation = information * (information - curvature * (1 - mean)) / pools.size
        pool_moments = np.array([information, skew, saturation])

        traced = members.data * (pools.traced_share * (np.diff(members.indptr) > 1))[kind]
        each = self._retest_moments(first, kind, mean, prevalence[members.indices])
        member_moments = traced * each
        # The change that raises p̄ by 1 and is hardest for the retests to see.
        hardest = direction.data / (each[0] * members.data)
        hardest /= np.bincount(kind, hardest * direction.data)[kind]
        for power, (whole, parts) in enumerate(zip(pool_moments, member_moments, strict=True), 2):
            whole -= np.bincount(kind, parts * hardest**power)
        return Information(pools, mean, direction, pool_moments, curvature, member_moments)

    def _interpolated(self, mean: Array) -> Array:
        cell, along = self.grid.locate(mean)
        ends = self.tables[:, :, self.pools.test_type, np.array([cell, cell + 1])]
        information = np.maximum(ends[:, :1], 1e-100)
        # I is steep in p, and the other moments move with it.
        weight = np.array([1 - along, along])
        between = np.exp((weight * np.log(information)).sum(axis=2))
        moments = between * (weight * ends / information).sum(axis=2)
        followed = self.pools.retest_share
        return (1 - followed) * moments[0] + followed * moments[-1]

    def _retest_moments(
        self, first: Sequence[tuple[Assay, int]], kind: Index, mean: Array, p: Array
    ) -> Array:
        """The moments of "this member retests positive", as a contrast with another member.

        A false positive needs a positive pool, so it is rarer when no pool-mate retests positive.
        """
        pools, retest = self.pools, self.assays[self.pools.retest_assay]
        se, false_positive_rate, missed = np.array(
            [[a.sensitivity_at(k), 1 - a.specificity, a.missed(k)] for a, k in first]
        ).T[:, pools.test_type]
        mates, detected = pools.size - 1, 1 - missed
        negative = 1 - retest.positive_rate(1, mean)
        overlooked = mean * (1 - retest.positive_given(1, 1)) / negative
        alone = negative**mates
        empty_alone = (1 - detected * overlooked) ** mates
        empty_otherwise = (1 - detected * mean) ** mates - alone * empty_alone
        empty_otherwise /= np.maximum(1 - alone, 1e-12)

        background, rate = retest.positive_rate(1, 0.0), retest.positive_rate(1, p)
        moments = np.zeros((3, len(p)))
        for chance, empty in ((alone, empty_alone), (1 - alone, np.clip(empty_otherwise, 0, 1))):
            found = (se - (se - false_positive_rate) * missed * empty)[kind]
            spared = ((se - false_positive_rate) * detected * empty)[kind] * (1 - p) * background
            slope = found * retest.positive_rate_slope(1, p)
            ratio = slope / np.maximum(found * rate * (1 - rate) - spared * (1 - background), 1e-50)
            skew = ratio * (1 - 2 * (found * rate - spared))
            moments += (
                chance[kind] * slope * ratio * np.array([np.ones(len(p)), skew, ratio * slope])
            )
        return moments


def moment_tables(pools: PoolCompositions, scenarios: Sequence[Assays]) -> Iterator[MomentTables]:
    grid = Grid.for_specimens(pools.sample.specimens.sum())
    protocols = [[pool_outcomes(*test_type) for test_type in pools.test_types]]
    if pools.retest_share.any():
        protocols.append(pools.followed_outcomes)
    for start in range(0, len(scenarios), _SCENARIOS_AT_ONCE):
        batch = scenarios[start : start + _SCENARIOS_AT_ONCE]
        together = {
            name: assay.with_accuracy(
                [each[name].sensitivity for each in batch],
                [each[name].specificity for each in batch],
            )
            for name, assay in batch[0].items()
        }
        likelihood = Likelihood(together, grid.p, grid.q)
        tables = np.array([expected_moments(outcomes, likelihood) for outcomes in protocols])
        for index, assays in enumerate(batch):
            yield MomentTables(pools, assays, grid, tables[..., index, :])
