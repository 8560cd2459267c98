"""The score of a regression under one assay accuracy, and its information."""

from collections import Counter
from functools import cached_property
from typing import NamedTuple

import numpy as np

from seropool.common.arrays import Array
from seropool.config.regression import LinkName
from seropool.model.assay import Assay, Assays
from seropool.model.member_likelihood import MemberLikelihood
from seropool.regression.links import Risk, risk_at
from seropool.regression.members import PooledMembers

_NEARLY_PERFECT = 1 - 1e-12
_NUDGE = 1e-7
"""Of the linear predictor, to differentiate the score."""


class PooledModel(NamedTuple):
    """All that does not change with the assay's accuracy."""

    members: PooledMembers
    likelihood: MemberLikelihood
    rows: Array
    weight: Array
    """By member, scaled to sum to Kish's effective sample size."""
    link: LinkName


class Equations:
    """`assays` are as they act on reactive specimens; `reactive` is the cross-reacting share."""

    def __init__(self, model: PooledModel, assays: Assays, reactive: float) -> None:
        self.model, self.reactive = model, reactive
        self.assays = {
            name: assay.with_accuracy(
                min(assay.sensitivity, _NEARLY_PERFECT), min(assay.specificity, _NEARLY_PERFECT)
            )
            for name, assay in assays.items()
        }
        self.counted_weight = model.weight * model.members.times[model.members.pool]

    def risk(self, predictor: Array) -> Risk:
        """The chance that a specimen reacts, whether it is positive or cross-reacts."""
        risk = risk_at(self.model.link, predictor)
        if not self.reactive:
            return risk
        p, slope, curvature = (part * (1 - self.reactive) for part in risk)
        return Risk(self.reactive + p, slope, curvature)

    def member_scores(self, predictor: Array) -> Array:
        """The slope of a pool's log-likelihood in each member's linear predictor."""
        risk, pools = self.risk(predictor), np.ones(len(self.model.members.times))
        return self.model.likelihood.score(risk.p, self.assays, pools)[1] * risk.slope

    def score(self, parameters: Array) -> Array:
        rows = self.model.rows
        return (self.counted_weight * self.member_scores(rows @ parameters)) @ rows

    def observed_information(self, parameters: Array, directions: Array) -> Array:
        """Minus the derivative of the score, both taken along these directions."""
        predictor, along = self.model.rows @ parameters, directions.T @ self.model.rows.T
        scores, steps = self.member_scores(predictor), _NUDGE / np.abs(along).max(axis=1)
        falls = [
            (scores - self.member_scores(predictor + step * change)) / step
            for step, change in zip(steps, along, strict=True)
        ]
        return along @ (np.array(falls) * self.counted_weight).T

    def expected(self, parameters: Array) -> "ExpectedMoments":
        return ExpectedMoments(self, self.risk(self.model.rows @ parameters))

    @cached_property
    def first_tests(self) -> Array:
        """Se, 1 − Sp and the chance that a positive member reaches the aliquot, by pool."""
        by_shape = []
        for tree in self.model.members.shapes:
            assay = self.assays[tree.results[0].assay] if tree.results else self.retest_assay
            size = tree.size if tree.results else 1
            se, missed = assay.sensitivity_at(size), assay.missed(size)
            by_shape.append([se, 1 - assay.specificity, 1 - missed])
        return np.array(by_shape, float)[self.model.members.shape].T

    @cached_property
    def retest_assay(self) -> Assay:
        """The one that most shapes of retest use."""
        parts = (part for tree in self.model.members.shapes for part, _ in tree.parts)
        used = Counter(result.assay for part in parts for result in part.results)
        return self.assays[max(sorted(self.assays), key=used.__getitem__)]


class ExpectedMoments:
    """Expected information and bias, as sums over binary observations.

    A pool that is not split is one: its first test. That is exact. A pool that is split if it is
    positive counts as one for each member: positive in the pool and then alone. That is close.
    """

    def __init__(self, equations: Equations, risk: Risk) -> None:
        model, self._risk = equations.model, risk
        self._members, self._rows = members, rows = model.members, model.rows
        se, false_positive, detected = equations.first_tests
        self._detected = detected[members.pool]
        self._per_risk = self._detected / (1 - self._detected * risk.p)
        log_empty = members.by_pool(members.specimens * np.log1p(-self._detected * risk.p))
        self._reach = (se - false_positive) * np.exp(log_empty)
        self.rate = false_positive - (se - false_positive) * np.expm1(log_empty)
        """θ: the chance that a pool's first test is positive."""
        self._deviation = np.sqrt(self.rate * (1 - se + self._reach))
        self._gradient = members.pool_sums(members.specimens * self._per_risk * risk.slope, rows)
        self.pool_rows = self._gradient * (self._reach / self._deviation)[:, None]
        """A pool's information is its row's outer product, and a member's is its factor's."""
        self.pool_weight = members.by_pool(members.specimens * model.weight) / members.size
        self.pool_count = members.times * (1 - members.traced)

        alone = equations.retest_assay
        background = (1 - alone.specificity) * self.rate[members.pool]
        found = (se * detected)[members.pool] * alone.positive_given(1, 1)
        self._contrast = np.maximum(found - background, 0)
        called = background + self._contrast * risk.p
        self._member_deviation = np.sqrt(called * (1 - called))
        self.member_factor = self._contrast * risk.slope / self._member_deviation
        self.member_weight = model.weight
        self.member_count = members.count * members.traced[members.pool]

    @cached_property
    def information(self) -> Array:
        pools = self.pool_rows * np.sqrt(self.pool_count * self.pool_weight)[:, None]
        if not self.member_count.any():
            return pools.T @ pools
        factor = self.member_factor * np.sqrt(self.member_count * self.member_weight)
        members = self._rows * factor[:, None]
        return pools.T @ pools + members.T @ members

    def firth_adjustment(self, covariance: Array) -> Array:
        """Σ θ′·tr(covariance·θ″)/2θ(1 − θ), which takes the first-order bias out of the root."""
        members, risk = self._members, self._risk
        leverage = np.einsum("ij,ij->i", self._rows @ covariance, self._rows)
        bend = self._per_risk * (risk.curvature + self._per_risk * risk.slope**2)
        trace = members.by_pool(members.specimens * bend * leverage)
        trace -= np.einsum("ij,ij->i", self._gradient @ covariance, self._gradient)
        of_members = self._contrast * risk.curvature * leverage / self._member_deviation
        of_members *= self.member_count * self.member_weight * self.member_factor
        return (self._score_if_raised(self._reach * trace) + of_members @ self._rows) / 2

    def score_from_unlike_clusters(self) -> Array:
        """The mean score if a cluster's risks share a random factor, over that factor's variance.

        Pool-mates are then positive together, so fewer pools are than the model expects.
        """
        squares = self._members.by_pool(self._members.specimens * self._odds**2)
        return self._score_if_raised(-self._reach * (self._pool_odds**2 - squares) / 2)

    def common_factor(self) -> tuple[Array, Array]:
        """Each pool's score and information for a factor that multiplies all its risks."""
        slope = self._reach * self._pool_odds / self._deviation
        return slope * (self._members.positive - self.rate) / self._deviation, slope**2

    @cached_property
    def _odds(self) -> Array:
        return self._per_risk * self._risk.p

    @cached_property
    def _pool_odds(self) -> Array:
        return self._members.by_pool(self._members.specimens * self._odds)

    def _score_if_raised(self, rise: Array) -> Array:
        return (self.pool_count * self.pool_weight * rise / self._deviation) @ self.pool_rows
