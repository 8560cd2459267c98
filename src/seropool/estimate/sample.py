"""One round's pattern counts as arrays."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from seropool.common.arrays import Array, Index, Mask
from seropool.common.folder import natural_key
from seropool.model.protocol import Protocol
from seropool.model.tree import Stratum, Tree, parse_tree

MIXED = -1


class MemberWeight(NamedTuple):
    """The members of a pool who share a stratum and their own results."""

    stratum: Stratum | None
    """None unless the pool mixes strata."""
    retests: Tree | None
    """One of the tree's parts; None for members with no result of their own."""
    total: float
    """The sum of their weights, over the mean weight of the pool's members."""


@dataclass(frozen=True)
class Sample:
    """Distinct strata and trees, and one array element for each pattern that pairs them."""

    strata: list[Stratum]
    trees: list[Tree]
    stratum: Index
    """Position in `strata`, or MIXED for a pool whose tree names its members' strata."""
    tree: Index
    pools: Array
    cluster: Index | None = None
    """Equal where both the cluster's label and its sampling stratum are equal."""
    weight: Array | None = None
    weight_squares: Array | None = None
    """Sums over the pattern's pools of the mean of the members' weights, and of its square."""
    weight_spread: Array | None = None
    """The sum of squared deviations of members' weights, within pool and stratum."""
    member_weights: Mapping[int, list[MemberWeight]] = field(default_factory=dict)
    """For the patterns in which some kinds of member weigh more than others."""
    sampling_stratum: Index | None = None
    population_clusters: Array | None = None
    """The clusters in the population of the pattern's sampling stratum."""
    cluster_names: list[tuple[str, str]] = field(default_factory=list)
    """Each cluster's sampling stratum and label, by which it is known in another round."""

    @classmethod
    def from_patterns(cls, patterns: pd.DataFrame) -> "Sample":
        """Read a pattern table. Columns that it lacks count as null."""

        def given(name: str) -> pd.Series | None:
            return patterns[name] if name in patterns and patterns[name].count() else None

        def numbers(name: str) -> Array | None:
            column = given(name)
            return None if column is None else column.to_numpy(float)

        tree, texts = pd.factorize(patterns["tree"], sort=True)
        trees = [parse_tree(text) for text in texts.tolist()]
        stratum, texts = pd.factorize(patterns["stratum"])
        named = [tuple(labels) for labels in json.loads(f"[{','.join(texts.tolist())}]")]
        within_pools = {stratum for t in trees for stratum in members_by_stratum(t)}
        strata = sorted({*named, *within_pools}, key=lambda s: [*map(natural_key, s)])
        position = {stratum: index for index, stratum in enumerate(strata)}
        drawn_in = given("sampling_stratum")
        cluster, cluster_names = _clusters(given("cluster"), drawn_in)
        return cls(
            strata,
            trees,
            np.array([*(position[name] for name in named), MIXED])[stratum],
            tree,
            patterns["pools"].to_numpy(float),
            cluster,
            numbers("weight"),
            numbers("weight_squares"),
            numbers("weight_spread"),
            _member_weights(given("member_weights")),
            None if drawn_in is None else pd.factorize(drawn_in, sort=True)[0],
            numbers("population_clusters"),
            cluster_names,
        )

    def of_strata(self, strata: Mask) -> "Sample":
        """The pools of these strata, which no pool may share with another; no survey design."""
        if strata.all():
            return self
        chosen = self.patterns_of(strata)
        used, tree = np.unique(self.tree[chosen], return_inverse=True)

        def part(values: Array | None) -> Array | None:
            return None if values is None else values[chosen]

        return Sample(
            [stratum for stratum, kept in zip(self.strata, strata, strict=True) if kept],
            [self.trees[index] for index in used],
            np.append(np.cumsum(strata) - 1, MIXED)[self.stratum[chosen]],
            tree,
            self.pools[chosen],
            weight=part(self.weight),
            weight_squares=part(self.weight_squares),
            weight_spread=part(self.weight_spread),
            member_weights={
                new: self.member_weights[old]
                for new, old in enumerate(chosen.tolist())
                if old in self.member_weights
            },
        )

    def patterns_of(self, strata: Mask) -> Index:
        """The patterns with a member from any of these strata."""
        return np.flatnonzero(strata.astype(float) @ self.members)

    @cached_property
    def mixed(self) -> bool:
        return bool((self.stratum == MIXED).any())

    @cached_property
    def linked(self) -> Mask:
        """By stratum: it shares a pool with another."""
        return self.members @ (self.stratum == MIXED) > 0

    @cached_property
    def size(self) -> Array:
        return np.array([tree.size for tree in self.trees], dtype=float)[self.tree]

    @cached_property
    def positive(self) -> Mask:
        return np.array([tree.positive for tree in self.trees])[self.tree]

    @cached_property
    def followed_up(self) -> Mask:
        return np.array([tree.followed_up for tree in self.trees])[self.tree]

    @cached_property
    def tests(self) -> Array:
        """The usable tests of one pool of each pattern."""
        return np.array([tree.tests for tree in self.trees], dtype=float)[self.tree]

    @cached_property
    def individual(self) -> bool:
        """Whether every specimen was tested alone, and once."""
        return all(tree.size == 1 and not tree.followed_up for tree in self.trees)

    @cached_property
    def members(self) -> sparse.csr_array:
        """Strata × patterns: how many members of one such pool come from the stratum."""
        return self._members({})

    @cached_property
    def weighted_members(self) -> sparse.csr_array:
        """As `members`, with each counted by its weight over the mean weight in its pool."""
        return self._members(self.member_weights) if self.member_weights else self.members

    def _members(self, weights: Mapping[int, list[MemberWeight]]) -> sparse.csr_array:
        whole = np.flatnonzero(self.stratum != MIXED)
        position: dict[Stratum | None, int] = {name: at for at, name in enumerate(self.strata)}
        shared = [
            (position[stratum], pattern, count)
            for pattern in np.flatnonzero(self.stratum == MIXED).tolist()
            for stratum, count in (
                [(kind.stratum, kind.total) for kind in weights[pattern]]
                if pattern in weights
                else members_by_stratum(self.trees[self.tree[pattern]]).items()
            )
        ]
        entries = np.column_stack([self.stratum[whole], whole, self.size[whole]])
        rows, columns, counts = np.vstack([entries, np.array(shared).reshape(-1, 3)]).T
        at = rows.astype(np.intp), columns.astype(np.intp)
        return sparse.csr_array((counts, at), shape=(len(self.strata), len(self.tree)))

    @cached_property
    def touches(self) -> sparse.csr_array:
        """Strata × patterns: 1 where such a pool has a member from the stratum."""
        members = self.members
        return sparse.csr_array(
            (np.ones(members.nnz), members.indices, members.indptr), members.shape
        )

    @cached_property
    def specimens(self) -> Array:
        return self.members @ self.pools

    @property
    def weights(self) -> Array:
        """`weight`, taking each pool's as 1 where the round has none."""
        return self.pools if self.weight is None else self.weight

    @property
    def squared_weights(self) -> Array:
        return self.pools if self.weight_squares is None else self.weight_squares

    @cached_property
    def stratum_weights(self) -> Array:
        """The sum of the weights of each stratum's specimens."""
        return self.weighted_members @ self.weights

    @cached_property
    def weight_scale(self) -> Array:
        """By pattern: scales a stratum's weights to sum to Kish's effective size, (Σw)²/Σw²."""
        if self.weight is None:
            return np.ones(len(self.pools))
        squares = (self.weighted_members**2 * self.members.power(-1.0)) @ self.squared_weights
        if self.weight_spread is not None:
            # Members count one by one only as far as retests tell them apart.
            squares += self.retest_share * (self.members @ (self.weight_spread / self.size))
        return self.size / ((squares / self.stratum_weights) @ self.members)

    @cached_property
    def effective_pools(self) -> Array:
        """How many pools each pattern counts for in the likelihood."""
        return self.weights * self.weight_scale

    @cached_property
    def retest_share(self) -> Array:
        """The share of each stratum's positive pools retested; the round's where it has none."""
        if not self.followed_up.any():
            return np.zeros(len(self.strata))
        # Individuals tested beside retested pools are not pools that went unretested.
        repeated = (self.followed_up & (self.size == 1)).any()
        due = self.pools * (self.positive & ((self.size > 1) | repeated)) / self.size
        positive, retested = self.members @ due, self.members @ (due * self.followed_up)
        usual = retested.sum() / positive.sum() if positive.any() else 1.0
        return np.divide(retested, positive, out=np.full(len(positive), usual), where=positive > 0)

    @cached_property
    def always_positive(self) -> Mask:
        """By stratum: every pool with one of its members was positive, and none was retested."""
        return self.members @ (~self.positive | self.followed_up) == 0

    @cached_property
    def never_positive(self) -> Mask:
        """By stratum: no pool with one of its members had any positive test."""
        found = np.array([tree.positive_tests for tree in self.trees], dtype=float)
        return self.members @ found[self.tree] == 0

    @cached_property
    def by_tree(self) -> Index:
        """The number of pools with each tree."""
        return np.bincount(self.tree, self.pools, len(self.trees)).astype(np.intp)

    @cached_property
    def protocol(self) -> Protocol:
        return Protocol(zip(self.trees, self.by_tree.tolist(), strict=True))

    def by_stratum(self, values: Array | Mask) -> Array:
        """Sum one value a pattern within each stratum; for samples without mixed pools."""
        return np.bincount(self.stratum, values, len(self.strata)).astype(float)


