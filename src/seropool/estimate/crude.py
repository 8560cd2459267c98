"""The prevalence with each specimen's last test taken as right: crude, and weighted."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from seropool.common.arrays import Array
from seropool.estimate.sample import MIXED, MemberWeight, Sample, members_by_stratum
from seropool.model.tree import Stratum, Tree

_MAX_STEPS, _TOLERANCE = 100, 1e-12

Group = tuple[Tree, int, bool]
"""Specimens last tested together: their node, how often it occurs, and whether it was positive."""


def crude_prevalence(sample: Sample, domains: sparse.csr_array) -> Array:
    """The p that solves Σ k·q^k/(1 − q^k) = negative specimens, over positive groups of k.

    For specimens tested or retested singly that is the share called positive. It is NaN for a
    domain that has only part of a positive mixed pool. `domains` marks each one's strata.
    """
    groups, column, by_tree = _groups(sample)
    sizes, whole = list(column), sample.stratum != MIXED
    at, shape = (sample.stratum[whole], sample.tree[whole]), (len(sample.strata), len(groups))
    by_stratum = sparse.csr_array((sample.pools[whole], at), shape) @ by_tree

    position = {stratum: index for index, stratum in enumerate(sample.strata)}
    shared: Counter[Tree] = Counter()
    for tree, pools in zip(sample.tree[~whole], sample.pools[~whole], strict=True):
        for node, times, positive in groups[tree]:
            if positive and len(node.members) > 1:
                shared[Tree(node.uncovered, (), (), node.members)] += times * pools
                continue
            for stratum, count in node.members:
                at_size = column[count] if positive else 0
                by_stratum[position[stratum], at_size] += times * pools * (1 if positive else count)
    counts, torn = domains @ by_stratum, np.zeros(domains.shape[0], bool)
    if shared:
        held = np.zeros((len(position), len(shared)))
        for index, group in enumerate(shared):
            for stratum, count in members_by_stratum(group).items():
                held[position[stratum], index] = count
        held, size = domains @ held, np.array([group.size for group in shared])
        np.add.at(counts.T, [column[k] for k in size], ((held == size) * list(shared.values())).T)
        torn = ((held > 0) & (held < size)).any(axis=1)
    return np.where(torn, np.nan, _maximum(counts[:, 0], counts[:, 1:], np.array(sizes)))


def weighted_prevalence(sample: Sample, shares: sparse.csr_array) -> Array:
    """As `crude_prevalence`, with each specimen counted by its weight in the domain's estimate.

    For specimens tested singly that is the weighted share called positive. It is NaN for a domain
    with any part of a positive mixed pool. `shares` has each domain's weights for the strata.
    """
    groups, column, by_tree = _groups(sample)
    alike = sample.stratum != MIXED
    alike[list(sample.member_weights)] = False
    at, shape = (sample.stratum[alike], sample.tree[alike]), (len(sample.strata), len(groups))
    by_stratum = sparse.csr_array((sample.weights[alike], at), shape) @ by_tree

    position: dict[Stratum | None, int] = {name: at for at, name in enumerate(sample.strata)}
    torn = np.zeros(len(position))
    for pattern in np.flatnonzero(~alike).tolist():
        tree = sample.tree[pattern]
        kinds = sample.member_weights.get(pattern)
        for stratum, weight, node, positive in _members(sample.trees[tree], groups[tree], kinds):
            place = position.get(stratum, sample.stratum[pattern])
            torn[place] += positive and len(node.members) > 1
            cell = place, column[node.uncovered] if positive else 0
            by_stratum[cell] += sample.weights[pattern] * weight / (node.uncovered**positive)
    counts = shares @ (by_stratum / sample.stratum_weights[:, None]) * sample.specimens.sum()
    found = _maximum(counts[:, 0], counts[:, 1:], np.array(list(column)))
    return np.where(shares @ torn > 0, np.nan, found)


def _members(
    tree: Tree, groups: list[Group], kinds: list[MemberWeight] | None
) -> Iterator[tuple[Stratum | None, float, Tree, bool]]:
    """A pool's members: their stratum, total weight, last tested group and its result."""
    if kinds is None:
        for node, times, positive in groups:
            yield from ((name, times * count, node, positive) for name, count in node.members)
        return
    result = {node: positive for node, _, positive in groups}
    for stratum, retests, total in kinds:
        if (node := retests or tree) in result:
            yield stratum, total, node, result[node]


def _groups(sample: Sample) -> tuple[list[list[Group]], dict[int, int], Array]:
    """Each tree's last tested groups; a column for each size of positive group; and by tree, the
    negative specimens and then the positive groups of each size."""
    groups = [list(_last_tested(tree)) for tree in sample.trees]
    sizes = sorted(
        {node.uncovered for of_tree in groups for node, _, positive in of_tree if positive}
    )
    column = {size: at for at, size in enumerate(sizes, 1)}
    by_tree = np.zeros((len(groups), 1 + len(sizes)))
    for row, of_tree in zip(by_tree, groups, strict=True):
        for node, times, positive in of_tree:
            row[column[node.uncovered] if positive else 0] += times * (
                1 if positive else node.uncovered
            )
    return groups, column, by_tree


def _last_tested(node: Tree, times: int = 1, above: bool | None = None) -> Iterator[Group]:
    """The nodes with members that no part covers, and whether those were last called positive."""
    positive = node.results[-1].positive if node.results else above
    below = [
        group for part, n in node.parts for group in _last_tested(part, times * n, positive or None)
    ]
    yield from below
    # Once a positive part explains the pool's result, that says nothing of the other members.
    if node.uncovered and positive is not None and not (positive and any(g[2] for g in below)):
        yield node, times, positive


def _maximum(negative: Array, positive: Array, sizes: Array) -> Array:
    """Newton's method in λ = −log q, which rises to the root from this start."""
    domain, kind = np.nonzero(positive * (negative > 0)[:, None])
    count, k = positive[domain, kind], sizes[kind]
    rate = positive.sum(axis=1) / np.maximum(negative + positive @ sizes / 2, 1)
    for _ in range(_MAX_STEPS):
        odds = 1 / np.expm1(np.minimum(k * rate[domain], 700))
        excess = np.bincount(domain, count * k * odds, len(rate)) - negative
        slope = np.bincount(domain, count * k**2 * odds * (1 + odds), len(rate))
        step = np.divide(excess, slope, out=np.zeros(len(rate)), where=slope > 0)
        rate += step
        if (np.abs(step) <= _TOLERANCE * rate).all():
            break
    return np.where(negative > 0, -np.expm1(-rate), np.where(positive.any(axis=1), 1.0, np.nan))
