"""How many clusters to visit, and how many pools to form in each.

Prevalence among clusters is taken to follow a beta distribution with variance ICC·pq. Without
retests, one cluster's variance is the prevalence entry of the inverse information in (p, ICC) of
its count of positive pools, as in PoolPoweR.
"""

from dataclasses import replace

import numpy as np
from scipy.special import gammaln, roots_jacobi, xlog1py, xlogy

from seropool.common.arrays import Array
from seropool.common.formatting import amount
from seropool.config.design import DesignConfig
from seropool.design.solve.budget import Usage
from seropool.design.solve.problem import Allocation, AllocationProblem, candidate_sizes
from seropool.errors import ConfigError
from seropool.model.closed_forms import Pooling
from seropool.results.plan import ClusterPlan

ENOUGH_CLUSTERS = 9
"""They give the 8 degrees of freedom below which an estimate draws a warning."""
_POOLS = np.array([*range(2, 13), 14, 16, 20, 25, 30, 40, 50, 70, 100], dtype=float)
"""With one pool in a cluster and no retests, the ICC could not be told."""
_ICC_LIMITS = 1e-3, 0.9
_NODES, _STEP = 48, 1e-4


def cluster_variance(pooling: Pooling, sizes: Array, pools: Array, p: float, icc: float) -> Array:
    """Compute the variance of the estimate from one cluster, by pool size and number of pools."""
    independent = pooling.variance(sizes, p)[:, None] / pools
    if pooling.retests:
        return independent + icc * p * (1 - p) * (1 - 1 / np.outer(sizes, pools))

    def chances(p: float, icc: float) -> list[Array]:
        """For each number of pools: sizes × counts of positive pools."""
        total = 1 / icc - 1
        nodes, masses = _beta_nodes(p * total, (1 - p) * total)
        rate = pooling.assay.positive_rate(sizes[:, None, None], nodes)
        found = []
        for n in pools:
            x = np.arange(n + 1)[:, None]
            ways = gammaln(n + 1) - gammaln(x + 1) - gammaln(n - x + 1)
            found.append(np.exp(ways + xlogy(x, rate) + xlog1py(n - x, -rate)) @ masses)
        return found

    step = _STEP * p * (1 - p)
    moved = chances(p + step, icc), chances(p, icc * (1 + _STEP))
    variance = np.empty(independent.shape)
    for at, (chance, *others) in enumerate(zip(chances(p, icc), *moved, strict=True)):
        by_p, by_icc = ((other - chance) / np.sqrt(chance + 1e-300) for other in others)
        shared = (by_p * by_icc).sum(1) ** 2 / ((by_icc**2).sum(1) + 1e-300)
        variance[:, at] = step**2 / np.maximum((by_p**2).sum(1) - shared, 1e-100)
    return np.maximum(variance, independent)


def _beta_nodes(a: float, b: float) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):  # only the weights' scale overflows, and it cancels
        nodes, masses = roots_jacobi(_NODES, b - 1, a - 1)
    return (1 + nodes) / 2, masses / masses.sum()


def plan_clusters(
    problem: AllocationProblem, icc: float, cost_per_cluster: float, budget: float | None
) -> ClusterPlan:
    """Minimise cost × variance over the pool size and the pools in a cluster.

    With a budget, only designs that pay for `ENOUGH_CLUSTERS` are tried, if there are any.
    """
    strata, costs, pooling = problem.strata, problem.costs, problem.pooling
    p, icc = float(strata.weight @ strata.prevalence), float(np.clip(icc, *_ICC_LIMITS))
    sizes = candidate_sizes(int(problem.sizes[-1]), 60, 0.1)
    pool_cost = strata.weight @ costs.cost_per_test * pooling.tests(sizes, p)
    cost = cost_per_cluster + np.outer(
        pool_cost + strata.weight @ costs.cost_per_specimen * sizes, _POOLS
    )
    variance = cluster_variance(pooling, sizes, _POOLS, p, icc)
    merit = cost * variance
    if budget is not None:
        if cost.min() > budget:
            raise ConfigError(
                f"A budget of {amount(budget)} cannot pay for one cluster. The smallest budget "
                f"that works is {amount(cost.min(), up=True)}."
            )
        merit = np.where(cost <= max(budget / ENOUGH_CLUSTERS, cost.min()), merit, np.inf)
    size, pools = np.unravel_index(merit.argmin(), merit.shape)
    return ClusterPlan(
        intracluster_correlation=icc,
        pool_size=sizes[size],
        pools_per_cluster=_POOLS[pools],
        cost_per_cluster=cost_per_cluster,
        cost_of_each=cost[size, pools],
        clusters=None if budget is None else int(budget / cost[size, pools] + 1e-9),
        design_effect=variance[size, pools] * _POOLS[pools] / pooling.variance(sizes[size], p),
    )


def with_clusters(
    problem: AllocationProblem, settings: DesignConfig, used: Usage | None
) -> tuple[AllocationProblem, DesignConfig, ClusterPlan | None]:
    """Plan the clusters first. That fixes the pool size, the design effect and the money left."""
    if settings.cost_per_cluster is None or settings.icc is None:
        return problem, settings, None
    money = settings.budget
    if (
        money is None
        and used
        and not (settings.pools or settings.target_margin or settings.target_change)
    ):
        money = used.cost(problem.costs) + used.clusters * settings.cost_per_cluster
    clusters = plan_clusters(problem, settings.icc, settings.cost_per_cluster, money)
    problem = replace(
        problem, sizes=np.array([float(clusters.pool_size)]), design_effect=clusters.design_effect
    )
    if clusters.clusters is not None:
        left = clusters.clusters * (clusters.cost_of_each - clusters.cost_per_cluster)
        settings = settings.model_copy(update={"budget": left})
    return replace(problem, avoid_saturation=False), settings, clusters


def with_cluster_count(clusters: ClusterPlan | None, allocation: Allocation) -> ClusterPlan | None:
    """A target or a number of pools, rather than a budget, settles how many clusters it takes."""
    if clusters is None or clusters.clusters is not None:
        return clusters
    count = int(np.ceil(allocation.pools.sum() / clusters.pools_per_cluster))
    return clusters.model_copy(update={"clusters": count})
