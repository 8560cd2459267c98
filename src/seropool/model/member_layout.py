"""Trees laid out as flat arrays, so that `member_likelihood.py` needs no recursion.

All that a test needs to know of its material is z(t) = log E[t^J], for J positive members, at a
few points t. z adds over independent parts, so it is a weighted sum of *values*: first the members'
log(1 − p + pt), then, level by level, the z of tested parts given their results.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from seropool.common.arrays import Index
from seropool.model.assay import Assays
from seropool.model.dilution import MeasuredSensitivity
from seropool.model.tree import AssayResult, Stratum, Tree

MemberStrata = int | Mapping[Stratum, int]
"""The cell of all a tree's members, or for a pool that mixes strata the cell of each stratum."""
Sum = tuple[tuple[tuple[int, int], int], ...]
"""Values, each named by its level and its position there, with the times they occur."""


class DilutedResult(NamedTuple):
    """A test result, with what the pool's size does to it."""

    assay: str
    positive: bool
    sensitivity_ratio: float
    missed: float


@dataclass(frozen=True)
class TreeLevel:
    """Parts whose z(t) is updated by one result. Each matrix turns earlier values into a z."""

    result: Index
    at_point: sparse.csr_array
    diluted: tuple[sparse.csr_array, sparse.csr_array] | None
    """z(m) and z(t·m), for m = missed. None where m = t = 0, which makes all three equal."""

    @cached_property
    def back(self) -> sparse.csr_array:
        """`at_point` transposed, which takes longer than a product with it."""
        return self.at_point.T.tocsr()


class MemberLayout:
    """Collects trees, keeping one copy of whatever they share."""

    def __init__(self, assays: Assays) -> None:
        self._assays = assays
        self._result_at_size: dict[tuple[AssayResult, int], DilutedResult] = {}
        self._updates: dict[int, dict[tuple[int, Sum, Sum, Sum], int]] = defaultdict(dict)
        self._tests: dict[tuple[int, Sum], int] = {}
        self._tests_of_trees: list[dict[int, int]] = []
        self.results: dict[DilutedResult, int] = {}
        self.members: dict[tuple[int, float], int] = {}
        """Level 0: a cell and a point t."""

    def add(self, tree: Tree, cells: MemberStrata) -> None:
        self._tests_of_trees.append(defaultdict(int))
        self._add_node(tree, cells, set(), 1)

    def levels(self) -> list[TreeLevel]:
        levels = []
        for level in sorted(self._updates):
            result, at_point, at_missed, at_both = zip(*self._updates[level], strict=True)
            diluted = None
            if not at_point == at_missed == at_both:
                diluted = self._matrix(at_missed, level), self._matrix(at_both, level)
            levels.append(TreeLevel(np.array(result), self._matrix(at_point, level), diluted))
        return levels

    def tests(self) -> TreeLevel:
        """Each distinct test, with z(missed) given the results before it."""
        result = np.array([result for result, _ in self._tests], dtype=np.intp)
        sums = [terms for _, terms in self._tests]
        return TreeLevel(result, self._matrix(sums, len(self._updates) + 1), None)

    def tests_of_trees(self) -> sparse.csr_array:
        return sparse_rows([tests.items() for tests in self._tests_of_trees], len(self._tests))

    def _add_node(
        self, node: Tree, cells: MemberStrata, points: set[float], times: int
    ) -> dict[float, Sum]:
        """Record the tests of a node and of its parts; return its z at the points, given them."""
        results = [self._result(observed, node.size) for observed in node.results]
        wanted_after = []
        for result in reversed(results):
            wanted_after.append(points)
            points = points | {result.missed} | {point * result.missed for point in points}
        z = self._add_material(node, cells, points, times)
        for result, wanted in zip(results, reversed(wanted_after), strict=True):
            index, missed = self.results.setdefault(result, len(self.results)), result.missed
            test = self._tests.setdefault((index, z[missed]), len(self._tests))
            self._tests_of_trees[-1][test] += times
            z = {t: self._update(index, z[t], z[missed], z[t * missed]) for t in sorted(wanted)}
        return z

    def _add_material(
        self, node: Tree, cells: MemberStrata, points: set[float], times: int
    ) -> dict[float, Sum]:
        sums: dict[float, dict[tuple[int, int], int]] = {
            t: defaultdict(int) for t in sorted(points)
        }
        if not isinstance(cells, int | np.integer):
            untested = [(cells[stratum], count) for stratum, count in node.members]
        else:
            untested = [(int(cells), node.uncovered)] if node.uncovered else []
        if sum(count for _, count in untested) != node.uncovered:
            raise ValueError("a pool that mixes strata must name the stratum of every member")
        for point, terms in sums.items():
            for cell, count in untested:
                terms[0, self.members.setdefault((cell, point), len(self.members))] += count
        for part, count in node.parts:
            for point, values in self._add_node(part, cells, points, times * count).items():
                for value, occurs in values:
                    sums[point][value] += occurs * count
        return {point: tuple(sorted(terms.items())) for point, terms in sums.items()}

    def _result(self, observed: AssayResult, size: int) -> DilutedResult:
        if (observed, size) not in self._result_at_size:
            assay = self._assays[observed.assay]
            table = assay.dilution
            ratio = float(table.ratio(size)) if isinstance(table, MeasuredSensitivity) else 1.0
            self._result_at_size[observed, size] = DilutedResult(
                *observed, ratio, float(assay.missed(size))
            )
        return self._result_at_size[observed, size]

    def _update(self, result: int, at_point: Sum, at_missed: Sum, at_both: Sum) -> Sum:
        level = 1 + max(level for (level, _), _ in at_point)
        updates = self._updates[level]
        position = updates.setdefault((result, at_point, at_missed, at_both), len(updates))
        return (((level, position), 1),)

    def _matrix(self, sums: Sequence[Sum], level: int) -> sparse.csr_array:
        sizes = [len(self.members), *(len(self._updates[below]) for below in range(1, level))]
        start = np.cumsum([0, *sizes]).tolist()
        rows = [[(start[below] + at, times) for (below, at), times in terms] for terms in sums]
        return sparse_rows(rows, start[-1])


def sparse_rows(rows: Sequence[Iterable[tuple[int, int]]], width: int) -> sparse.csr_array:
    entries = [(row, column, times) for row, terms in enumerate(rows) for column, times in terms]
    row, column, times = np.array(entries, dtype=np.intp).reshape(-1, 3).T
    return sparse.csr_array((times.astype(float), (row, column)), shape=(len(rows), width))
