"""Precision against pool size, and the sizes that are nearly as good as the best."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from seropool.common.arrays import Array
from seropool.design.solve.allocation import Choice, Constraint
from seropool.design.solve.optimise import one_size_everywhere
from seropool.design.solve.precision import overall_width
from seropool.design.solve.problem import Allocation, AllocationProblem, candidate_sizes
from seropool.results.plan import CurvePoint

NEAR_BEST = 1.05
"""A size is nearly as good as the best while its error is within this ratio."""
_MAX_CHARTED_ERROR = 100


def curve_within(
    problem: AllocationProblem, constraints: Sequence[Constraint], choice: Choice
) -> tuple[list[CurvePoint], Array]:
    """Chart the error against size within a budget.

    Also returns every candidate size's error, relative to the choice.
    """
    pools, error = one_size_everywhere(problem, constraints)
    if problem.stratified:
        error = error / choice.variance(problem.weighted_loss)
        best = int(error.argmin())
    else:
        best = int(choice.column[0])
        error = error / (error[best] if np.isfinite(error[best]) else error.min())
    charted = _charted(problem.sizes, error, best)
    allocation = Allocation(problem.sizes[charted, None] * np.ones(len(pools)), pools.T[charted])
    widths = overall_width(problem, allocation, problem.strata.prevalence) if charted.size else ()
    return [
        CurvePoint(
            pool_size=problem.sizes[column],
            relative_error=error[column],
            pools=round(pools[:, column].sum()),
            expected_width=width,
        )
        for column, width in zip(charted, widths, strict=True)
    ], error


def curve_for_money(problem: AllocationProblem) -> tuple[list[CurvePoint], Array]:
    """Chart the error against size with no budget, where pools are divisible.

    Under Neyman allocation it is proportional to (Σ w·√(variance·cost))², over the strata.
    """
    error = np.sqrt(problem.weighted_loss * problem.cost).sum(axis=0) ** 2
    error /= error.min()
    return [
        CurvePoint(pool_size=problem.sizes[column], relative_error=error[column])
        for column in _charted(problem.sizes, error, int(error.argmin()))
    ], error


def near_best(sizes: Array, error: Array, chosen: NDArray[np.intp]) -> tuple[Array, Array]:
    """Find, for each row of `error`, the ends of the run of sizes within 5% of the chosen."""
    position, own = np.arange(len(sizes)), np.take_along_axis(error, chosen[:, None], axis=1)
    worse = ~(error <= NEAR_BEST * own) | ~np.isfinite(error)
    before = np.where(worse & (position < chosen[:, None]), position, -1).max(axis=1)
    after = np.where(worse & (position > chosen[:, None]), position, len(sizes)).min(axis=1)
    return sizes[before + 1], sizes[after - 1]


def _charted(sizes: Array, error: Array, best: int) -> NDArray[np.intp]:
    """A few dozen sizes, from 1 to well past the best."""
    last = int(min(max(3 * sizes[best], 20), sizes[-1]))
    wanted = np.searchsorted(sizes, candidate_sizes(last, 20, max(np.log(last / 20) / 20, 0.04)))
    columns = np.union1d(wanted, [best])
    return columns[
        np.isfinite(error[columns]) & ((error[columns] < _MAX_CHARTED_ERROR) | (columns <= best))
    ]
