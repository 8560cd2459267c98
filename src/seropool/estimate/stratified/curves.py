"""Each stratum's score and its expected moments, as curves in p."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from seropool.common.arrays import Array
from seropool.estimate.sample import Sample
from seropool.estimate.stratified.grid import Grid
from seropool.model.assay import Assay, Assays
from seropool.model.information import expected_moments, single_test_moments
from seropool.model.likelihood import Likelihood
from seropool.model.protocol import Outcomes, first_tests
from seropool.model.tree import Tree


@dataclass(frozen=True)
class Curves:
    """Arrays indexed by stratum, assay scenario and grid point."""

    grid: Grid
    score: Array
    """U: an estimating function with mean zero, variance I and slope −I."""
    information: Array
    curvature: Array
    """C; the root of U has bias −C/(2I²)."""
    third_cumulant: Array
    """κ, the third cumulant of U."""
    log_likelihood: Array
    part_score: Array
    part_scale: Array | float
    """A pool adds the scores of its `score_parts`, times its stratum's scale, to U."""
    variance_at_zero: Array
    """1/I at p = 0, by stratum and scenario: it carries an estimate on below zero."""

    @property
    def saturates(self) -> NDArray[np.bool_]:
        """By stratum and scenario: no information is left at p = 1, as with pools alone."""
        return self.information[..., -1] < 1e-6


class StratumCounts:
    """A sample without mixed pools, counted by stratum in the forms that the curves need."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.grid = Grid.for_specimens(sample.specimens.max())

    @cached_property
    def by_tree(self) -> sparse.csr_array:
        sample = self.sample
        at, shape = (sample.stratum, sample.tree), (len(sample.strata), len(sample.trees))
        return sparse.csr_array((sample.effective_pools, at), shape=shape)

    @cached_property
    def retested_members(self) -> list[tuple[Tree, Tree]]:
        """The (tree, part) of retested members whose weight differs from their pool-mates'."""
        sample = self.sample
        return sorted(
            {
                (sample.trees[sample.tree[pattern]], kind.retests)
                for pattern, kinds in sample.member_weights.items()
                for kind in kinds
                if kind.retests is not None
            }
        )

    @cached_property
    def score_parts(self) -> sparse.csr_array:
        """Patterns × (trees, then `retested_members`): a pool's score as a sum of those scores.

        A tree's score is the sum of its members' own. It counts at the weight of the members
        without a retest, and each retested member adds what its own weight has beyond that.
        """
        sample = self.sample
        column = {key: len(sample.trees) + at for at, key in enumerate(self.retested_members)}
        whole, extra = np.ones(len(sample.tree)), []
        for pattern, kinds in sample.member_weights.items():
            tree = sample.trees[sample.tree[pattern]]
            times, totals = dict(tree.parts), defaultdict[Tree, float](float)
            for kind in kinds:
                if kind.retests is not None:
                    totals[kind.retests] += kind.total
            others = tree.size - sum(times[part] for part in totals)
            whole[pattern] = usual = (tree.size - sum(totals.values())) / others if others else 0.0
            extra += [(pattern, column[tree, p], t - usual * times[p]) for p, t in totals.items()]
        entries = np.column_stack([np.arange(len(whole)), sample.tree, whole])
        patterns, columns, values = np.vstack([entries, np.reshape(extra, (-1, 3))]).T
        shape = len(whole), len(sample.trees) + len(column)
        return sparse.csr_array((values, (patterns.astype(int), columns.astype(int))), shape)

    @cached_property
    def by_score_part(self) -> sparse.csr_array:
        if not self.retested_members:
            return self.by_tree
        return (self.sample.touches * self.sample.effective_pools).tocsr() @ self.score_parts

    @cached_property
    def test_types(self) -> list[tuple[int, str]]:
        """The distinct (size, assay) of first tests."""
        return sorted({test for tree in self.sample.trees for test in first_tests(tree)})

    def of_test_types(self, assays: Assays, formula: Callable[[Assay, Array], Array]) -> Array:
        """Evaluate `formula(assay, sizes)`, by test type and scenario."""
        sizes, names = map(np.array, zip(*self.test_types, strict=True))
        found = np.zeros(1)
        for name, assay in assays.items():
            own = (names == name)[:, None]
            found = np.where(own, formula(assay, np.where(own, sizes[:, None], 1)), found)
        return found

    @cached_property
    def by_test_type(self) -> sparse.csr_array:
        position = {test_type: index for index, test_type in enumerate(self.test_types)}
        tests = [first_tests(tree) for tree in self.sample.trees]
        rows = (
            [float(count) for of_tree in tests for count in of_tree.values()],
            [position[test] for of_tree in tests for test in of_tree],
            np.cumsum([0, *map(len, tests)]),
        )
        return self.by_tree @ sparse.csr_array(rows, shape=(len(tests), len(position)))

    @cached_property
    def followed_outcomes(self) -> list[Outcomes]:
        return self.sample.protocol.outcomes_of_each(self.test_types)


def summed(counts: sparse.csr_array, tables: Array) -> Array:
    """Σ count × table for each stratum."""
    flat = tables.reshape(len(tables), -1)
    # A dense product is several times faster unless the counts are few or very sparse.
    dense = counts.nnz > 1000 + 0.05 * counts.shape[0] * counts.shape[1]
    return ((counts.toarray() if dense else counts) @ flat).reshape(-1, *tables.shape[1:])


def likelihood_curves(counts: StratumCounts, assays: Assays) -> Curves:
    """Tabulate ℓ, U, I, C and κ for each stratum."""
    likelihood = Likelihood(assays, counts.grid.p, counts.grid.q)
    terms = likelihood.terms(counts.sample.trees)
    pools, share = counts.by_test_type, counts.sample.retest_share
    tables = single_test_moments(counts.test_types, likelihood)
    variance_at_zero = 1 / (pools @ tables[0, ..., 0])
    if share.any():
        followed = expected_moments(counts.followed_outcomes, likelihood)
        share = share[:, None]
        variance_at_zero = (1 - share) * variance_at_zero + share / (pools @ followed[0, ..., 0])
        pools = sparse.hstack([pools * (1 - share), pools * share], format="csr")
        tables = np.concatenate([tables, followed], axis=1)
    information, curvature, third_cumulant = (summed(pools, table) for table in tables)
    score, log_likelihood = summed(counts.by_tree, terms.score), summed(counts.by_tree, terms.log)
    part_score = terms.score
    if counts.retested_members:
        members = [likelihood.member_score(*member) for member in counts.retested_members]
        part_score = np.concatenate([part_score, members])
        score, unweighted = summed(counts.by_score_part, part_score), score
        log_likelihood += _integral(counts.grid, score - unweighted)
    return Curves(
        counts.grid,
        score,
        np.maximum(information, 1e-180),
        curvature,
        third_cumulant,
        log_likelihood,
        part_score,
        1.0,
        variance_at_zero,
    )


def _integral(grid: Grid, curve: Array) -> Array:
    """∫ dp from the second grid point, taken over the log odds, where scores stay bounded."""
    p, q = grid.p[1:], grid.q[1:]
    slope = curve[..., 1:] * p * q
    areas = (slope[..., 1:] + slope[..., :-1]) / 2 * np.diff(np.log(p / q))
    return np.concatenate([np.zeros((*curve.shape[:-1], 2)), areas.cumsum(-1)], -1)
