"""Who is in which pool: the part of a mixed sample that no assay scenario changes."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from seropool.common.arrays import Array, Mask
from seropool.estimate.sample import MIXED, Sample, members_by_stratum
from seropool.model.member_layout import sparse_rows
from seropool.model.protocol import Outcomes
from seropool.model.tree import Tree

Composition = tuple[tuple[int, int], ...]
"""(stratum, members) for the strata in some material."""


class PoolCompositions:
    """First-stage pools are of one *kind* when they have the same composition and assay."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.position = {stratum: index for index, stratum in enumerate(sample.strata)}
        self.trees = [sample.trees[tree] for tree in sample.tree]
        kinds: dict[tuple[Composition, str], int] = {}
        of_pattern: list[Counter[int]] = [Counter() for _ in self.trees]
        for pattern, tree in enumerate(self.trees):
            for first, times in _first_tested(tree):
                kind = self._composition(first, pattern), first.results[0].assay
                of_pattern[pattern][kinds.setdefault(kind, len(kinds))] += times
        self.kinds_of_pattern = sparse_rows([counts.items() for counts in of_pattern], len(kinds))
        self.members = sparse_rows([members for members, _ in kinds], len(sample.strata))
        """Kinds × strata."""
        self.size = self.members.sum(axis=1)
        test_types = [(int(k), assay) for k, (_, assay) in zip(self.size, kinds, strict=True)]
        self.test_types = sorted(set(test_types))
        index = {test_type: index for index, test_type in enumerate(self.test_types)}
        self.test_type = np.array([index[test_type] for test_type in test_types])

    @cached_property
    def kind_counts(self) -> Array:
        return self.sample.effective_pools @ self.kinds_of_pattern

    @cached_property
    def tested(self) -> sparse.csr_array:
        """The compositions × strata of everything tested, each times √(times tested)."""
        sample, times = self.sample, Counter[Composition]()
        for pattern in np.flatnonzero((sample.stratum == MIXED) & sample.followed_up).tolist():
            for first, repeats in _first_tested(self.trees[pattern]):
                for node, occurs in first.walk(repeats):
                    if node.results and node is not first:
                        times[self._composition(node, pattern)] += occurs * sample.pools[pattern]
        parts = sparse_rows(list(times), len(sample.strata))
        counts = np.append(sample.pools @ self.kinds_of_pattern, list(times.values()))
        return (sparse.vstack([self.members, parts]) * np.sqrt(counts)[:, None]).tocsr()

    @cached_property
    def cleared(self) -> Mask:
        """By stratum: each of its members was in some negative test."""
        cleared = np.ones(len(self.position), bool)
        for stratum, tree in zip(self.sample.stratum, self.trees, strict=True):
            for node in _never_negative(tree):
                named = [self.position[name] for name, _ in node.members]
                cleared[named if stratum == MIXED else stratum] = False
        return cleared

    @cached_property
    def followed_outcomes(self) -> list[Outcomes]:
        """By test type: what a pool can give when the lab retests it."""
        return self.sample.protocol.outcomes_of_each(self.test_types)

    @cached_property
    def retest_share(self) -> Array:
        """By kind: the share of positive pools that are retested, in its members' strata."""
        return self.members @ self.sample.retest_share / self.size

    @cached_property
    def traced_share(self) -> Array:
        """By kind: how far follow-up traces a positive pool's result to a stratum, from 0 to 1.

        A member retested alone counts 1; one left among others counts by how much more of them
        than of the whole pool are from its own stratum.
        """
        sample = self.sample
        traced, due = np.zeros((2, len(sample.strata)))
        for pattern in np.flatnonzero((sample.stratum == MIXED) & sample.positive):
            tree = self.trees[pattern]
            whole = members_by_stratum(tree)
            for node, times in tree.walk():
                block = node.uncovered
                # A negative sub-pool doesn't show what the lab would have done with a positive one.
                if node.results and not node.positive and len(node.members) > 1:
                    continue
                for stratum, count in node.members:
                    usual, members = (
                        whole[stratum] / tree.size,
                        sample.pools[pattern] * times * count,
                    )
                    if usual < 1:
                        due[self.position[stratum]] += members
                        traced[self.position[stratum]] += (
                            members * (count / block - usual) / (1 - usual)
                        )
        if not due.any():
            return self.retest_share
        usual = np.full(len(due), traced.sum() / due.sum())
        by_stratum = np.divide(traced, due, out=usual, where=due > 0)
        return np.clip(self.members @ by_stratum / self.size, 0, 1)

    @cached_property
    def retest_assay(self) -> str:
        """The assay most used on the smallest parts of pools."""
        used: Counter[str] = Counter()
        for tree in self.trees:
            for node, times in tree.walk():
                if node is not tree and node.results and not node.parts:
                    used[node.results[0].assay] += times
        return used.most_common(1)[0][0] if used else self.test_types[0][1]

    def _composition(self, node: Tree, pattern: int) -> Composition:
        if (stratum := self.sample.stratum[pattern]) != MIXED:
            return ((stratum, node.size),)
        members = members_by_stratum(node).items() if node.parts else node.members
        return tuple(sorted((self.position[stratum], count) for stratum, count in members))


def _first_tested(tree: Tree, times: int = 1) -> Iterator[tuple[Tree, int]]:
    """The pool itself or, if its result was unusable, the parts that were tested instead."""
    if tree.results:
        yield tree, times
    else:
        for part, count in tree.parts:
            yield from _first_tested(part, times * count)


def _never_negative(tree: Tree) -> Iterator[Tree]:
    """The nodes with members that no negative test covers."""
    if all(result.positive for result in tree.results):
        if tree.uncovered:
            yield tree
        for part, _ in tree.parts:
            yield from _never_negative(part)
