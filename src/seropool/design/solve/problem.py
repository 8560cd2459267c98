"""A planning problem, and what each pool size would cost and yield in each stratum."""

from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from seropool.common.arrays import Array
from seropool.config.design import Criterion, SplitRule
from seropool.design.solve.finite_sample import range_nodes
from seropool.model.closed_forms import Pooling

SATURATION = 0.05
"""The greatest acceptable chance that too many pools are positive to set an upper limit."""


class Allocation(NamedTuple):
    """A pool size and a number of pools for each stratum."""

    size: Array
    pools: Array


@dataclass(frozen=True)
class Strata:
    """One element for each stratum; a survey without strata has one, with no labels."""

    labels: list[dict[str, str]]
    weight: Array
    """Shares of the population."""
    prevalence: Array
    low: Array
    high: Array
    overall_range: tuple[float, float] | None = None
    """Where it is known to be narrower than the strata's: their errors partly cancel."""
    outlook: Array | None = None
    """From a forecast: equally likely next rounds × strata."""
    people: Array | None = None
    """Where the population table counts people: the most specimens that each stratum can give."""
    specimens: Array | None = None
    """Where the specimens are taken as they come: each stratum's. Only their pooling is planned."""

    @property
    def overall_ends(self) -> tuple[float, float]:
        return self.overall_range or (float(self.weight @ self.low), float(self.weight @ self.high))

    @property
    def peak(self) -> Array:
        """Each stratum's prevalence when the overall one is at the top of its range."""
        if self.overall_range is None or len(self.labels) == 1:
            return self.high
        rise = self.overall_range[1] / (self.weight @ self.prevalence)
        return np.clip(self.prevalence * rise, self.prevalence, self.high)


@dataclass(frozen=True)
class StratumCosts:
    """Each stratum's costs and minimums."""

    cost_per_test: Array
    cost_per_specimen: Array
    min_pools: Array
    min_specimens: Array


