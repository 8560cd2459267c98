"""A round's pools with their members' covariates, as arrays."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy import sparse

from seropool.common.arrays import Array, Index, Mask
from seropool.estimate.sample import Sample
from seropool.model.member_copies import seat
from seropool.model.tree import Tree, parse_tree
from seropool.results.members import label_column, number_column


class TermValues(NamedTuple):
    name: str
    values: Array
    """For each member its number, or its place in `levels`. NaN if it has none."""
    levels: list[str] | None = None


@dataclass(frozen=True)
class PooledMembers:
    """A *member* here is one specimen, or all those of a pool that was not listed by members."""

    shapes: list[Tree]
    """The distinct trees of tests, as `compile_copies` takes them."""
    shape: Index
    pattern: Index
    times: Array
    """These three are by pool. A row of counts gives pools that stand for many."""
    pool: Index
    """From here on by member, in order of pool and seat."""
    specimens: Array
    weight: Array
    stratum: Index
    terms: list[TermValues]

    @classmethod
    def from_patterns(cls, patterns: pa.Table, sample: Sample, names: list[str]) -> "PooledMembers":
        """Read the store's pattern table, of which `sample` was made."""
        lengths = patterns["member_pool"].combine_chunks().value_lengths().to_numpy()
        pattern = np.repeat(np.arange(len(patterns)), lengths)

        def numbers(column: str, absent: float = np.nan) -> Array:
            if column not in patterns.column_names:
                return np.full(len(pattern), absent)
            flat = patterns[column].combine_chunks().flatten()
            return np.asarray(flat.to_numpy(zero_copy_only=False), float)

        def labels(column: str) -> tuple[Index, list[str]]:
            if column not in patterns.column_names:
                return np.full(len(pattern), -1), []
            coded = patterns[column].combine_chunks().flatten().dictionary_encode()
            return coded.indices.fill_null(-1).to_numpy(), coded.dictionary.to_pylist()

        pool = np.cumsum(np.diff(numbers("member_pool"), prepend=-1) != 0) - 1
        tests, texts = labels("member_retests")
        order = np.lexsort((tests, pool))
        first = np.flatnonzero(np.diff(pool, prepend=-1))
        shapes, shape = _shapes(sample, pattern[first], first, tests[order], texts)
        own, strata = labels("member_stratum")
        position = {stratum: index for index, stratum in enumerate(sample.strata)}
        in_mixed = np.array([*(position[tuple(json.loads(text))] for text in strata), -1])[own]
        terms = []
        for index, name in enumerate(names):
            codes, levels = labels(label_column(index))
            values = np.where(codes < 0, np.nan, codes) if levels else numbers(number_column(index))
            terms.append(TermValues(name, values[order], levels or None))
        return cls(
            shapes,
            shape,
            pattern[first],
            numbers("member_pools")[first],
            pool,
            numbers("member_specimens")[order],
            numbers("member_weight", 1.0)[order],
            np.where(own < 0, sample.stratum[pattern], in_mixed)[order],
            terms,
        )

    def of_pools(self, pools: Mask) -> "PooledMembers":
        if pools.all():
            return self
        kept = pools[self.pool]
        used, shape = np.unique(self.shape[pools], return_inverse=True)
        return replace(
            self,
            shapes=[self.shapes[index] for index in used],
            shape=shape,
            pattern=self.pattern[pools],
            times=self.times[pools],
            pool=(np.cumsum(pools) - 1)[self.pool[kept]],
            specimens=self.specimens[kept],
            weight=self.weight[kept],
            stratum=self.stratum[kept],
            terms=[term._replace(values=term.values[kept]) for term in self.terms],
        )

    @cached_property
    def first(self) -> Index:
        """Each pool's first member."""
        return np.flatnonzero(np.diff(self.pool, prepend=-1))

    @cached_property
    def count(self) -> Array:
        """The specimens that each member stands for."""
        return self.specimens * self.times[self.pool]

    @cached_property
    def size(self) -> Array:
        return self.by_pool(self.specimens)

    @cached_property
    def positive(self) -> Mask:
        """By pool: the result of its first test."""
        return np.array([tree.positive for tree in self.shapes], bool)[self.shape]

    @cached_property
    def split(self) -> Mask:
        """By pool: parts of it were tested."""
        tested = [tree.tests > len(tree.results) for tree in self.shapes]
        return np.array(tested, bool)[self.shape]

    @cached_property
    def positive_retests(self) -> Array:
        """By member: the positive parts of a pool. One of several members counts for the first."""
        found = np.zeros(len(self.pool))
        ends = np.cumsum(np.bincount(self.shape, minlength=len(self.shapes)))[:-1]
        by_shape = np.split(self.first[np.argsort(self.shape)], ends)
        for tree, firsts in zip(self.shapes, by_shape, strict=True):
            for part, times in tree.parts:
                place = int(part.members[0][0][0]) if part.members else 0
                found[firsts + place] += times * part.positive
        return found

    @cached_property
    def traced(self) -> Array:
        """By pool: 1 if it was split, 0 if it is positive and was not, and else the chance."""
        due = self.times * (self.positive & (self.size > 1))
        usual = due @ self.split / due.sum() if due.any() else 0.0
        return np.where(self.split, 1.0, usual * (~self.positive & (self.size > 1)))

    def by_pool(self, values: Array | Mask) -> Array:
        return np.bincount(self.pool, values, len(self.times)).astype(float)

    def pool_sums(self, factor: Array, rows: Array) -> Array:
        """Pools × columns: the sums of the members' rows, each times its factor."""
        ends = np.append(self.first, len(self.pool))
        return np.asarray(sparse.csr_array((factor, np.arange(len(factor)), ends)) @ rows)


def _shapes(
    sample: Sample, pattern: Index, first: Index, tests: Index, texts: list[str]
) -> tuple[list[Tree], Index]:
    """A pool that is listed by members keeps its own tests and theirs: no other is tied to them."""
    own = [parse_tree(text).results for text in texts]
    shape, shapes = sample.tree[pattern].copy(), list(sample.trees)
    ends = np.append(first[1:], len(tests))
    listed = np.flatnonzero(ends - first > 1)
    known: dict[tuple[object, bytes], int] = {}
    for at, tree, start, end in zip(
        *(column.tolist() for column in (listed, shape[listed], first[listed], ends[listed])),
        strict=True,
    ):
        key = sample.trees[tree].results, tests[start:end].tobytes()
        if key not in known:
            known[key], seats = len(shapes), list(enumerate(tests[start:end].tolist()))
            parts = tuple((Tree(1, own[t], (), seat(n)), 1) for n, t in seats if t >= 0)
            untested = tuple(seat(n)[0] for n, t in seats if t < 0)
            shapes.append(Tree(end - start, key[0], parts, untested))
        shape[at] = known[key]
    used, shape = np.unique(shape, return_inverse=True)
    return [shapes[index] for index in used], shape
