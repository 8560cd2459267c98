"""The tree likelihood for many trees at once, each member with its own cell's prevalence.

One pass from the leaves carries z(t) = log E[t^J | results so far], where J counts the material's
positive members. With m the chance that a positive member puts no target in the aliquot, a result
that has chance a with a target and b without one has chance

    a·(1 − e^z(m)) + b·e^z(m),

and it changes e^z(t) in proportion to a·(e^z(t) − e^z(tm)) + b·e^z(tm). Without dilution
m = t = 0, and e^z is the chance of no positive member. The cost never depends on pool size.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from seropool.common.arrays import Array, Index
from seropool.model.assay import Assays
from seropool.model.member_layout import DilutedResult, MemberLayout, MemberStrata, TreeLevel
from seropool.model.tree import Tree

LOG_ZERO = -1e30
"""Stands for log 0, whose infinity would turn the gradients of perfect tests into NaN."""


class ResultChances(NamedTuple):
    """The log chance of a result, if the aliquot holds a target and if it holds none."""

    if_target: Any
    if_no_target: Any

    def of(self, level: TreeLevel) -> "ResultChances":
        return ResultChances(self.if_target[level.result], self.if_no_target[level.result])


@dataclass(frozen=True, eq=False)
class MemberLikelihood:
    results: list[DilutedResult]
    member_cell: Index
    member_point: Array
    levels: list[TreeLevel]
    tests: TreeLevel
    tests_of_trees: sparse.csr_array

    @classmethod
    def compile(
        cls, trees: Sequence[Tree], cells: Sequence[MemberStrata], assays: Assays
    ) -> "MemberLikelihood":
        """`cells` has one entry a tree. Of the assays, only their dilution is fixed here."""
        layout = MemberLayout(assays)
        for tree, cells_of_tree in zip(trees, cells, strict=True):
            layout.add(tree, cells_of_tree)
        return cls(
            list(layout.results),
            np.array([cell for cell, _ in layout.members], dtype=np.intp),
            np.array([point for _, point in layout.members]),
            layout.levels(),
            layout.tests(),
            layout.tests_of_trees(),
        )

    def log_likelihood(self, prevalence: Any, assays: Assays, xp: Any = np) -> Any:
        """One value a tree, given one prevalence a cell and one Se and Sp an assay.

        `xp` is numpy or jax.numpy. A tree that cannot occur gets about LOG_ZERO.
        """
        chances = self._chances(assays, xp)
        z = _product(self.tests.at_point, self._values(prevalence, chances, xp), xp)
        return _product(self.tests_of_trees, _log_chance(chances.of(self.tests), z, xp), xp)

    def score(self, prevalence: Array, assays: Assays, weights: Array) -> tuple[float, Array]:
        """The weighted sum of the log-likelihoods, and its gradient in the prevalences.

        The same pass run backwards, for use without JAX. Needs 0 < p < 1, Se < 1 and Sp < 1.
        """
        chances = self._chances(assays, np)
        values = self._values(prevalence, chances, np)
        times, z = self._trees_of_tests @ weights, self.tests.at_point @ values
        total = times @ _log_chance(chances.of(self.tests), z, np)
        slope = self.tests.back @ (times * _log_chance_slope(chances.of(self.tests), z))
        for level in reversed(self.levels):
            below, own = np.split(slope, [level.at_point.shape[1]])
            slope = below + _backpropagate(level, chances.of(level), values[: len(below)], own)
        detected = 1 - self.member_point
        slope *= -detected / (1 - detected * prevalence[self.member_cell])
        return float(total), np.bincount(self.member_cell, slope, len(prevalence)).astype(float)

    @cached_property
    def _trees_of_tests(self) -> sparse.csr_array:
        return self.tests_of_trees.T.tocsr()

    def _values(self, prevalence: Any, chances: ResultChances, xp: Any) -> Any:
        detected = xp.asarray(prevalence)[self.member_cell] * (1 - self.member_point)
        values = xp.where(detected < 1, xp.log1p(-xp.where(detected < 1, detected, 0)), LOG_ZERO)
        for level in self.levels:
            values = xp.concatenate([values, _update(level, chances.of(level), values, xp)])
        return values

    def _chances(self, assays: Assays, xp: Any) -> ResultChances:
        names = sorted({result.assay for result in self.results})
        assay = np.array([names.index(result.assay) for result in self.results])
        positive = np.array([result.positive for result in self.results])
        ratio = np.array([result.sensitivity_ratio for result in self.results])
        se = xp.minimum(xp.asarray([assays[name].sensitivity for name in names])[assay] * ratio, 1)
        sp = xp.asarray([assays[name].specificity for name in names])[assay]
        if_target, if_no_target = xp.where(positive, se, 1 - se), xp.where(positive, 1 - sp, sp)
        return ResultChances(_log(if_target, xp), _log(if_no_target, xp))


def _log_chance(chances: ResultChances, z: Any, xp: Any) -> Any:
    return xp.logaddexp(chances.if_target + _log(-xp.expm1(z), xp), chances.if_no_target + z)


def _update(level: TreeLevel, chances: ResultChances, values: Any, xp: Any) -> Any:
    """z(t) given one more result, as −log(1 + lost/kept), which stays exact when z is near 0."""
    z = _product(level.at_point, values, xp)
    if level.diluted is None:
        kept, lost = chances.if_no_target + z, chances.if_target + _log(-xp.expm1(z), xp)
    else:
        z_missed, z_both = (_product(matrix, values, xp) for matrix in level.diluted)
        kept = z + _log_chance(chances, xp.minimum(z_both - z, 0), xp)
        lost_without = z_missed + _log(-xp.expm1(xp.minimum(z_both - z_missed, 0)), xp)
        lost_with_target = _log(-xp.expm1(z) - xp.exp(lost_without), xp)
        lost = xp.logaddexp(
            chances.if_target + lost_with_target, chances.if_no_target + lost_without
        )
    return -xp.logaddexp(0.0, lost - kept)


def _log_chance_slope(chances: ResultChances, z: Array) -> Array:
    return (np.exp(chances.if_no_target) - np.exp(chances.if_target)) * np.exp(
        z - _log_chance(chances, z, np)
    )


def _backpropagate(level: TreeLevel, chances: ResultChances, values: Array, slope: Array) -> Array:
    """Turn slopes in a level's updated z into slopes in the values it was made from."""
    z = level.at_point @ values
    if level.diluted is None:
        return level.back @ (slope * np.exp(chances.if_target - _log_chance(chances, z, np)))
    at_missed, at_both = level.diluted
    through_both = slope * _log_chance_slope(chances, np.minimum(at_both @ values - z, 0))
    through_missed = slope * _log_chance_slope(chances, at_missed @ values)
    direct = level.back @ (slope - through_both)
    return direct + at_both.T @ through_both - at_missed.T @ through_missed


def _log(x: Any, xp: Any) -> Any:
    return xp.where(x > 0, xp.log(xp.where(x > 0, x, 1.0)), LOG_ZERO)


def _product(matrix: sparse.csr_array, values: Any, xp: Any) -> Any:
    if xp is np or not sparse.issparse(matrix):
        return matrix @ values
    # JAX multiplies a matrix that is not very sparse faster than it scatters the entries.
    if np.prod(matrix.shape) <= 8 * matrix.nnz:
        return xp.asarray(matrix.toarray()) @ values
    entries = matrix.tocoo()
    terms = entries.data * values[entries.col]
    return xp.zeros(matrix.shape[0]).at[entries.row].add(terms, indices_are_sorted=True)
