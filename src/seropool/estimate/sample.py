"""One round's pattern counts as arrays."""

import json
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from seropool.common.arrays import Array, Index
from seropool.common.folder import natural_key
from seropool.model.tree import Stratum, Tree, parse_tree

MIXED = -1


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
    """Equal where the cluster's label is equal, in whichever stratum."""
    weight: Array | None = None
    weight_squares: Array | None = None
    """Sums over the pattern's pools of the sampling weight and of its square."""

    @classmethod
    def from_patterns(cls, patterns: pd.DataFrame) -> "Sample":
        tree, texts = pd.factorize(patterns["tree"], sort=True)
        trees = [parse_tree(text) for text in texts.tolist()]
        stratum, texts = pd.factorize(patterns["stratum"])
        named = [tuple(labels) for labels in json.loads(f"[{','.join(texts.tolist())}]")]
        within_pools = {stratum for t in trees for stratum in members_by_stratum(t)}
        strata = sorted({*named, *within_pools}, key=lambda s: [*map(natural_key, s)])
        position = {stratum: index for index, stratum in enumerate(strata)}
        clustered, weighted = (patterns[name].count() > 0 for name in ("cluster", "weight"))
        return cls(
            strata,
            trees,
            np.array([*(position[name] for name in named), MIXED])[stratum],
            tree,
            patterns["pools"].to_numpy(float),
            pd.factorize(patterns["cluster"], sort=True)[0] if clustered else None,
            patterns["weight"].to_numpy(float) if weighted else None,
            patterns["weight_squares"].to_numpy(float) if weighted else None,
        )

    @cached_property
    def mixed(self) -> bool:
        return bool((self.stratum == MIXED).any())

    @cached_property
    def size(self) -> Array:
        return np.array([tree.size for tree in self.trees], dtype=float)[self.tree]

    @cached_property
    def positive(self) -> NDArray[np.bool_]:
        return np.array([tree.positive for tree in self.trees])[self.tree]

    @cached_property
    def followed_up(self) -> NDArray[np.bool_]:
        return np.array([tree.followed_up for tree in self.trees])[self.tree]

    @cached_property
    def members(self) -> sparse.csr_array:
        """Strata × patterns: how many members of one such pool come from the stratum."""
        whole = np.flatnonzero(self.stratum != MIXED)
        position = {stratum: index for index, stratum in enumerate(self.strata)}
        shared = [
            (position[stratum], pattern, count)
            for pattern in np.flatnonzero(self.stratum == MIXED)
            for stratum, count in members_by_stratum(self.trees[self.tree[pattern]]).items()
        ]
        entries = np.column_stack([self.stratum[whole], whole, self.size[whole]])
        rows, columns, counts = np.vstack([entries, np.array(shared).reshape(-1, 3)]).T
        at = rows.astype(np.intp), columns.astype(np.intp)
        return sparse.csr_array((counts, at), shape=(len(self.strata), len(self.tree)))

    @cached_property
    def specimens(self) -> Array:
        return self.members @ self.pools if self.mixed else self.by_stratum(self.pools * self.size)

    @cached_property
    def by_tree(self) -> Index:
        """The number of pools with each tree."""
        return np.bincount(self.tree, self.pools, len(self.trees)).astype(np.intp)

    def by_stratum(self, values: Array | NDArray[np.bool_]) -> Array:
        """Sum one value a pattern within each stratum; for samples without mixed pools."""
        return np.bincount(self.stratum, values, len(self.strata)).astype(float)


def members_by_stratum(tree: Tree) -> Counter[Stratum]:
    """Empty unless the pool mixes strata."""
    members: Counter[Stratum] = Counter()
    for node, times in tree.walk():
        for stratum, count in node.members:
            members[stratum] += count * times
    return members
