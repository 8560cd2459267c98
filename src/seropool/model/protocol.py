"""The lab's rule for follow-up tests, read from what it did, and the outcomes that rule can give.

The likelihood needs no such rule. Expected information does, because it averages over results
that did not occur.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations_with_replacement, product
from math import comb, lgamma, prod
from typing import NamedTuple

from seropool.model.tree import AssayResult, Tree, collect, pool

Outcomes = list[tuple[Tree, float]]
"""Every tree that testing a pool can give, with the log of the number of ways it can arise."""

_OUTCOMES_IN_ALL, _MIN_OUTCOMES, _MAX_OUTCOMES = 3000, 64, 400


class RetestStep(NamedTuple):
    """What is done next with some material: a repeat, a split, or with neither, nothing."""

    repeat: str | None = None
    split: tuple[tuple[tuple[int, str], int], ...] = ()
    """((size, assay), how many) for the parts."""


STOP = RetestStep()


def pool_outcomes(size: int, assay: str) -> Outcomes:
    return [(pool(size, False, assay), 0.0), (pool(size, True, assay), 0.0)]


def first_tests(tree: Tree) -> Counter[tuple[int, str]]:
    """(size, assay) of the tree's first test or, if that was unusable, of its parts' tests."""
    if tree.results:
        return Counter({(tree.size, tree.results[0].assay): 1})
    tests: Counter[tuple[int, str]] = Counter()
    for part, times in tree.parts:
        tests.update({test: count * times for test, count in first_tests(part).items()})
    return tests


class Protocol:
    """The most common next step after each run of results on material of each size."""

    def __init__(self, trees: Iterable[tuple[Tree, int]]) -> None:
        seen: dict[tuple[bool, tuple[AssayResult, ...]], dict[int, Counter[RetestStep]]]
        self._seen = seen = defaultdict(lambda: defaultdict(Counter))
        for tree, pools in trees:
            for node, times in tree.walk():
                first_stage = node is tree
                if first_stage and node.positive and not node.followed_up:
                    continue  # the share of positive pools left unretested is kept by stratum
                for done in range(1, len(node.results) + 1):
                    steps = seen[first_stage, node.results[:done]][node.size]
                    steps[_step_after(node, done)] += pools * times

    def outcomes_of_each(self, test_types: Sequence[tuple[int, str]]) -> list[Outcomes]:
        """For each (size, assay), within a limit on the work for all of them."""
        limit = min(max(_OUTCOMES_IN_ALL // len(test_types), _MIN_OUTCOMES), _MAX_OUTCOMES)
        return [self.outcomes(*test_type, limit) for test_type in test_types]

    def outcomes(self, size: int, assay: str, limit: int) -> Outcomes:
        """At most about `limit` outcomes: past that, late stages and then parts are left out."""
        return self._tested(size, (), assay, True, limit)

    def _tested(
        self, size: int, earlier: tuple[AssayResult, ...], assay: str, first_stage: bool, limit: int
    ) -> Outcomes:
        outcomes: Outcomes = []
        for positive in (False, True):
            results = (*earlier, AssayResult(assay, positive))
            step = self.step(size, results, first_stage)
            if step.repeat is not None and len(outcomes) < limit:
                outcomes += self._tested(size, results, step.repeat, first_stage, limit // 2)
            else:
                outcomes += self._split(size, results, dict(step.split), limit)
        return outcomes

    def _split(
        self,
        size: int,
        results: tuple[AssayResult, ...],
        parts: dict[tuple[int, str], int],
        limit: int,
    ) -> Outcomes:
        def number() -> int:
            return prod(comb(n + len(possible[part]) - 1, n) for part, n in parts.items())

        possible = {part: self._tested(part[0], (), part[1], False, limit) for part in parts}
        if number() > limit:
            possible = {part: pool_outcomes(*part) for part in parts}
        while parts and number() > max(limit, 1):
            commonest = max(parts, key=parts.__getitem__)
            parts[commonest] = min(parts[commonest], limit) - 1
        outcomes = []
        for choice in product(*(_multisets(possible[part], n) for part, n in parts.items())):
            chosen = collect(part for drawn, _ in choice for part in drawn)
            outcomes.append((Tree(size, results, chosen), sum(ways for _, ways in choice)))
        return outcomes

    def step(self, size: int, results: tuple[AssayResult, ...], first_stage: bool) -> RetestStep:
        by_size = self._seen.get((first_stage, results), {})
        # An individual's follow-up says nothing of a pool's, nor the reverse.
        alike = [seen for seen in by_size if (seen == 1) == (size == 1)]
        if not alike:
            return STOP
        nearest = min(alike, key=lambda seen: (abs(seen - size), seen))
        step = by_size[nearest].most_common(1)[0][0]
        if nearest == size:
            return step
        scaled = [(part, n * size // nearest) for part, n in step.split if part[0] < size]
        return RetestStep(step.repeat, tuple(scaled))


def _step_after(node: Tree, done: int) -> RetestStep:
    if done < len(node.results):
        return RetestStep(repeat=node.results[done].assay)
    return RetestStep(split=tuple(sorted(first_tests(node._replace(results=())).items())))


def _multisets(possible: Outcomes, n: int) -> list[tuple[list[tuple[Tree, int]], float]]:
    """Every way to share the results among n exchangeable parts, by stars and bars."""
    multisets = []
    for bars in combinations_with_replacement(range(n + 1), len(possible) - 1):
        counts = [end - start for start, end in zip((0, *bars), (*bars, n), strict=True)]
        drawn = [(result, count) for result, count in zip(possible, counts, strict=True) if count]
        ways = _log_ways(counts) + sum(inner * count for (_, inner), count in drawn)
        multisets.append(([(tree, count) for (tree, _), count in drawn], ways))
    return multisets


def _log_ways(counts: list[int]) -> float:
    return lgamma(sum(counts) + 1) - sum(lgamma(count + 1) for count in counts)
