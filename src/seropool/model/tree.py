"""A first-stage pool and its follow-up tests."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

Stratum = tuple[str, ...]


class AssayResult(NamedTuple):
    """One usable test result."""

    assay: str
    positive: bool


class Tree(NamedTuple):
    """A pool, the tests made on it, and the tested parts it was split into."""

    size: int
    results: tuple[AssayResult, ...]
    """The first test, then its repeats. Empty if none was usable."""
    parts: tuple[tuple["Tree", int], ...] = ()
    """Disjoint smaller parts, each with the number of times it occurs."""
    members: tuple[tuple[Stratum, int], ...] = ()
    """Only in a pool that mixes strata: the strata of the members that no part covers."""

    @property
    def uncovered(self) -> int:
        return self.size - sum(part.size * times for part, times in self.parts)

    @property
    def positive(self) -> bool:
        """The result of the first test."""
        return bool(self.results) and self.results[0].positive

    @property
    def followed_up(self) -> bool:
        return bool(self.parts) or len(self.results) > 1

    @property
    def tests(self) -> int:
        return sum(len(node.results) * times for node, times in self.walk())

    @property
    def positive_tests(self) -> int:
        return sum(r.positive * times for node, times in self.walk() for r in node.results)

    def walk(self, times: int = 1) -> Iterator[tuple["Tree", int]]:
        """This node and all below it, each with the number of times it occurs."""
        yield self, times
        for part, count in self.parts:
            yield from part.walk(times * count)


def collect(parts: Iterable[tuple[Tree, int]]) -> tuple[tuple[Tree, int], ...]:
    """Merge equal parts and sort them, so that equal trees compare equal."""
    totals: Counter[Tree] = Counter()
    for part, times in parts:
        totals[part] += times
    return tuple(sorted((+totals).items()))


def pool(size: int, positive: bool, assay: str) -> Tree:
    """A pool tested once; with size 1, an individual test."""
    return Tree(size, (AssayResult(assay, positive),))


@lru_cache(maxsize=65536)
def parse_tree(text: str) -> Tree:
    """Read the `tree` column of a pattern table (docs/architecture.md gives the form)."""
    return _from_json(json.loads(text))


def _from_json(node: list[Any]) -> Tree:
    size, assay, result, children, members = node
    first = [] if result is None else [AssayResult(assay, bool(result))]
    repeats: list[AssayResult] = []
    parts: list[tuple[Tree, int]] = []
    strata = Counter({tuple(stratum): count for stratum, count in members})
    for times, child_json in children:
        child = _from_json(child_json)
        if child.size == size:
            repeats += child.results * times
            parts += [(part, count * times) for part, count in child.parts]
            strata = strata or Counter(dict(child.members))
        elif child.results or child.parts or child.members:
            parts.append((child, times))
    return Tree(size, (*first, *repeats), collect(parts), tuple(sorted(strata.items())))
