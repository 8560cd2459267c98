"""Precision against pool size, and the sizes that are nearly as good as the best."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from seropool.common.arrays import Array
from seropool.design.solve.allocation import Choice, Limit
from seropool.design.solve.optimise import one_size_everywhere
from seropool.design.solve.precision import overall_width
from seropool.design.solve.problem import AllocationProblem, Design, candidate_sizes
from seropool.model.closed_forms import Pooling
from seropool.results.plan import CurvePoint, SizeBand

NEAR_BEST = 1.05


def curve_within(
    problem: AllocationProblem, limits: Sequence[Limit], choice: Choice
) -> tuple[list[CurvePoint], Array]:
    """Points for the chart, and every candidate size's error relative to the choice."""
    pools, error = one_size_everywhere(problem, limits)
    if problem.stratified:
        error = error / choice.variance(problem.weighted_loss)
        best = int(error.argmin())
    else:
        best = int(choice.column[0])
        error = error / (error[best] if np.isfinite(error[best]) else error.min())
    shown = _shown(problem.sizes, error, best)
    design = Design(problem.sizes[shown, None] * np.ones(len(pools)), pools.T[shown])
    widths = overall_width(problem, design, problem.strata.prevalence) if shown.size else ()
    return [
        CurvePoint(
            pool_size=problem.sizes[column],
            relative_error=error[column],
            pools=round(pools[:, column].sum()),
            expected_width=width,
        )
        for column, width in zip(shown, widths, strict=True)
    ], error


def curve_for_money(problem: AllocationProblem) -> tuple[list[CurvePoint], Array]:
    """The same with no budget, where the number of pools is a continuous quantity."""
    error = np.sqrt(problem.weighted_loss * problem.cost).sum(axis=0) ** 2
    error /= error.min()
    return [
        CurvePoint(pool_size=problem.sizes[column], relative_error=error[column])
        for column in _shown(problem.sizes, error, int(error.argmin()))
    ], error


def near_best(sizes: Array, error: Array, chosen: NDArray[np.intp]) -> tuple[Array, Array]:
    """For each row of `error`, the ends of the run of sizes around the chosen one within 5%."""
    position, own = np.arange(len(sizes)), np.take_along_axis(error, chosen[:, None], axis=1)
    worse = ~(error <= NEAR_BEST * own) | ~np.isfinite(error)
    before = np.where(worse & (position < chosen[:, None]), position, -1).max(axis=1)
    after = np.where(worse & (position > chosen[:, None]), position, len(sizes)).min(axis=1)
    return sizes[before + 1], sizes[after - 1]


def _shown(sizes: Array, error: Array, best: int) -> NDArray[np.intp]:
    """A few dozen sizes, from 1 to well past the best."""
    last = int(min(max(3 * sizes[best], 20), sizes[-1]))
    wanted = np.searchsorted(sizes, candidate_sizes(last, 20, max(np.log(last / 20) / 20, 0.04)))
    columns = np.union1d(wanted, [best])
    return columns[np.isfinite(error[columns]) & ((error[columns] < 100) | (columns <= best))]


_ENDS = logit([1e-7, 0.99])
_SCAN_POINTS = 32


def size_bands(
    pooling: Pooling, wanted: Sequence[int], largest: int, costs: tuple[float, float] | None
) -> list[SizeBand]:
    """Where each wanted size has the least variance for its cost; with no `costs`, for a fixed n.

    The costs are those of a test and of a specimen. A size that is never the best has no band.
    """

    def variance_for_money(size: Array, prevalence: Array) -> Array:
        cost = costs[0] * pooling.tests(size, prevalence) + costs[1] * size if costs else 1
        return pooling.variance(size, prevalence) * cost

    sizes = np.union1d([1.0], np.clip(np.add.outer(wanted, [-1, 0, 1]), 1, largest))
    while True:
        changes = _crossings(variance_for_money, sizes[:-1], sizes[1:])
        high, low = np.concatenate([[1.0], changes]), np.concatenate([changes, [0.0]])
        if (ever_best := low < high).all():
            return [
                SizeBand(pool_size=size, low=start, high=end)
                for size, start, end in zip(sizes, low, high, strict=True)
                if size in wanted
            ]
        sizes = sizes[ever_best]


def _crossings(loss: Callable[[Array, Array], Array], smaller: Array, larger: Array) -> Array:
    """The lowest prevalence at which the smaller size of each pair is as good as the larger."""
    if not smaller.size:
        return smaller

    pairs, start, end = np.arange(len(smaller)), *np.outer(_ENDS, np.ones(len(smaller)))
    # Three ever finer scans, then interpolation within the last step.
    for _ in range(3):
        scan = np.linspace(start, end, _SCAN_POINTS)
        smaller_loss, larger_loss = loss(np.stack([smaller, larger])[:, None], expit(scan))
        lead = np.log(larger_loss / smaller_loss)
        after = np.where((lead >= 0).any(axis=0), (lead >= 0).argmax(axis=0), _SCAN_POINTS - 1)
        before = np.maximum(after - 1, 0)
        start, end = scan[before, pairs], scan[after, pairs]
    behind, ahead = lead[before, pairs], lead[after, pairs]
    crossing = expit(start - (end - start) * behind / np.maximum(np.abs(ahead - behind), 1e-300))
    return np.select([behind >= 0, ahead < 0], [0.0, 1.0], crossing)
