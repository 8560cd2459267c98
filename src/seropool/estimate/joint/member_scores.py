"""Each pool's score for each stratum, with its members counted at their own weights."""

import numpy as np
from scipy import sparse

from seropool.common.arrays import Array
from seropool.estimate.sample import MIXED, Sample, members_by_stratum
from seropool.model.assay import Assays
from seropool.model.member_layout import MemberStrata
from seropool.model.member_likelihood import MemberLikelihood
from seropool.model.tree import Stratum, Tree


class MemberScores:
    """Gives each kind of member in each pattern a prevalence of its own.

    The gradient then keeps their parts of the score, (P(positive | results) − p)/pq, apart.
    """

    def __init__(self, sample: Sample, assays: Assays) -> None:
        position = {stratum: index for index, stratum in enumerate(sample.strata)}
        trees = []
        kinds: list[tuple[int, int, float]] = []
        cells: list[MemberStrata] = []
        for pattern, (stratum, at) in enumerate(zip(sample.stratum, sample.tree, strict=True)):
            own = None if stratum == MIXED else sample.strata[stratum]
            tree, weights = _by_kind(sample.trees[at], own, sample, pattern)
            trees.append(tree)
            cells.append({kind: len(kinds) + index for index, kind in enumerate(weights)})
            width = len(sample.strata[0])
            kinds += [(pattern, position[kind[:width]], w) for kind, w in weights.items()]
        self.pattern, self.stratum, self.weight = map(np.array, zip(*kinds, strict=True))
        self.shape = len(trees), len(sample.strata)
        self.likelihood = MemberLikelihood.compile(trees, cells, assays)

    def at(self, prevalence: Array, assays: Assays) -> sparse.csr_array:
        """Patterns × strata, for one pool whose members' weights average 1."""
        _, scores = self.likelihood.score(prevalence[self.stratum], assays, np.ones(self.shape[0]))
        return sparse.csr_array((scores * self.weight, (self.pattern, self.stratum)), self.shape)


def _by_kind(
    tree: Tree, own: Stratum | None, sample: Sample, pattern: int
) -> tuple[Tree, dict[Stratum, float]]:
    """Name the tree's members by kind: a stratum, with a further label if weighted apart."""
    kinds = sample.member_weights.get(pattern, [])
    apart = {kind.retests: kind for kind in kinds if kind.retests is not None}
    parts, totals = [], {kind.stratum or own: kind.total for kind in kinds if kind.retests is None}
    for index, (part, times) in enumerate(tree.parts):
        if kind := apart.get(part):
            name = (*(kind.stratum or own or ()), str(index))
            parts.append((part._replace(members=((name, 1),)), times))
            totals[name] = kind.total
        else:
            parts.append((_named(part, own), times))
    named = _named(tree, own)._replace(parts=tuple(parts))
    return named, {kind: totals.get(kind, n) / n for kind, n in members_by_stratum(named).items()}


def _named(node: Tree, stratum: Stratum | None) -> Tree:
    if stratum is None:
        return node
    parts = tuple((_named(part, stratum), times) for part, times in node.parts)
    return node._replace(parts=parts, members=((stratum, node.uncovered),) * bool(node.uncovered))
