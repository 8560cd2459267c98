"""The likelihood of a tree of tests when all its members share one prevalence p.

A test is positive with probability Se if a target reaches its aliquot, and 1 − Sp if none does.
One pass from the leaves sums over the members' true states. Each node carries the likelihood of
the results below it, split by which of the tests above it a target has reached. Without dilution a
positive member reaches them all, so two numbers remain: no positive member, and at least one.
Every term is non-negative, so nothing cancels, and the cost grows only with log(pool size).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seropool.common.arrays import Array
from seropool.errors import ConfigError
from seropool.model.assay import Assay, Assays
from seropool.model.tree import Tree

# Stands in for the zero error rates of a perfect test, so that ratios stay finite at p = 0.
MIN_ERROR_RATE = 1e-24
_MIN_LOG_NO_TARGET = -200.0
_MAX_SCORE = 1e60
_MAX_STATES = 256


class LikelihoodTerms(NamedTuple):
    """log L, L′/L and L″/L in p, each indexed by tree, assay scenario and prevalence."""

    log: Array
    score: Array
    curvature: Array


class PoolTerms(NamedTuple):
    """Pools that are tested once. Arrays are indexed by size, assay scenario and prevalence."""

    chance: Array
    score: Array
    """Both have a first axis more: for a negative result, then for a positive one."""
    slope: Array
    """θ′, where θ is the chance of a positive result."""
    bend: Array
    """−θ″/θ′, which is the same in every scenario."""


class _ByTestsReached(NamedTuple):
    """A likelihood split by the set of tests reached (a bit mask), as (L, L′, L″) · exp(−scale)."""

    states: dict[int, Array]
    log_scale: Array | float


class Likelihood:
    """Evaluates trees at the given prevalences, sharing the work on equal parts.

    q = 1 − p comes separately because the subtraction loses it as p nears 1.
    """

    def __init__(self, assays: Assays, p: Array, q: Array) -> None:
        self.p, self.q = p, q
        self.assays = {
            name: assay.with_accuracy(
                np.reshape(assay.sensitivity, (-1, 1)), np.reshape(assay.specificity, (-1, 1))
            )
            for name, assay in assays.items()
        }
        accuracies = [x for a in self.assays.values() for x in (a.sensitivity, a.specificity)]
        self.shape = (max(map(len, accuracies)), len(p))
        self._copies: dict[tuple[Tree, tuple[float, ...], int], _ByTestsReached] = {}
        self._pools: dict[tuple[tuple[int, ...], str], PoolTerms] = {}

    def terms(self, trees: Sequence[Tree]) -> LikelihoodTerms:
        found: list[tuple[list[int], Sequence[Array]]] = []
        tested_once: dict[str, list[int]] = {}
        for index, tree in enumerate(trees):
            if tree.results and not tree.followed_up:
                tested_once.setdefault(tree.results[0].assay, []).append(index)
            else:
                whole = _rescaled(self._node(tree, ()))
                found.append(([index], (np.asarray(whole.log_scale), *whole.states[0][1:])))
        for assay, indexes in tested_once.items():
            sizes, size = np.unique([trees[index].size for index in indexes], return_inverse=True)
            result = np.array([trees[index].positive for index in indexes], np.intp)
            pools = self.pools(sizes.tolist(), assay)
            log, score = np.log(pools.chance[result, size]), pools.score[result, size]
            found.append((indexes, (log, score, score * -pools.bend[size])))
        if tested_once and len(found) == 1:
            return LikelihoodTerms(*found[0][1])
        terms = np.empty((3, len(trees), *self.shape))
        for indexes, values in found:
            for term, value in zip(terms, values, strict=True):
                term[indexes] = value
        return LikelihoodTerms(terms[0], np.clip(terms[1], -_MAX_SCORE, _MAX_SCORE), terms[2])

    def member_score(self, tree: Tree, part: Tree) -> Array:
        """One retested member's own part of the score, (P(positive | all results) − p)/pq.

        `part` is that member's node among the tree's parts. Indexed by scenario and prevalence.
        """
        whole = _rescaled(self._node(tree, (), only=part))
        return np.clip(whole.states[0][1], -_MAX_SCORE, _MAX_SCORE)

    def pools(self, sizes: Sequence[int], assay: str) -> PoolTerms:
        """Evaluate pools without follow-up by the closed form θ = Se − J(1 − d·p)^k."""
        key = tuple(sizes), assay
        if key not in self._pools:
            self._pools[key] = self._tested_once(sizes, self.assays[assay])
        return self._pools[key]

    def _tested_once(self, sizes: Sequence[int], assay: Assay) -> PoolTerms:
        k = np.array(sizes, dtype=float)[:, None, None]
        missed, se = assay.missed(k), assay.sensitivity_at(k)
        detected = 1 - missed
        youden = np.broadcast_to(se + assay.specificity - 1, (len(k), self.shape[0], 1))
        each_misses = np.maximum(self.q + missed * self.p, MIN_ERROR_RATE)
        log_each_misses = np.where(
            self.p < 0.5, np.log1p(-detected * np.minimum(self.p, 0.5)), np.log(each_misses)
        )
        log_no_target = np.maximum(k * log_each_misses, _MIN_LOG_NO_TARGET)
        no_target = np.exp(log_no_target)
        chance = youden * np.array([no_target, -np.expm1(log_no_target)])
        chance[0] += 1 - se
        chance[1] += np.maximum(1 - assay.specificity, MIN_ERROR_RATE)
        slope = youden * (k * detected * no_target / each_misses)
        score = slope / chance
        score[0] *= -1
        return PoolTerms(chance, score, slope, (k - 1) * detected / each_misses)

    def _node(
        self, tree: Tree, above: tuple[float, ...], only: Tree | None = None
    ) -> _ByTestsReached:
        """`above` holds, for each test higher up, the chance that a positive member misses it.

        With `only`, derivatives are in the prevalence of one such part alone.
        """
        assays = [self.assays[result.assay] for result in tree.results]
        tests = (*above, *(float(assay.missed(tree.size)) for assay in assays))
        if tree.size == 1 and not tree.parts:
            inside = self._member(tests)
        else:
            untested = [(Tree(1, ()), tree.uncovered)] if tree.uncovered else []
            parts = [(part, times - (part == only)) for part, times in (*tree.parts, *untested)]
            pieces = [self._times(part, times, tests) for part, times in parts if times]
            if only is not None:
                pieces = [self._times(only, 1, tests), *map(_held_constant, pieces)]
            inside, *others = pieces
            for other in others:
                inside = _joined(inside, other)
        states: dict[int, Array] = {}
        for reached, value in inside.states.items():
            for bit, (result, assay) in enumerate(zip(tree.results, assays, strict=True)):
                if reached >> (len(above) + bit) & 1:
                    correct, right = assay.sensitivity_at(tree.size), result.positive
                else:
                    correct, right = assay.specificity, not result.positive
                value = value * (correct if right else np.maximum(1 - correct, MIN_ERROR_RATE))
            _add(states, reached % 2 ** len(above), value)
        return _ByTestsReached(states, inside.log_scale)

    def _member(self, tests: tuple[float, ...]) -> _ByTestsReached:
        by_tests_reached = {0: 1.0}
        for bit, missed in enumerate(tests):
            by_tests_reached = {
                mask | hit << bit: chance * factor
                for mask, chance in by_tests_reached.items()
                for hit, factor in ((0, missed), (1, 1 - missed))
                if factor
            }
            if len(by_tests_reached) > _MAX_STATES:
                raise ConfigError(
                    "A specimen went through more than 8 tests with a load dilution model, which "
                    "is too many to compute. Describe dilution with `model: table` instead."
                )
        positive, negative = np.zeros((2, 3, *self.shape))
        positive[0], positive[1], negative[0], negative[1] = self.p, 1, self.q, -1
        states = {mask: chance * positive for mask, chance in by_tests_reached.items()}
        _add(states, 0, negative)
        return _ByTestsReached(states, 0.0)

    def _times(self, part: Tree, times: int, above: tuple[float, ...]) -> _ByTestsReached:
        key = (part, above, times)
        if key not in self._copies:
            half = times // 2
            self._copies[key] = (
                _joined(self._times(part, half, above), self._times(part, times - half, above))
                if half
                else _rescaled(self._node(part, above))
            )
        return self._copies[key]


def _add(states: dict[int, Array], mask: int, value: Array) -> None:
    states[mask] = states[mask] + value if mask in states else value


def _joined(left: _ByTestsReached, right: _ByTestsReached) -> _ByTestsReached:
    """Two disjoint sets of members: likelihoods multiply, and a test is reached from either."""
    states: dict[int, Array] = {}
    for left_mask, f in left.states.items():
        for right_mask, g in right.states.items():
            product = f * g[0]
            product[1:] += f[0] * g[1:]
            product[2] += 2 * f[1] * g[1]
            _add(states, left_mask | right_mask, product)
    return _rescaled(_ByTestsReached(states, left.log_scale + right.log_scale))


def _held_constant(split: _ByTestsReached) -> _ByTestsReached:
    no_derivatives = np.array([1.0, 0.0, 0.0])[:, None, None]
    states = {mask: value * no_derivatives for mask, value in split.states.items()}
    return _ByTestsReached(states, split.log_scale)


def _rescaled(split: _ByTestsReached) -> _ByTestsReached:
    total = np.maximum(sum(value[0] for value in split.states.values()), 1e-100)
    states = {mask: value / total for mask, value in split.states.items()}
    return _ByTestsReached(states, split.log_scale + np.log(total))


def is_impossible(tree: Tree, assays: Assays) -> bool:
    """Whether no true states give these results; only a perfect test can make it so."""
    return not any(_possible(tree, assays))


def _possible(tree: Tree, assays: Assays) -> tuple[bool, bool]:
    """Whether the results can arise with no positive member, and with at least one."""
    parts = [_possible(part, assays) for part, _ in tree.parts]
    none = all(clean for clean, _ in parts)
    some = all(map(any, parts)) and (tree.uncovered > 0 or any(found for _, found in parts))
    for name, positive in tree.results:
        assay = assays[name]
        if positive:
            none &= bool(assay.specificity < 1)
        else:
            some &= bool(assay.positive_given(tree.size, 1) < 1)
    return none, some
