"""Counting each member of a pool at its own weight, where the pool counts at their mean.

A member whose weight is w times its pool's mean adds (w − 1)·log L to the pseudo-likelihood:

    L = p·A·P(own retests | positive) + (1 − p)·P(own retests | negative)

A is the likelihood ratio that the pool's other tests give the member, held at the direct estimates.
There the gradient is each member's own score, (P(positive | results) − p)/pq, times its weight.
With a perfect test and full retests, the sum is that of the same people tested singly, at any p.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from seropool.common.arrays import Array, Index
from seropool.estimate.sample import MIXED, Sample
from seropool.model.assay import Assays
from seropool.model.member_likelihood import MemberLikelihood
from seropool.model.tree import Stratum, Tree
from seropool.multilevel.cells import PoststratCells

_NEARLY = 1e-9
"""Keeps prevalence and accuracy off 0 and 1, where A would be 0/0."""
_SINGLED_OUT: Stratum = ("",)
"""No sampled stratum has a blank label."""


@dataclass(frozen=True, eq=False)
class MemberWeights:
    """One array element for each kind of member in each pattern whose weights are uneven."""

    cell: Index
    excess: Array
    """Σ(w − 1) over such members, times the pools that the pattern counts as."""
    log_ratio: Array
    """log A."""
    retests: MemberLikelihood | None
    """The distinct results of one member, first all if negative and then all if positive."""
    own: Index
    """Position among those results; −1 for a member with none."""

    @classmethod
    def of(
        cls, sample: Sample, cells: PoststratCells, prevalence: Array, assays: Assays
    ) -> "MemberWeights":
        """`prevalence` has the direct estimate of each stratum's share of reactive specimens."""
        cell, excess, own, trees = [], [], [], []
        results: dict[Tree, int] = {}
        for pattern, kinds in sample.member_weights.items():
            place, at = cells.of_patterns[pattern], sample.stratum[pattern]
            whole = None if at == MIXED else sample.strata[at]
            tree = _named(sample.trees[sample.tree[pattern]], whole)
            apart = {_named(kind.retests, whole) for kind in kinds if kind.retests}
            for kind in kinds:
                stratum, number = kind.stratum or whole or (), -1
                if kind.retests:
                    alone = kind.retests._replace(members=())
                    number = results.setdefault(alone, len(results))
                    groups = [_with_own_results(tree, _named(kind.retests, whole))]
                else:
                    groups = list(_without_own_results(tree, stratum, apart))
                weight = kind.total / sum(count for count, _ in groups)
                for count, rest in groups:
                    cell.append(place[stratum] if isinstance(place, dict) else place)
                    excess.append((weight - 1) * count * sample.effective_pools[pattern])
                    own.append(number)
                    trees.append(rest)
        retests = None
        if results:
            status = [0] * len(results) + [1] * len(results)
            retests = MemberLikelihood.compile([*results, *results], status, assays)
        log_ratio = _log_ratios(trees, sample.strata, prevalence, assays)
        return cls(np.array(cell), np.array(excess), log_ratio, retests, np.array(own))

    def log_likelihood(self, prevalence: Any, assays: Assays, xp: Any) -> Any:
        """What members' own weights add, given one prevalence a cell."""
        chances = xp.zeros((2, 1))
        if self.retests:
            by_status = self.retests.log_likelihood(np.array([0.0, 1.0]), assays, xp)
            chances = xp.hstack([by_status.reshape(2, -1), chances])
        negative, positive = chances[:, self.own]
        p = prevalence[self.cell]
        each = xp.logaddexp(xp.log(p) + self.log_ratio + positive, xp.log1p(-p) + negative)
        return self.excess @ each


def _with_own_results(tree: Tree, part: Tree) -> tuple[int, Tree]:
    """Count the members with these results, and single one out, less its results."""
    rest = tree._replace(parts=_less_one(tree.parts, part))
    return dict(tree.parts)[part], rest._replace(members=(*tree.members, (_SINGLED_OUT, 1)))


def _without_own_results(
    node: Tree, stratum: Stratum, apart: Collection[Tree] = ()
) -> Iterator[tuple[int, Tree]]:
    """The same for the stratum's other members: those of the pool itself, and of each sub-pool."""
    if count := dict(node.members).get(stratum):
        yield count, node._replace(members=(*_less_one(node.members, stratum), (_SINGLED_OUT, 1)))
    for part, times in node.parts:
        for count, rest in () if part in apart else _without_own_results(part, stratum):
            yield count * times, node._replace(parts=(*_less_one(node.parts, part), (rest, 1)))


def _less_one(counts: tuple[tuple[Any, int], ...], which: Any) -> tuple[tuple[Any, int], ...]:
    return tuple((Counter(dict(counts)) - Counter([which])).items())


def _named(node: Tree, stratum: Stratum | None) -> Tree:
    """Name the members of an unmixed pool as those of a mixed one are."""
    if stratum is None:
        return node
    parts = tuple((_named(part, stratum), times) for part, times in node.parts)
    return node._replace(parts=parts, members=((stratum, node.uncovered),) * bool(node.uncovered))


def _log_ratios(
    trees: list[Tree], strata: list[Stratum], prevalence: Array, assays: Assays
) -> Array:
    position = {stratum: at for at, stratum in enumerate([*strata, _SINGLED_OUT])}
    likelihood = MemberLikelihood.compile(trees, [position] * len(trees), assays)
    fallible = {
        name: a.with_accuracy(min(a.sensitivity, 1 - _NEARLY), min(a.specificity, 1 - _NEARLY))
        for name, a in assays.items()
    }
    others = np.clip(prevalence, _NEARLY, 1 - _NEARLY)
    negative, positive = (likelihood.log_likelihood(np.append(others, x), fallible) for x in (0, 1))
    return positive - negative