@dataclass(frozen=True)
class AllocationProblem:
    """Tables are strata × `sizes`."""

    strata: Strata
    costs: StratumCosts
    pooling: Pooling
    sizes: Array
    """The candidates, in ascending order."""
    criterion: Criterion
    design_effect: float
    level: float
    accuracy_limits: Array
    """Confidence limits less the stated value: [[Se down, Se up], [Sp down, Sp up]]."""
    avoid_saturation: bool
    """Variance does not show the risk that all pools are positive, and the mean squared error even
    seeks it: such pools give a constant estimate, which can be aimed at the range."""
    later: Array | None = None
    """The prevalences of a second round that the same allocation must serve."""
    split: SplitRule = "overall"
    stratum_margin: float | None = None

    @property
    def stratified(self) -> bool:
        return len(self.strata.labels) > 1

    @cached_property
    def z(self) -> float:
        return float(ndtri((1 + self.level) / 2))

    def among(self, kept: NDArray[np.bool_]) -> "AllocationProblem":
        """The same problem in only some of the strata."""
        whole = self.strata
        labels = [labels for labels, keep in zip(whole.labels, kept, strict=True) if keep]
        weight = whole.weight[kept] / whole.weight[kept].sum()
        strata = Strata(labels, weight, whole.prevalence[kept], whole.low[kept], whole.high[kept])
        costs = StratumCosts(*(column[kept] for column in astuple(self.costs)))
        return replace(self, strata=strata, costs=costs)

    def pool_cost(self, size: Array, prevalence: Array) -> Array:
        """The expected cost of one pool; strata lie along the last axis."""
        tests = self.pooling.tests(size, prevalence)
        return self.costs.cost_per_test * tests + self.costs.cost_per_specimen * size

    @cached_property
    def cost(self) -> Array:
        return self.pool_cost(self.sizes[:, None], self.strata.prevalence).T

    @cached_property
    def tests(self) -> Array:
        return self.pooling.tests(self.sizes, self.strata.prevalence[:, None])

    @cached_property
    def range_variance(self) -> Array:
        """One pool's variance across the range, ends included: strata × prevalences × sizes."""
        points = 9 if self.stratified else 33
        grid = np.linspace(self.strata.low, self.strata.high, points, axis=-1)
        return self.pooling.variance_by_size(self.sizes, grid)

    @cached_property
    def loss(self) -> Array:
        """One pool's variance as the criterion sees it; n pools have one nth of it."""
        if self.criterion == "minimax":
            return self.range_variance.max(axis=1)
        if self.criterion == "mse":
            nodes, weights = range_nodes(self.strata.low, self.strata.high, 8)
            return weights @ self.pooling.variance_by_size(self.sizes, nodes)
        variance = self.pooling.variance_by_size(self.sizes, self.strata.prevalence)
        if self.criterion == "variance":
            if self.later is not None:
                return variance + self.pooling.variance_by_size(self.sizes, self.later)
            return variance
        # Regret is a ratio; the best variance for the money turns it back into a variance.
        for_money = self.range_variance * self.cost[:, None]
        regret = (for_money / for_money.min(axis=2, keepdims=True)).max(axis=1)
        return regret * (variance * self.cost).min(axis=1, keepdims=True) / self.cost

    @cached_property
    def importance(self) -> Array:
        """What each stratum's variance counts for: w², or for the compromise w (square-root
        allocation, half-way between serving the overall and serving all strata alike)."""
        return self.strata.weight ** (2 if self.split == "overall" else 1)

    @cached_property
    def weighted_loss(self) -> Array:
        return self.importance[:, None] * self.loss

    @cached_property
    def max_pools(self) -> Array:
        people = self.strata.people
        limit = np.full(len(self.strata.labels), np.inf) if people is None else people
        return np.floor(limit[:, None] / self.sizes)

    def required_pools(self, size: Array) -> Array:
        """The fewest pools that meet the minimums; strata lie along the last axis."""
        pools = np.maximum(self.costs.min_pools, np.ceil(self.costs.min_specimens / size))
        if self.stratum_margin:
            variance = self.design_effect * self.pooling.variance(size, self.strata.prevalence)
            pools = np.maximum(pools, np.ceil(variance * (self.z / self.stratum_margin) ** 2))
        people = self.strata.people
        return pools if people is None else np.minimum(pools, np.maximum(people // size, 1))

    @cached_property
    def min_pools(self) -> Array:
        """The required pools, and enough that the results are likely to set an upper limit.

        The more a stratum weighs, the nearer the top of its range that chance is taken.
        """
        required, strata = self.required_pools(self.sizes[:, None]).T, self.strata
        if self.pooling.retests or not self.avoid_saturation:
            return required
        feared = strata.prevalence + (strata.high - strata.prevalence) * np.sqrt(strata.weight)
        se = self.pooling.assay.sensitivity_at(self.sizes)
        rate = self.pooling.assay.positive_rate(self.sizes, feared[:, None])
        rate = np.clip(rate, 1e-300, se - 1e-9)
        not_all_positive = np.log(SATURATION) / np.log(rate)
        # With Se < 1 there is no upper limit either unless the rate is clearly below Se.
        spread = self.z * np.sqrt(se * (1 - se)) - ndtri(SATURATION) * np.sqrt(rate * (1 - rate))
        enough = np.ceil(np.maximum(not_all_positive, (spread / (se - rate)) ** 2))
        return np.where(self.sizes > 1, np.maximum(required, enough), required)


def candidate_sizes(largest: int, every_up_to: int, step: float) -> Array:
    """List every size up to a point, then, where neighbours hardly differ, steps of a few %."""
    if largest <= every_up_to:
        return np.arange(1.0, largest + 1)
    count = int(np.log(largest / every_up_to) / step) + 2
    beyond = np.round(np.geomspace(every_up_to, largest, count))
    return np.union1d(np.arange(1.0, every_up_to), beyond)
