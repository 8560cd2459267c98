"""The confidence interval that an allocation can be expected to give.

For equal pools the default interval is the skewness-corrected score interval of a binomial rate,
so its expected width is a sum over the count. With retests, and for the overall estimate, the count
is that of the individual tests that would have the same variance, both at p and at 0.
"""

import numpy as np

from seropool.common.arrays import Array, Mask
from seropool.design.solve.finite_sample import firth_estimate, prevalence_at_rate
from seropool.design.solve.problem import SATURATION, Allocation, AllocationProblem
from seropool.model.assay import Assay
from seropool.model.binomial import binomial_outcomes
from seropool.model.closed_forms import Pooling

NEAR_ZERO = 1e-12


def sampling_variance(
    problem: AllocationProblem, allocation: Allocation, prevalence: Array | float
) -> Array:
    """Compute each stratum's variance: design effect × one pool's variance / pools.

    Strata lie along the last axis, here and below.
    """
    return (
        problem.design_effect
        * problem.pooling.variance(allocation.size, prevalence)
        / allocation.pools
    )


def overall_variance(
    problem: AllocationProblem, allocation: Allocation, prevalence: Array | float
) -> Array:
    """Compute the variance of the weighted mean of the strata: Σ w²·variance."""
    return sampling_variance(problem, allocation, prevalence) @ problem.strata.weight**2


def chances(problem: AllocationProblem, allocation: Allocation) -> tuple[Array, Array]:
    """Compute each stratum's chance of no positive pool, (1 − θ)ⁿ, and of all positive, θⁿ."""
    rate = problem.pooling.assay.positive_rate(allocation.size, problem.strata.prevalence)
    return (1 - rate) ** allocation.pools, rate**allocation.pools


def weak_if_negative(problem: AllocationProblem, allocation: Allocation) -> Mask:
    """Find the strata whose pools may well all be negative, and would then rule out little.

    A negative pool's score test is θ/(1 − θ) times the variance with retests over that without. The
    interval takes it or the likelihood ratio, −2 log(1 − θ), whichever is smaller. Where that never
    reaches z², the upper limit is far beyond what the variance suggests.
    """
    assay, size = problem.pooling.assay, allocation.size
    prevalence = -np.expm1(-np.geomspace(0.05, 5, 25)[:, None] / size)
    rate = np.minimum(assay.positive_rate(size, prevalence), 1 - NEAR_ZERO)
    ratio = problem.pooling.variance(size, prevalence) / Pooling(assay).variance(size, prevalence)
    cost = np.minimum(rate / (1 - rate) * ratio, -2 * np.log1p(-rate)).max(axis=0)
    too_few = cost * allocation.pools < problem.z**2
    return too_few & (chances(problem, allocation)[0] > SATURATION)


def accuracy_shifts(problem: AllocationProblem, size: Array, prevalence: Array) -> Array:
    """Find how far each stratum's estimate moves at each limit of Se and of Sp: 2 × 2 × …"""
    if not problem.accuracy_limits.any():
        return np.zeros((2, 2, *np.broadcast_shapes(size.shape, prevalence.shape)))
    slopes = problem.pooling.accuracy_slopes(size, prevalence)
    return np.einsum("al,a...->al...", problem.accuracy_limits, slopes)


def mover_margins(shifts: Array) -> tuple[Array, Array]:
    """Combine the shifts into margins below and above the estimate: √Σ shift² (MOVER)."""
    down, up = np.minimum(shifts.min(axis=1), 0), np.maximum(shifts.max(axis=1), 0)
    return np.sqrt((down**2).sum(axis=0)), np.sqrt((up**2).sum(axis=0))


def stratum_widths(problem: AllocationProblem, allocation: Allocation, prevalence: Array) -> Array:
    """Compute the expected width of each stratum's interval."""
    margins = mover_margins(accuracy_shifts(problem, allocation.size, prevalence))
    if problem.pooling.retests:
        at_p, at_zero = (sampling_variance(problem, allocation, p) for p in (prevalence, NEAR_ZERO))
        return _width_by_variance(prevalence, at_p, at_zero, margins, problem.z)
    pools = allocation.pools / problem.design_effect
    return _width(problem.pooling.assay, allocation.size, pools, prevalence, margins, problem.z)


def overall_width(problem: AllocationProblem, allocation: Allocation, prevalence: Array) -> Array:
    """Compute the expected width of the overall estimate's interval."""
    if not problem.stratified:
        return stratum_widths(problem, allocation, prevalence)[..., 0]
    weight = problem.strata.weight
    margins = mover_margins(accuracy_shifts(problem, allocation.size, prevalence) @ weight)
    at_p, at_zero = (overall_variance(problem, allocation, p) for p in (prevalence, NEAR_ZERO))
    return _width_by_variance(weight @ prevalence, at_p, at_zero, margins, problem.z)


def _width_by_variance(
    prevalence: Array, at_p: Array, at_zero: Array, margins: tuple[Array, Array], z: float
) -> Array:
    """n tests with Se = 1 and odds o of a false positive have variance (o + p)(1 − p)/n."""
    odds = prevalence / np.maximum(at_p / at_zero / (1 - prevalence) - 1, prevalence)
    tests = (odds + prevalence) * (1 - prevalence) / at_p
    assay = Assay(1.0, 1 / (1 + odds[..., None]))
    return _width(assay, np.ones(tests.shape), tests, prevalence, margins, z)


def _width(
    assay: Assay,
    size: Array,
    pools: Array,
    prevalence: Array,
    margins: tuple[Array, Array],
    z: float,
) -> Array:
    k, n = size[..., None], np.maximum(np.round(pools), 1)[..., None]
    rate = assay.positive_rate(k, prevalence[..., None])[..., 0]
    # The width jumps at the count that leaves no upper limit, so skip as few counts as possible.
    x, mass = binomial_outcomes(n[..., 0], rate, points=257)
    # Fewer positives than false ones alone would give, or more than Se allows, count as that many.
    x = np.clip(x, n * (1 - assay.specificity), n * assay.sensitivity_at(k))
    estimate = firth_estimate(assay, k, n, x)
    low, high = (prevalence_at_rate(assay, k, rate) for rate in _rate_limits(x, n, z))
    lower = estimate - np.hypot(np.maximum(estimate - low, 0), margins[0][..., None])
    upper = estimate + np.hypot(high - estimate, margins[1][..., None])
    return (mass * (np.minimum(upper, 1) - np.maximum(lower, 0))).sum(axis=-1)


def _rate_limits(x: Array, n: Array, z: float) -> tuple[Array, Array]:
    """The roots of (x − nθ − c(1 − 2θ))² = z²nθ(1 − θ), c = (z² − 1)/6; c is 0 at the ends."""
    c = np.where((x > 0) & (x < n), (z**2 - 1) / 6, 0)
    count, trials = x - c, n - 2 * c
    square, linear = trials**2 + z**2 * n, count * trials + z**2 * n / 2
    root = np.sqrt(np.maximum(linear**2 - square * count**2, 0))
    return np.where(count > 0, (linear - root) / square, 0), (linear + root) / square