def members_by_stratum(tree: Tree) -> Counter[Stratum]:
    """Count a tree's members by stratum. Empty unless the pool mixes strata."""
    members: Counter[Stratum] = Counter()
    for node, times in tree.walk():
        for stratum, count in node.members:
            members[stratum] += count * times
    return members


def _clusters(
    labels: pd.Series | None, drawn_in: pd.Series | None
) -> tuple[Index | None, list[tuple[str, str]]]:
    if labels is None:
        return None, []
    label, texts = pd.factorize(labels, sort=True)
    stratum, strata = (0, [""]) if drawn_in is None else pd.factorize(drawn_in, sort=True)
    pairs, cluster = np.unique(stratum * len(texts) + label, return_inverse=True)
    strata, names = list(strata), texts.tolist()
    return cluster, [
        (strata[at // len(names)], str(names[at % len(names)])) for at in pairs.tolist()
    ]


def _member_weights(column: pd.Series | None) -> dict[int, list[MemberWeight]]:
    def kind(labels: list[str] | None, node: Any, total: float) -> MemberWeight:
        retests = None if node is None else parse_tree(json.dumps(node))
        return MemberWeight(None if labels is None else tuple(labels), retests, total)

    texts = enumerate([] if column is None else column.tolist())
    return {
        at: [kind(*entry) for entry in json.loads(text)]
        for at, text in texts
        if isinstance(text, str)
    }
