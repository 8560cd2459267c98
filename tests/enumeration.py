"""The oracle for every likelihood: a sum over all 2^k true states of a pool's members."""

from itertools import product
from math import prod


def enumerated_likelihood(tree, assays, prevalence):
    """`prevalence` is one number, or for a pool that mixes strata a mapping from stratum to p."""
    chances, tests = [], []

    def lay_out(node):
        start = len(chances)
        for part, times in node.parts:
            for _ in range(times):
                lay_out(part)
        if node.members:
            chances.extend(prevalence[s] for s, count in node.members for _ in range(count))
        else:
            chances.extend([prevalence] * node.uncovered)
        tests.extend((start, node.size, result) for result in node.results)

    lay_out(tree)
    total = 0.0
    for state in product((0, 1), repeat=tree.size):
        term = prod(p if positive else 1 - p for p, positive in zip(chances, state, strict=True))
        for start, size, result in tests:
            theta = assays[result.assay].positive_given(size, sum(state[start : start + size]))
            term *= theta if result.positive else 1 - theta
        total += term
    return total
