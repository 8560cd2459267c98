"""Who is in which pool: the part of a mixed sample that no assay scenario changes."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from seropool.common.arrays import Array
from seropool.estimate.sample import MIXED, Sample, members_by_stratum
from seropool.model.member_layout import sparse_rows
from seropool.model.protocol import Outcomes, Protocol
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
        designs = [(int(k), assay) for k, (_, assay) in zip(self.size, kinds, strict=True)]
        self.designs = sorted(set(designs))
        index = {design: index for index, design in enumerate(self.designs)}
        self.design = np.array([index[design] for design in designs])

    @cached_property
    def weight_scale(self) -> Array:
        """Per pattern: scales the weights of a stratum to sum to its effective size (Kish)."""
        sample = self.sample
        if sample.weight is None or sample.weight_squares is None:
            return np.ones(len(sample.pools))
        typical = (sample.members @ sample.weight_squares) / (sample.members @ sample.weight)
        return sample.size / (typical @ sample.members)

    @cached_property
    def counts(self) -> Array:
        """How many pools each pattern counts for."""
        weight = self.sample.weight
        return self.sample.pools if weight is None else weight * self.weight_scale

    @cached_property
    def kind_counts(self) -> Array:
        return self.counts @ self.kinds_of_pattern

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
    def never_positive(self) -> NDArray[np.bool_]:
        """By stratum: no pool with one of its members had any positive test."""
        found = [tree.positive_tests for tree in self.sample.trees]
        return self.sample.members @ np.array(found, dtype=float)[self.sample.tree] == 0

    @cached_property
    def cleared(self) -> NDArray[np.bool_]:
        """By stratum: each of its members was in some negative test."""
        cleared = np.ones(len(self.position), bool)
        for stratum, tree in zip(self.sample.stratum, self.trees, strict=True):
            for node in _never_negative(tree):
                named = [self.position[name] for name, _ in node.members]
                cleared[named if stratum == MIXED else stratum] = False
        return cleared

    @cached_property
    def always_positive(self) -> NDArray[np.bool_]:
        """By stratum: every pool with one of its members was positive, and none was retested."""
        sample = self.sample
        return sample.members @ (~sample.positive | sample.followed_up).astype(float) == 0

    @cached_property
    def followed_outcomes(self) -> list[Outcomes]:
        """By design: what a pool can give when the lab follows it up."""
        sample = self.sample
        protocol = Protocol(zip(sample.trees, sample.by_tree.tolist(), strict=True))
        return protocol.outcomes_of_each(self.designs)

    @cached_property
    def retest_share(self) -> Array:
        """By kind: the share of positive pools that are followed up, in its members' strata."""
        sample = self.sample
        # Individuals tested beside retested pools are not pools that went unretested.
        repeated = (sample.followed_up & (sample.size == 1)).any()
        due = sample.pools * (sample.positive & ((sample.size > 1) | repeated)) / sample.size
        retested = sample.members @ (due * sample.followed_up)
        return self._share_by_kind(retested, sample.members @ due)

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
        return np.clip(self._share_by_kind(traced, due), 0, 1)

    @cached_property
    def retest_assay(self) -> str:
        """The assay most used on the smallest parts of pools."""
        used: Counter[str] = Counter()
        for tree in self.trees:
            for node, times in tree.walk():
                if node is not tree and node.results and not node.parts:
                    used[node.results[0].assay] += times
        return used.most_common(1)[0][0] if used else self.designs[0][1]

    def _share_by_kind(self, done: Array, due: Array) -> Array:
        usual = done.sum() / due.sum() if due.any() else 0.0
        by_stratum = np.divide(done, due, out=np.full(len(due), usual), where=due > 0)
        return self.members @ by_stratum / self.size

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
