"""Precision against pool size, and the sizes that are nearly as good as the best."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from seropool.design.allocation import Choice, Limit
from seropool.design.optimise import one_size_everywhere
from seropool.design.precision import overall_width
from seropool.design.problem import Design, Problem, candidate_sizes
from seropool.design.results import CurvePoint
from seropool.model.dilution import Array

NEAR_BEST = 1.05


def curve_within(
    problem: Problem, limits: Sequence[Limit], choice: Choice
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


def curve_for_money(problem: Problem) -> tuple[list[CurvePoint], Array]:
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
